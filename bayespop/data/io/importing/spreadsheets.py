"""The cells of a workbook's sheets, as text."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from xml.etree import ElementTree

from bayespop.data.io.reading import limits
from bayespop.data.io.reading.archives import require_sheets_fit
from bayespop.data.io.reading.delimited import Rows
from bayespop.data.io.reading.words import says
from bayespop.errors import InputError, refusing

_OFFICE = "{urn:schemas-microsoft-com:office:spreadsheet}"
_MOST_COLUMNS = 16_384
is_spreadsheet_ml = says(rf"(?s)\A\s*<.*{_OFFICE[1:-1]}", lambda text: text[:5000])

type Sheets = dict[str, Callable[[], Rows]]


def workbook_sheets(raw: bytes, source: str) -> Sheets:
    """Of an xlsx, xls or ods file."""
    from python_calamine import CalamineError, CalamineWorkbook

    def rows(name: str) -> Rows:
        with _reading(source, CalamineError):
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            cells = sheet.to_python(skip_empty_area=False)
        for number, row in enumerate(cells, start=1):
            yield number, [_text(cell) for cell in row]

    require_sheets_fit(raw, source)
    with _reading(source, CalamineError):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    return {name: partial(rows, name) for name in book.sheet_names}


def xml_sheets(text: str, source: str) -> Sheets:
    """Of SpreadsheetML, the XML of Excel 2003, which offices often name .xls."""
    limits.require_at_most(len(text), limits.MOST_DOCUMENT_BYTES, "bytes", source)
    with _reading(source, ElementTree.ParseError):
        if "<!DOCTYPE" in text:
            raise ElementTree.ParseError("it has a document type, which SpreadsheetML does not")
        book = ElementTree.fromstring(text.lstrip())
    sheets = book.iter(f"{_OFFICE}Worksheet")
    return {x.get(f"{_OFFICE}Name", ""): partial(_xml_rows, x, source) for x in sheets}


def _xml_rows(sheet: ElementTree.Element, source: str) -> Rows:
    def number(element: ElementTree.Element, name: str, default: int, most: int) -> int:
        text = element.get(f"{_OFFICE}{name}", str(default))
        if not text.isdecimal() or len(text) > 9 or int(text) > most:
            raise InputError(f"{source} cannot be read as a spreadsheet ({name} is '{text[:20]}').")
        return int(text)

    rows: dict[int, dict[int, str]] = {}
    line = 0
    for row in sheet.iter(f"{_OFFICE}Row"):
        last, line = line, number(row, "Index", line + 1, limits.MOST_ROWS)
        if line > last + 1:
            rows[line - 1] = {}
        cells, column = rows.setdefault(line, {}), 0
        for cell in row.iter(f"{_OFFICE}Cell"):
            column = number(cell, "Index", column + 1, _MOST_COLUMNS)
            data = cell.find(f"{_OFFICE}Data")
            cells[column] = "" if data is None else "".join(data.itertext())
            cells[column] = cells[column].removesuffix("T00:00:00.000")
            column += number(cell, "MergeAcross", 0, _MOST_COLUMNS)
    width = max((max(cells, default=0) for cells in rows.values()), default=0)
    for line, cells in rows.items():
        yield line, [cells.get(column + 1, "") for column in range(width)]


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.replace("\r", "").replace("\n", " ")
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _reading(source: str, error: type[Exception]) -> AbstractContextManager[None]:
    return refusing((error,), f"{source} cannot be read as a spreadsheet", "Download it again.")
