"""Finding the title, header, stub, values and footnotes of a sheet."""

import re

import numpy as np
import pandas as pd

from bayespop.data.io.importing.cube import VALUE, Cube, distinct
from bayespop.data.io.importing.grid import Grid
from bayespop.data.io.importing.headings import header_dimensions, stub_dimensions
from bayespop.data.io.importing.measures import names_values
from bayespop.data.io.reading import labels, limits
from bayespop.errors import InputError

_MOST_HEADER_LINES = 100
_ATTRIBUTES = labels.words(
    "obs_flag, obs_status, conf_status, flag, flags, flag and footnotes, note, notes, comment, "
    "dataflow, last update, structure, structure_id, structure_name, sortorder, agegrpstart, "
    "agegrpspan, openinterval"
)


def read_layout(
    grid: Grid, source: str, form: str, usual_decimal: str | None, across: str = ""
) -> Cube:
    """`across` names the dimension along the header, where the format says."""
    header, first = _header(grid, source)
    end = _end(grid, first)
    body = first + np.flatnonzero(grid.codes[first:end].any(axis=1))
    body = body[(grid.codes[body] != grid.codes[header[-1]]).any(axis=1)]
    cells, heads = grid.codes[body], [grid.row(at) for at in header]
    names = [" ".join(filter(None, column)) for column in zip(*heads, strict=True)]
    own = [next(filter(None, reversed(column)), "") for column in zip(*heads, strict=True)]
    values, stubs = _columns(grid, cells, own, heads)
    if not values:
        raise InputError(
            f"{source}: no column of numbers was found under {', '.join(names)[:200]}."
        )
    _require_regular(grid, body, values, names, source)
    limits.require_at_most(len(body) * len(values), limits.MOST_VALUES, "values", source)

    rows: list[tuple[str, pd.Categorical]] = []
    for place, column in enumerate(stubs):
        rows += stub_dimensions(own[column] or f"column {column + 1}", grid, cells[:, stubs], place)
    taken = {labels.role_of_name(name) for name, _ in rows}
    columns = [
        dimension
        for head in heads
        for dimension in header_dimensions(
            [head[i] for i in values],
            across
            or next((head[i] for i in reversed(stubs) if head[i] and head is not heads[-1]), ""),
            taken,
        )
    ]
    down, along = np.divmod(np.arange(len(body) * len(values)), len(values))
    parts = [part[down] for _, part in rows] + [pd.Categorical(part)[along] for _, part in columns]
    dims = distinct([name for name, _ in rows + columns])
    frame = pd.DataFrame(dict(zip(dims, parts, strict=True)), index=grid.lines[body][down])
    frame[VALUE] = grid.words[cells[:, values].ravel()]

    def text(lines: range) -> str:
        return " ".join(" ".join(filter(None, grid.row(at))) for at in lines[:_MOST_HEADER_LINES])

    title, notes = text(range(header[0])).strip(), text(range(end, len(grid.codes)))
    return Cube(frame, source, form, title, notes, usual_decimal=usual_decimal)


def _header(grid: Grid, source: str) -> tuple[list[int], int]:
    """The header's rows, and the first row of the body."""
    header: list[int] = []
    dated = False
    for at, codes in enumerate(grid.codes[:_MOST_HEADER_LINES]):
        row, numbers = grid.row(at), np.flatnonzero(grid.value_like[codes[1:]]) + 1
        if not codes[1:].any():
            # The stub's name may have a row of its own.
            if header and header[-1] == at - 1 and labels.role_of_name(row[0]):
                header.append(at)
            continue
        years = [labels.period(row[i]) for i in numbers[:50]]
        # A blank line or a title parts a header from what stands above it.
        adjacent = bool(header) and header[-1] == at - 1
        named = any(_names(grid.row(h)) for h in header)
        reach = max((np.flatnonzero(grid.codes[h])[-1] for h in header), default=0)
        # A row that starts blank belongs to the header, unless the header is already whole.
        blank_stub = (
            dated
            and len(numbers)
            and not (all(years) or _names(row))
            and (any(row[: numbers[0]]) or _names(grid.row(header[-1])[1:]))
        )
        if (
            len(numbers)
            and (named or reach >= numbers[-1])
            and (row[0] or blank_stub)
            and not labels.role_of_name(row[0])
            and (dated or len(years) < 2 or not all(years))
        ):
            return _without_titles(grid, header, numbers[-1]), header[-1] + 1
        header = [*header, at] if adjacent else [at]
        dated = (dated and adjacent) or any(
            labels.role_of_name(cell) == "year" or re.search(r"\b[12]\d{3}\b", cell)
            for cell in row[:50]
            if len(cell) < 40
        )
    raise InputError(
        f"{source}: no table was found. It needs a header row, and under it rows of labels and "
        "numbers."
    )


def _names(row: list[str]) -> bool:
    return any(labels.role_of_name(cell) for cell in row[:50])


def _without_titles(grid: Grid, header: list[int], last_number: int) -> list[int]:
    """Commas may have cut a title into cells. It starts in the first column, and stops short."""
    while len(header) > 1:
        row = grid.row(header[0])
        if not row[0] or labels.role_of_name(row[0]) or row[last_number]:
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


def _columns(
    grid: Grid, cells: np.ndarray, own: list[str], heads: list[list[str]]
) -> tuple[list[int], list[int]]:
    """The columns of values, and those of labels."""
    numeric: list[int] = []
    stubs: list[int] = []
    for i, name in enumerate(own):
        filled = cells[cells[:, i] > 0, i]
        if labels.plain(name) in _ATTRIBUTES or not len(filled):
            continue
        # Spoilt figures stay figures, so that they are refused and not passed over.
        spoilt = names_values(name) and all(word[0].isdigit() for word in grid.words[filled[:20]])
        is_label = labels.role_of_name(name) or not (
            spoilt or grid.value_like[filled].mean() >= 0.5
        )
        (stubs if is_label or labels.plain(name) == "midperiod" else numeric).append(i)
    # Numbers among the labels are codes, unless their heading says otherwise.
    last_stub = max((i for i in stubs if labels.role_of_name(own[i])), default=-1)
    values = [i for i in numeric if any(names_values(head[i]) for head in heads)]
    start = min(values, default=len(own))
    if values:
        values += [i for i in numeric if i > max(last_stub, start) and i not in values]
    else:
        values = [i for i in numeric if i > max(last_stub, 0)] or numeric[-1:]
    edge = max(values, default=0)
    stubs += [i for i in numeric if i not in values]
    # Text without a heading among the values is their flags.
    return sorted(values), sorted(i for i in stubs if own[i] or i < min(values, default=edge))


def _require_regular(
    grid: Grid, body: np.ndarray, values: list[int], names: list[str], source: str
) -> None:
    lengths = grid.lengths[body]
    usual = np.bincount(lengths).argmax()
    heading = (grid.codes[body] > 0).sum(axis=1) == 1
    heading &= ~grid.numeric[grid.codes[body, 0]] | (len(values) > 1)
    unnamed = [i for i in values if not names[i]]
    wrong = (lengths < usual) & ~heading & (grid.codes[body, values[-1]] == 0)
    wrong |= (grid.codes[body][:, unnamed] > 0).any(axis=1)
    if wrong.any():
        raise InputError(
            f"{source}, line {grid.lines[body[wrong.argmax()]]}: the row's values do not match the "
            "header's columns. It may be cut off, or have decimal commas that lack quotes."
        )
