"""Parting a sheet into the tables that stand on it, side by side or one under another."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayespop.data.io.importing.choices import Choices
from bayespop.data.io.importing.cube import BLOCK, Cube, distinct
from bayespop.data.io.importing.header import extent, names_dimension
from bayespop.data.io.importing.joining import joined
from bayespop.data.io.importing.layout import read_layout
from bayespop.data.io.importing.mending import mended
from bayespop.data.io.reading.delimited import Rows
from bayespop.data.io.reading.grid import Grid


def read_sheet(rows: Rows, source: str, kind: str, said: Choices, across: str = "") -> list[Cube]:
    """`across` names the dimension along the header, where the format says."""
    remarks: list[str] = []
    grid = mended(rows, source, said, remarks)
    tables = [grid]
    if not (said.header or said.columns):
        _move_headings_left(grid)
        tables = [table for panel in _side_by_side(grid) for table in _one_under_another(panel)]
    cubes = [replace(read_layout(table, across, said), remarks=remarks) for table in tables]
    if len(cubes) == 1:
        return cubes
    # The sheet's title stands above the first table's own, and its notes under the last table.
    lines, own = cubes[0].title.splitlines(), len(cubes[1].title.splitlines())
    shared = lines[: max(len(lines) - own, 0)]
    cubes[1:] = [
        replace(
            cube,
            title="\n".join([*shared, cube.title]),
            captions={**cubes[0].captions, **cube.captions},
        )
        for cube in cubes[1:]
    ]
    names = distinct([cube.title.rpartition("\n")[2] or BLOCK for cube in cubes])
    return joined(dict(zip(names, cubes, strict=True)), BLOCK, source, kind)


def _move_headings_left(grid: Grid) -> None:
    """A section's heading may be centred over the figures. It is then put in the first column."""
    codes = grid.codes
    rows = np.flatnonzero(codes[:-1, 0] == 0)
    rows = rows[(codes[rows] > 0).sum(axis=1) == 1]
    columns = codes[rows].argmax(axis=1)
    over = ~grid.value_like[codes[rows, columns]] & grid.value_like[codes[rows + 1, columns]]
    over &= codes[rows + 1, 0] > 0
    if over.sum() > 1 and len(set(columns[over])) == 1 and codes.shape[1] > 2:
        rows, columns = rows[over], columns[over]
        codes[rows, 0], codes[rows, columns] = codes[rows, columns], 0


def _side_by_side(grid: Grid) -> list[Grid]:
    """Each starts where the header's first name comes again. All get the titles above the first."""
    found = extent(grid)
    for at in found.header:
        starts = np.flatnonzero(grid.codes[at] == grid.codes[at, 0])
        edges = [*starts, grid.codes.shape[1]]
        if len(starts) > 1 and names_dimension(grid.row(at)[0]) and np.diff(edges).min() > 1:
            panels = [grid.codes[:, start:stop].copy() for start, stop in pairwise(edges)]
            for panel in panels:
                untitled = np.flatnonzero(~panel[:at].any(axis=1))
                panel[untitled, 0] = grid.codes[untitled, 0]
            return [grid.with_codes(panel) for panel in panels]
    return [grid]


def _one_under_another(grid: Grid) -> list[Grid]:
    """Each starts with its title. A header that is merely repeated starts none."""
    found, codes = extent(grid), grid.codes
    last = max(at for at in found.header if codes[at, 1:].any())
    alike = np.flatnonzero(codes[:, 0] == codes[last, 0])
    alike = alike[(alike >= found.first) & (alike < found.end)]
    if not names_dimension(grid.row(last)[0]):
        alike = alike[(codes[alike] == codes[last]).all(axis=1)]
    # A caption such as "date, 2020" has a number, but belongs to the title.
    titles = codes[: found.header[0]]
    above = set(titles[titles[:, 1:].any(axis=1), 0].tolist()) - {0}
    starts = [0]
    for at in alike:
        start = top = at - (last - found.header[0])
        while start > found.first and (
            codes[start - 1, 0] in above or not grid.value_like[codes[start - 1, 1:]].any()
        ):
            start -= 1
        if (codes[start : at + 1] > 0).any(axis=1).sum() > 1 or (codes[top] != codes[last]).any():
            starts.append(int(start))
    edges = pairwise([*starts, len(codes)])
    return [grid.with_codes(codes[a:b], a) for a, b in edges] if len(starts) > 1 else [grid]
