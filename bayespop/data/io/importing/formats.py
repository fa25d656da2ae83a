"""Recognising a file's format by its content."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import pandas as pd

from bayespop.data.io.importing.cube import Choices, Cube
from bayespop.data.io.importing.grid import Grid
from bayespop.data.io.importing.jsonstat import read_jsonstat
from bayespop.data.io.importing.layout import read_layout
from bayespop.data.io.importing.px import is_px, read_px
from bayespop.data.io.reading import delimited, labels, limits
from bayespop.data.io.reading.archives import File, is_spreadsheet, require_sheets_fit
from bayespop.data.io.reading.delimited import Rows
from bayespop.data.io.reading.numbers import usual_decimal
from bayespop.data.io.reading.text import decode
from bayespop.errors import InputError, suggest

WPP = "World Population Prospects CSV"


def read_cubes(file: File, choices: Choices) -> list[Cube]:
    """One, or one for each sheet of a workbook whose sheets are the sexes or the years."""
    raw = file.read()
    if is_spreadsheet(raw, file.source):
        return _workbook(raw, file.source, choices)
    text = decode(raw, file.source)
    del raw
    if (is_json := bool(re.match(r"\s*[{\[]", text))) or is_px(text):
        limits.require_at_most(len(text), limits.MOST_DOCUMENT_BYTES, "bytes", file.source)
        return [(read_jsonstat if is_json else read_px)(text, file.source)]

    delimiter, rows = delimited.split(text, file.source)
    first = next(rows, (1, []))
    rows, across, decimal = chain([first], rows), "", usual_decimal(delimiter)
    form = "a text table" if delimiter == delimited.SPACES else "CSV"
    if delimiter == "\t" and first[1] and "\\" in first[1][0]:
        form, across, decimal = "Eurostat TSV", first[1][0].partition("\\")[2], "."
        rows = ((n, row[0].partition("\\")[0].split(",") + row[1:]) for n, row in rows if row)
    elif "OBS_VALUE" in first[1]:
        form = "SDMX-CSV"
    elif {"LocID", "AgeGrp"} <= set(first[1]):
        form = WPP
    return [read_layout(_grid(rows, file.source, choices), file.source, form, decimal, across)]


def _grid(rows: Rows, source: str, choices: Choices) -> Grid:
    """A column that is renamed as the year, sex or age must be known as such to the layout."""
    grid = Grid.of(rows, source)
    for old, new in choices.rename.items():
        if labels.role_of_name(new):
            grid.words[(grid.words == old) & ~grid.numeric] = new
    return grid


def _workbook(raw: bytes, source: str, choices: Choices) -> list[Cube]:
    from python_calamine import CalamineError, CalamineWorkbook

    require_sheets_fit(raw, source)
    cubes, errors, wanted = {}, [], choices.select.get("sheet")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(
                f"{source} has no sheet '{wanted}'. {suggest(wanted, book.sheet_names)}"
            )
        for name in book.sheet_names if wanted is None else [wanted]:
            place, sheet = f"{source}, sheet '{name}'", book.get_sheet_by_name(name)
            try:
                grid = _grid(_sheet_rows(sheet.to_python(skip_empty_area=False)), place, choices)
                cubes[name] = replace(read_layout(grid, place, "a spreadsheet", "."), unit="row")
            except InputError as error:
                errors.append(error)
    except CalamineError as error:
        raise InputError(f"{source} cannot be read as a spreadsheet ({error}).") from None
    if not cubes:
        raise errors[0] if errors else InputError(f"{source} has no sheets.")
    if len(cubes) > 1 and not (all(map(labels.sex, cubes)) or all(map(labels.period, cubes))):
        raise InputError(
            f"{source} has tables on the sheets {', '.join(cubes)}. Pick one with "
            "--select sheet=NAME."
        )
    return [
        replace(cube, frame=cube.frame.assign(sheet=pd.Categorical([name] * len(cube.frame))))
        for name, cube in cubes.items()
        if len(cubes) == 1 or not labels.is_total(name)
    ]


def _sheet_rows(cells: list[list]) -> Iterator[tuple[int, list[str]]]:
    def text(cell: object) -> str:
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)

    for number, row in enumerate(cells, start=1):
        yield number, [text(cell) for cell in row]
