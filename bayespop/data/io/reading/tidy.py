"""A small table with named columns, from a CSV file or a pandas frame."""

import os
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.data.io.reading import labels
from bayespop.data.io.reading.columns import Columns, normalised, read_columns, require_columns
from bayespop.demography.grid import OPEN_AGE, SEXES, Array
from bayespop.errors import InputError

type Table = str | os.PathLike[str] | pd.DataFrame


def read_tidy(
    table: Table,
    needed: Sequence[str],
    optional: Sequence[str],
    argument: str,
    other_names: Mapping[str, str] | None = None,
) -> Columns:
    """Errors call a frame by `argument`. `other_names` maps headings to the columns they mean."""
    source = argument if isinstance(table, pd.DataFrame) else str(table)

    def named(header: list[str]) -> list[str]:
        names = normalised(header)
        for other, name in (other_names or {}).items():
            if other in names and name not in names:
                names[names.index(other)] = name
        require_columns(names, [*needed, *(name for name in optional if name in names)], source)
        return names

    if isinstance(table, pd.DataFrame):
        columns = Columns(table.set_axis(named(list(table)), axis=1), f"{source}, row")
    elif isinstance(table, str | os.PathLike):
        columns = read_columns(Path(table), named)
    else:
        raise InputError(f"{argument} must be a CSV file or a table of {', '.join(needed)}.")
    if columns.frame.empty:
        raise InputError(f"{source} has no rows.")
    return columns


def complete(columns: Columns, name: str, signed: bool = False) -> Array:
    """The numbers of a column in which none may be left out."""
    values = columns.numbers(name, signed)
    if np.isnan(values).any():
        place = columns.frame.index[np.isnan(values).argmax()]
        raise InputError(f"{columns.where} {place}: {name} is empty.")
    return values


def composed(text: str) -> str:
    """One spelling of the letters that some systems store as a base and an accent."""
    return unicodedata.normalize("NFC", text)


def words(columns: Columns, name: str) -> Array:
    """The text of a column, which is empty where the table lacks it. Accents are composed."""
    if name not in columns.frame:
        return np.full(len(columns.frame), "", object)
    return columns.meanings(name, composed, "")


def span(text: str) -> tuple[int, int] | None:
    """The first and the last of some whole years, from text such as 7, 5-9 or 90+."""
    ends = labels.age(text)
    return ends if isinstance(ends, tuple) and 0 <= ends[0] <= ends[1] else None


class Cells:
    """Rows that each give a value to some ages of one sex, or of both if there is no `sex`."""

    def __init__(self, columns: Columns, values: Array, name: str) -> None:
        self.columns, self.values, self.name = columns, values, name
        cause = (
            "is not an age or a group. Write as in 7, 5-9 or 90+; a spreadsheet may have made it "
            "a date"
        )
        self.first, self.last = np.array(columns.meanings("age", span, cause).tolist()).T
        self.sexes = columns.sexes() if "sex" in columns.frame else None

    def on_grid(self, rows: Array, shared: bool = False) -> Array:
        """(sex, age) up to the oldest possible, and NaN where none of `rows` applies.

        With `shared`, a row's value is a count, and is divided equally among its ages up to 100.
        """
        grid = np.full((len(SEXES), labels.OLDEST + 1), np.nan)
        for row in rows:
            first, last = self.first[row], self.last[row]
            last = max(min(last, OPEN_AGE), first) if shared else last
            sex = slice(None) if self.sexes is None else SEXES.index(self.sexes[row])
            cells = grid[sex, first : last + 1]
            if np.isfinite(cells).any():
                frame = self.columns.frame
                raise InputError(
                    f"{self.columns.where} {frame.index[row]}: age {frame['age'].iloc[row]} "
                    f"already has a {self.name}. Keep one row."
                )
            cells[...] = self.values[row] / (cells.size if shared else 1)
        return grid

    def counts(self, rows: Array) -> Array:
        """(sex, age) with the open age last, and zero where there is no row."""
        grid = np.nan_to_num(self.on_grid(rows, shared=True))
        return np.column_stack([grid[:, :OPEN_AGE], grid[:, OPEN_AGE:].sum(axis=1)])

    def rates(self, rows: Array) -> Array:
        """(sex, age) up to the open age, and zero where there is no row."""
        return np.nan_to_num(self.on_grid(rows))[:, : OPEN_AGE + 1]

    def death_rates(self, rows: Array, whose: str) -> Array:
        """(sex, age). The oldest age given is open, and those past 100 are joined as in a table."""
        grid = self.on_grid(rows)
        for sex, rates in zip(SEXES, grid, strict=True):
            given = np.flatnonzero(np.isfinite(rates))
            if len(given):
                rates[given[-1] :] = rates[given[-1]]
            if np.isnan(rates).any() or not rates[-1] > 0:
                gap = f"no rate at age {np.isnan(rates).argmax()}"
                cause = gap if np.isnan(rates).any() else "a rate of 0 at the oldest age"
                raise InputError(f"{whose} has {cause} for {sex}.")
        old = grid[:, OPEN_AGE:]
        alive = np.exp(old - old.cumsum(axis=1))
        lived = alive * np.divide(-np.expm1(-old), old, out=np.ones_like(old), where=old > 0)
        lived[:, -1] = alive[:, -1] / old[:, -1]
        return np.column_stack([grid[:, :OPEN_AGE], 1 / lived.sum(axis=1)])
