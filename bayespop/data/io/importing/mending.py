"""Changes to a sheet's cells before its layout is read."""

import re
from collections.abc import Iterator

import numpy as np

from bayespop.data.io.importing.choices import Choices
from bayespop.data.io.importing.header import names_dimension
from bayespop.data.io.importing.measures import names_values
from bayespop.data.io.reading import days, labels
from bayespop.data.io.reading.delimited import Rows
from bayespop.data.io.reading.grid import Grid
from bayespop.data.io.reading.numbers import is_number
from bayespop.data.io.reading.words import plain

_DATE = re.compile(
    r"\d\d(\d\d)?[-./]\d\d?[-./]\d{2,4}|\d\d?[-. ]+[^\W\d]{3}\.?|[^\W\d]{3}[-. ]\d\d"
)
_CONTINUED = re.compile(r"(?i).*\((continued|cont\.?|cont'?d|suite|fortsetzung|continuaci.n)\)")
_REMARKS = re.compile(r"(?i)remarks?|comments?|bemerkung(en)?|observaciones")
_MOST_DATES = 6


def mended(rows: Rows, source: str, choices: Choices, remarks: list[str]) -> Grid:
    grid = Grid.of(_within(rows, *choices.box, remarks) if choices.cells else rows, source)
    # A column that is renamed as the year, sex or age must be known as such to the layout.
    for old, new in choices.rename.items():
        if labels.role_of_name(new):
            grid.words[(grid.words == old) & ~grid.numeric] = new
    if not (choices.header or choices.columns):
        _in_usual_order(grid)
    texts = {int(at): grid.words[at] for at in np.flatnonzero(~grid.numeric)}
    for code in (code for code, word in texts.items() if _CONTINUED.fullmatch(word)):
        grid.codes[(grid.codes == code).any(axis=1) & ((grid.codes > 0).sum(axis=1) == 1), 1:] = 0
    dates = [code for code, word in texts.items() if _DATE.fullmatch(word)]
    if 0 < len(dates) <= _MOST_DATES:
        _dates_as_ages(grid, dates, remarks)
    return grid


def _within(rows: Rows, lines: range, columns: range, remarks: list[str]) -> Rows:
    """The cells of --cells. The text next above and below them stays, as their title and notes."""
    title, indent, cut = list[tuple[int, list[str]]](), [""] * columns.start, False
    for line, row in rows:
        figures = [is_number(x.strip()) and not labels.period(x) for x in row]
        text = line, [*indent, " ".join(filter(None, row))]
        if line < lines.start:
            title = [] if any(figures[1:]) else [*title, text]
        elif line in lines:
            yield from [*title, (line, indent + row[columns.start : columns.stop])]
            title, cut = [], cut or any(figures[columns.stop :][:1])
        elif any(figures[1:]):
            cut = cut or line == lines.stop
            break
        else:
            yield text
    remarks += ["WARNING: the figures go on beyond --cells, and those are left out."] * cut


def _in_usual_order(grid: Grid) -> None:
    """Moves figures that stand before all the labels behind them, and clears remarks."""
    for at in range(min(len(grid.codes) - 1, 10)):
        if any(named := list(map(names_dimension, row := grid.row(at)))):
            grid.codes[at:, [bool(_REMARKS.fullmatch(x)) for x in row]] = 0
            below = grid.codes[at + 1 :, : (lead := named.index(True))]
            if lead and all(map(names_values, row[:lead])) and grid.numeric[below].mean() > 0.5:
                grid.codes[at:] = np.roll(grid.codes[at:], -lead, axis=1)
            return


def _dates_as_ages(grid: Grid, dates: list[int], remarks: list[str]) -> None:
    """Spreadsheets make dates of 5-9 and 10-14. Each is undone where another group follows it."""
    spans = {code: set(_spans_of(grid.words[code])) for code in dates}
    for code in dates:
        row, column = np.argwhere(grid.codes == code)[:1].T.reshape(2, -1)
        for beside in (grid.codes[:, column], grid.codes[row]):
            ages = map(labels.age, grid.words[np.unique(beside)[:200]])
            groups = {age for age in ages if isinstance(age, tuple) and age[0] < age[1]}
            starts = {first for first, _ in groups.union(*spans.values())}
            if len(groups) > 1 and len(fit := [x for x in spans[code] if x[1] + 1 in starts]) == 1:
                label = labels.age_label(*fit[0])
                remarks.append(f"Read the date '{grid.words[code]}' as the ages {label}.")
                grid.words[code] = grid.words[code] if label in grid.words else label
                grid.codes[grid.codes == code] = (grid.words == label).argmax()
                break


def _spans_of(date: str) -> Iterator[tuple[int, int]]:
    parts = [days.MONTHS.get(x, x) for x in re.findall(r"\d+|[a-z]+", plain(date))]
    numbers = sorted({int(x) % 100 for x in parts if str(x).isdecimal()})
    return ((a, b) for a in numbers for b in numbers if 0 < a < b < 15 and b - a in (3, 4, 8, 9))
