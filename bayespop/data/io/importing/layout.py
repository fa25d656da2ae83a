"""Telling a table's columns of labels, figures and flags apart, and reading it as a cube."""

import re

import numpy as np
import pandas as pd

from bayespop.data.io.importing import measures
from bayespop.data.io.importing.choices import OMIT, STATE_THE_LAYOUT, Choices, names_in
from bayespop.data.io.importing.cube import BREAK, VALUE, Cube, distinct, is_break
from bayespop.data.io.importing.header import Extent, extent, names_dimension, stated_extent
from bayespop.data.io.importing.headings import header_dimensions, year_in_label
from bayespop.data.io.importing.stubs import stub_dimensions
from bayespop.data.io.reading import labels, limits
from bayespop.data.io.reading.grid import Grid
from bayespop.data.io.reading.words import plain, words
from bayespop.errors import InputError

_FLAGS = words("obs_flag, obs_status, flag, flags, flag and footnotes, status")
_ATTRIBUTES = words(
    "conf_status, note, notes, comment, footnotes, value footnotes, dataflow, last update, "
    "structure, structure_id, structure_name, sortorder, agegrpstart, agegrpspan, openinterval, "
    "last.observed, include_code"
)
_THE_VALUES = words("value, obs_value")
"""Beside a column of this name, other numbers only describe the figures."""


def read_layout(grid: Grid, across: str, said: Choices) -> Cube:
    found = stated_extent(grid, said) if said.header else extent(grid)
    body = found.first + np.flatnonzero(grid.codes[found.first : found.end].any(axis=1))
    for at in found.header[-1:]:
        body = body[(grid.codes[body] != grid.codes[at]).any(axis=1)]
    cells, heads = grid.codes[body], [grid.row(at) for at in found.header]
    heads = heads or [[""] * len(grid.places)]
    names = [" ".join(filter(None, column)) for column in zip(*heads, strict=True)]
    own = [next(filter(None, reversed(column)), "") for column in zip(*heads, strict=True)]
    values, stubs, flags = _columns(grid, cells, own, heads)
    if said.columns:
        names = own = _stated_names(grid, said)
        values, flags = [i for i, name in enumerate(own) if _means_figures(name)], []
        stubs = [i for i, name in enumerate(own) if i not in values and name != OMIT]
    if not values:
        under = ", ".join(names)[:200]
        raise InputError(
            f"{grid.source}: no column of numbers was found under {under}. {STATE_THE_LAYOUT}"
        )
    _require_regular(grid, body, values, names)
    limits.require_at_most(len(body) * len(values), limits.MOST_VALUES, "values", grid.source)

    _mark_totals(grid, cells, stubs, [i for i, x in enumerate(own) if plain(x) in _ATTRIBUTES])
    stub_names = [_stub_name(own[i], [heads[-1][j] for j in values], i) for i in stubs]
    stub_names = [own[i] for i in stubs] if said.columns else stub_names
    bare = np.count_nonzero(cells[:, values], axis=1) == 0
    rows, kept = stub_dimensions(stub_names, grid.words, cells[:, stubs], bare)
    corners = [next((head[i] for i in reversed(stubs) if head[i]), "") for head in heads[:-1]]
    # A corner that is merged downwards names the stub, and not the headings beside it.
    # One that is a label, such as "Males", is the table's own title.
    marks = [x for x in corners if _is_title(x) and x not in stub_names and not said.header]
    corners = ["" if corner in (*stub_names, *marks) else corner for corner in corners]
    row_names = names_in(said.header) or [across or corner for corner in (*corners, "")]
    if said.columns and {own[i] for i in values} != {"value"}:
        kept_rows = len(heads) * bool(said.header)
        heads, row_names = [*heads[:kept_rows], own], [*row_names[:kept_rows], ""]
    taken = {labels.role_of_name(name) for name, _ in rows}
    headings = [[head[i] for i in values] for head in heads]
    columns = header_dimensions(headings, row_names, taken, bool(said.header))
    columns += _metadata(grid, found, values)

    down, along = np.repeat(kept, len(values)), np.tile(np.arange(len(values)), len(kept))
    parts = [part[down] for _, part in rows] + [pd.Categorical(part)[along] for _, part in columns]
    dims = distinct([name for name, _ in rows + columns])
    frame = pd.DataFrame(dict(zip(dims, parts, strict=True)), index=grid.lines[body][down])
    frame[VALUE] = grid.words[cells[:, values][kept].ravel()]
    if (breaks := _breaks(grid, cells, values, flags)).any():
        frame[BREAK] = breaks[kept].ravel()

    above = range([*found.header, found.first][0])
    title = "\n".join(filter(None, [grid.text(above), *marks]))
    notes = grid.text(range(found.end, len(grid.codes)))
    captions = _captions([grid.row(at) for at in above])
    return Cube(frame, grid.source, "a spreadsheet", title, notes, "row", captions=captions)


def _stated_names(grid: Grid, said: Choices) -> list[str]:
    """--columns counts from the table's first. Any further ones hold figures."""
    names, places = names_in(said.columns), grid.places - said.box[1].start
    if len(names) > places[-1] + 1:
        raise InputError(
            f"--columns names {len(names)} columns, and {grid.source} has {places[-1] + 1}."
        )
    return [names[place] if place < len(names) else "value" for place in places]


def _means_figures(name: str) -> bool:
    measure = name in ("value", "count", "rate", "exposure", "immigration", "emigration")
    return measure or bool(labels.sex(name) or labels.age(name) or year_in_label(name))


def _is_title(corner: str) -> bool:
    sexed = len(labels.sexes_named(corner)) == 1 and not labels.role_of_name(corner)
    return sexed or labels.is_everyone(corner) or bool(labels.period(corner))


def _columns(
    grid: Grid, cells: np.ndarray, own: list[str], heads: list[list[str]]
) -> tuple[list[int], list[int], list[int]]:
    """The columns of values, of labels and of flags."""
    numeric: list[int] = []
    stubs: list[int] = []
    flags: list[int] = []
    aged = [x for x in own if labels.role_of_name(x) and (labels.age(x) or re.search(r"\d", x))]
    ages_across = sum(map(bool, map(labels.age, aged))) > 1 or len(set(aged)) > 3
    for i, name in enumerate(own):
        filled = cells[cells[:, i] > 0, i]
        if plain(name) in _ATTRIBUTES or not len(filled):
            continue
        if numeric and _holds_flags(grid, filled, name, own[numeric[-1]]):
            flags.append(i)
            continue
        # Spoilt figures stay figures, so that they are refused and not passed over.
        spoilt = measures.names_values(name) and all(
            x[0].isdigit() for x in grid.words[filled[:20]]
        )
        is_label = (
            (names_dimension(name) and not (len(set(aged)) > 3 and name in aged))
            or (labels.role_of_name(name) and not (ages_across or labels.is_total(name)))
            or not (spoilt or grid.value_like[filled].mean() >= 0.5)
        )
        (stubs if is_label or plain(name) == "midperiod" else numeric).append(i)
    numeric = [i for i in numeric if not any(_same(cells[:, i], cells[:, j]) for j in stubs)]
    # Numbers among the labels are codes, unless their heading says otherwise.
    last_stub = max((i for i in stubs if labels.role_of_name(own[i])), default=-1)
    values = [i for i in numeric if any(measures.names_values(head[i]) for head in heads)]
    if len(heads) == 1 and (sole := [i for i in values if plain(own[i]) in _THE_VALUES]):
        values = values if any(measures.subjects(own[i]) for i in values) else sole
    elif values:
        start = min(values)
        values += [i for i in numeric if i > max(last_stub, start) and i not in values]
    else:
        values = [i for i in numeric if i > max(last_stub, 0)] or numeric[-1:]
    stubs += [i for i in numeric if i not in values]
    start = min(values, default=0)
    flags += [i for i in stubs if not own[i] and i > start]
    return sorted(values), sorted(i for i in stubs if i not in flags), flags


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    """As a code that only repeats its label."""
    return one[-1] == other[-1] and len(one) > 3 and np.array_equal(one, other)


def _holds_flags(grid: Grid, filled: np.ndarray, name: str, before: str) -> bool:
    """Marks of a few letters after a column of figures, under no heading of their own."""
    if name and name != before and plain(name) not in _FLAGS:
        return False
    used = np.unique(filled)
    short = all(len(word) <= 4 for word in grid.words[used]) or plain(name) in _FLAGS
    return short and not grid.value_like[used].all() and not grid.numeric[used].any()


def _breaks(grid: Grid, cells: np.ndarray, values: list[int], flags: list[int]) -> np.ndarray:
    """(row, value): flagged as a break in the series, in the figure's cell or in one after it."""
    within = grid.numeric & grid.each(lambda x: x[-1:].isalpha() and is_break(x.split()[-1]))
    found = within[cells[:, values]]
    for column in (i for i in flags if i > values[0]):
        marks = [code for code in np.unique(cells[:, column]) if is_break(grid.words[code])]
        found[:, np.searchsorted(values, column) - 1] |= np.isin(cells[:, column], marks)
    return found


def _mark_totals(grid: Grid, cells: np.ndarray, stubs: list[int], notes: list[int]) -> None:
    """In a row that a column of notes calls a total, the blank labels are totals."""
    for column in notes:
        for code in np.unique(cells[:, column]):
            if labels.is_bare_total(grid.words[code]):
                at = np.ix_(cells[:, column] == code, stubs)
                cells[at] = np.where(cells[at] == 0, code, cells[at])


def _stub_name(corner: str, beside: list[str], column: int) -> str:
    """A corner such as "Year" may name the headings beside it, and not the labels below."""
    of_header = labels.role_of_name(corner) == "year" and all(map(labels.period, beside))
    return corner if corner and not of_header else f"column {column + 1}"


def _metadata(grid: Grid, found: Extent, values: list[int]) -> list[tuple[str, list[str]]]:
    """Numbers and dates there, such as a series' length and start, label nothing."""
    rows = ((grid.row(at)[0], grid.words[grid.codes[at, values]].tolist()) for at in found.metadata)
    return [
        (name, cells)
        for name, cells in rows
        if names_dimension(name)
        or re.match("(?i)unit", name)
        or not any(cell.isdecimal() or labels.period(cell) for cell in cells)
    ]


def _captions(rows: list[list[str]]) -> dict[str, str]:
    filled = ([cell for cell in row if cell] for row in rows)
    pairs = (re.split(" ?: ", cells[0]) if len(cells) == 1 else cells for cells in filled)
    return {pair[0].strip(" :"): pair[1] for pair in pairs if len(pair) == 2}


def _require_regular(grid: Grid, body: np.ndarray, values: list[int], names: list[str]) -> None:
    lengths = grid.lengths[body]
    usual = np.bincount(lengths).argmax()
    heading = (grid.codes[body] > 0).sum(axis=1) == 1
    # A year heads the rows under it. With none under it, it is a row that was cut off.
    heading[-1] &= not grid.numeric[grid.codes[body[-1], 0]] or len(values) > 1
    unnamed = [i for i in values if not names[i]]
    wrong = (lengths < usual) & ~heading & (grid.codes[body, values[-1]] == 0)
    wrong |= (grid.codes[body][:, unnamed] > 0).any(axis=1)
    if wrong.any():
        raise InputError(
            f"{grid.source}, line {grid.lines[body[wrong.argmax()]]}: the row's values do not "
            "match the header's columns. It may be cut off, or have decimal commas that lack "
            f"quotes. {STATE_THE_LAYOUT}"
        )
