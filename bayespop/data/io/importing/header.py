"""Finding the rows of a table's header, and the rows of its body."""

import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from bayespop.data.io.importing import measures
from bayespop.data.io.importing.choices import STATE_THE_LAYOUT, Choices, names_in
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.days import YEAR
from bayespop.data.io.reading.grid import MOST_HEADER_LINES, Grid
from bayespop.errors import InputError

_MOST_ROWS_OF_METADATA = 30
_SDMX_NAME = re.compile(r"\((Labels|Codes)\)$|^GEO$")


@dataclass(frozen=True)
class Extent:
    header: list[int]
    metadata: list[int]
    """Rows under the header that each say something of every column, such as its unit."""
    first: int
    end: int


def names_dimension(cell: str) -> bool:
    """As "Age" does, where "Age 5" and "All ages" are labels."""
    return bool(labels.role_of_name(cell)) and not labels.age(cell)


def extent(grid: Grid) -> Extent:
    header = _header(grid)
    first = header[-1] + 1
    end = _end(grid, first)
    corners = grid.words[grid.codes[first:end, 0][: _MOST_ROWS_OF_METADATA + 1]].tolist()
    lead = len(list(takewhile(lambda word: word and not labels.period(word), corners)))
    dates = [labels.period(word) for word in corners[lead:]]
    figures = grid.value_like[grid.codes[first : first + lead, 1:]].all()
    if dates and all(date and (date.day or date.parts > 1) for date in dates) and not figures:
        named = [at for at in header[1:] if grid.codes[at, 0]]
        rest = [at for at in header if at not in named]
        if grid.codes[first : first + lead, 1:].any(axis=1).all():
            return Extent(rest, [*named, *range(first, first + lead)], first + lead, end)
    return Extent(header, [], first, end)


def stated_extent(grid: Grid, said: Choices) -> Extent:
    rows = np.flatnonzero((grid.lines >= said.box[0].start) & grid.codes.any(axis=1)).tolist()
    count = len(names_in(said.header))
    if not grid.value_like[grid.codes[rows[count:], 1:]].any():
        raise InputError(f"{grid.source} has no figures under the {count} rows of --header.")
    return Extent(rows[:count], [], rows[count], _end(grid, rows[count]))


def _header(grid: Grid) -> list[int]:
    header: list[int] = []
    dated = False
    for at, codes in enumerate(grid.codes[:MOST_HEADER_LINES]):
        row, numbers = grid.row(at), np.flatnonzero(grid.value_like[codes[1:]]) + 1
        # A blank line or a title parts a header from what stands above it.
        adjacent = bool(header) and header[-1] == at - 1
        if not codes[1:].any():
            # The stub's name may have a row of its own.
            if adjacent and (names_dimension(row[0]) or _SDMX_NAME.search(row[0])):
                header.append(at)
            continue
        years = [labels.period(row[i]) for i in numbers[:50]]
        named = any(_names(grid.row(h)) for h in header)
        reach = max((np.flatnonzero(grid.codes[h])[-1] for h in header), default=0)
        under_heading = header[-1:] == [at - 2] and grid.codes[at - 1, 0] > 0
        # A row that starts blank belongs to the header, unless the header is already whole.
        blank_stub = (
            len(numbers)
            and (dated or (named and len(set(years)) > 1))
            and not (all(years) or _names(row))
            and (any(row[: numbers[0]]) or _names(grid.row(header[-1])[1:]) or under_heading)
        )
        if (
            len(numbers)
            and (reach >= numbers[-1] or (named and adjacent))
            and (row[0] or blank_stub)
            and not names_dimension(row[0])
            and ((dated and adjacent) or len(years) < 2 or not all(years))
            and not _counts_up([row[i] for i in numbers])
        ):
            return _without_titles(grid, _without_body(grid, header, numbers), numbers[-1])
        header = [*header, at] if adjacent else [at]
        dated = (dated and adjacent) or any(
            labels.role_of_name(cell) == "year" or re.search(YEAR, cell)
            for cell in row[:50]
            if len(cell) < 40
        )
    raise InputError(
        f"{grid.source}: no table was found. It needs a header row, and under it rows of labels "
        f"and numbers. {STATE_THE_LAYOUT}"
    )


def _without_body(grid: Grid, header: list[int], numbers: np.ndarray) -> list[int]:
    """The first rows of the body may have no figures, or only spoilt ones such as #DIV/0!."""
    while any(_names(grid.row(at)) for at in header[:-1]):
        last, below = grid.codes[header[-1]], grid.codes[header[-1] + 1 :][:5000]
        row = grid.row(header[-1])
        labelled = labels.period(row[0]) or isinstance(labels.age(row[0]), tuple)
        recurs = row[0] and last[0] in below[:, 0] and not (below == last).all(axis=1).any()
        headings = (row[i] for i in numbers if row[i] and row[i][0] != "#")
        if not (labelled or recurs) or _names(row) or any(map(measures.names_values, headings)):
            break
        header = header[:-1]
    return header


def _counts_up(cells: list[str]) -> bool:
    """As single ages do along a header."""
    first = int(cells[0]) if cells[0].isdecimal() else 0
    return len(cells) > 9 and cells[:10] == [str(first + i) for i in range(10)] and first <= 15


def _names(row: list[str]) -> bool:
    return any(map(names_dimension, row[:50]))


def _without_titles(grid: Grid, header: list[int], last_number: int) -> list[int]:
    """Commas may have cut a title into cells. It starts in the first column, and stops short."""
    while len(header) > 1:
        row = grid.row(header[0])
        spans = not row[0] or names_dimension(row[0]) or row[last_number]
        if spans or len({labels.sex(cell) for cell in row[1:]} & {"female", "male"}) == 2:
            break
        header = header[1:]
    return header


def _end(grid: Grid, first: int) -> int:
    """Past the last row with a number, and past any after it that look like rows of the table."""
    rows = grid.codes[first:]
    end = int(np.flatnonzero(grid.value_like[rows[:, 1:]].any(axis=1))[-1]) + 1
    known = set(rows[:end, 0].tolist()) - {0}
    while end < len(rows) and (rows[end, 0] in known or grid.numeric[rows[end, 0]]):
        end += 1
    return first + end
