"""Recognising a file's format by its content."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import chain

from bayespop.data.io.importing import spreadsheets
from bayespop.data.io.importing.blocks import read_sheet
from bayespop.data.io.importing.choices import Choices
from bayespop.data.io.importing.conventions import WPP
from bayespop.data.io.importing.cube import DATASET, SHEET, Cube, distinct, listed
from bayespop.data.io.importing.joining import joined
from bayespop.data.io.importing.jsonstat import read_jsonstat
from bayespop.data.io.importing.px import is_px, read_px
from bayespop.data.io.importing.r_files import as_bayespop
from bayespop.data.io.reading import delimited, limits
from bayespop.data.io.reading.archives import File, is_spreadsheet
from bayespop.data.io.reading.text import WESTERN, code_page, decode
from bayespop.errors import InputError, suggest


def read_cubes(file: File, choices: Choices, kind: str) -> list[Cube]:
    """One, unless the file's tables differ in their dimensions."""
    raw, source = file.read(), file.source
    if is_spreadsheet(raw, source):
        if choices.encoding:
            raise InputError(f"{source} is a spreadsheet, which needs no --encoding.")
        return _workbook(spreadsheets.workbook_sheets(raw, source), source, choices, kind)
    words = [*choices.select, *",".join(choices.select.values()).split(","), *choices.rename]
    page = None if choices.encoding else code_page(raw, words)
    text = decode(raw, source, choices.encoding or (page if page != WESTERN else None))
    del raw
    said = [f"It is not Unicode, and was read as {page}; --encoding changes that."] * bool(page)
    cubes = _of_text(text, source, choices, kind)
    return [replace(as_bayespop(cube), remarks=[*said, *cube.remarks]) for cube in cubes]


def _of_text(text: str, source: str, choices: Choices, kind: str) -> list[Cube]:
    if spreadsheets.is_spreadsheet_ml(text):
        return _workbook(spreadsheets.xml_sheets(text, source), source, choices, kind)
    if (is_json := bool(re.match(r"\s*[{\[]", text))) or is_px(text):
        limits.require_at_most(len(text), limits.MOST_DOCUMENT_BYTES, "bytes", source)
        if choices.cells or choices.header or choices.columns:
            raise InputError(
                f"{source} states its own layout. Omit --cells, --header and --columns."
            )
        if not is_json:
            return [read_px(text, source)]
        if len(datasets := read_jsonstat(text, source)) == 1:
            return list(datasets.values())
        names = _wanted(datasets, DATASET, source, choices)
        return joined({name: datasets[name] for name in names}, DATASET, source, kind)

    delimiter, rows = delimited.split(text, source)
    first = next(rows, (1, []))
    rows, across, decimal = chain([first], rows), "", delimited.USUAL_DECIMALS.get(delimiter)
    form = "a text table" if delimiter == delimited.SPACES else "CSV"
    if delimiter == "\t" and first[1] and "\\" in first[1][0]:
        form, across, decimal = "Eurostat TSV", first[1][0].partition("\\")[2], "."
        rows = ((n, row[0].partition("\\")[0].split(",") + row[1:]) for n, row in rows if row)
    elif "OBS_VALUE" in first[1]:
        form = "SDMX-CSV"
    elif {"LocID", "AgeGrp"} <= set(first[1]):
        form = WPP
    cubes = read_sheet(rows, source, kind, choices, across)
    return [replace(cube, form=form, unit="line", usual_decimal=decimal) for cube in cubes]


def _wanted(names: Collection[str], dim: str, source: str, choices: Choices) -> list[str]:
    if (text := choices.select.get(dim)) is None:
        return list(names)
    wanted = [text] if text in names else [name.strip() for name in text.split(",")]
    for name in wanted:
        if name not in names:
            raise InputError(f"{source} has no {dim} '{name}'. {suggest(name, names)}")
    return wanted


def _workbook(sheets: spreadsheets.Sheets, source: str, choices: Choices, kind: str) -> list[Cube]:
    cubes: dict[str, Cube] = {}
    errors = {}
    for name in _wanted(sheets, SHEET, source, choices):
        try:
            found = read_sheet(sheets[name](), f"{source}, sheet '{name}'", kind, choices)
        except InputError as error:
            errors[name] = error
        else:
            cubes |= zip(distinct([name] * len(found)), found, strict=True)
    if not cubes:
        raise next(iter(errors.values()), InputError(f"{source} has no sheets."))
    unread = [f"No table was read on sheet {listed(list(errors))}."] * bool(errors)
    return [replace(x, remarks=[*x.remarks, *unread]) for x in joined(cubes, SHEET, source, kind)]
