"""The tables that a query may take: weights by age and sex, and a range by year."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array
from bayespop.errors import InputError
from bayespop.inputs.reading import labels
from bayespop.inputs.reading.columns import Columns, normalised, read_columns, require_columns

type Table = str | os.PathLike[str] | pd.DataFrame


def read_weights(table: Table) -> Array:
    """(sex, age), NaN where no row applies. A row without a sex serves both."""
    columns = _columns(table, ["age", "weight"], ["sex"], "weights")
    frame, where, values = columns.frame, columns.where, _complete(columns, "weight")
    sexes = columns.sexes() if "sex" in frame else [None] * len(frame)
    weights = np.full((len(SEXES), len(AGES)), np.nan)
    for place, age, sex, value in zip(frame.index, frame["age"], sexes, values, strict=True):
        ends = labels.age(str(age))
        low, high = ends if isinstance(ends, tuple) else (1, 0)
        if not 0 <= low <= min(high, OPEN_AGE):
            raise InputError(
                f"{where} {place}: age {str(age)!r} is not an age or a group within 0 to "
                f"{OPEN_AGE}+. Write as in 7, 5-9 or 90+; a spreadsheet may have made it a date."
            )
        cells = weights[slice(None) if sex is None else SEXES.index(sex), low : high + 1]
        if np.isfinite(cells).any():
            raise InputError(f"{where} {place}: age {age} already has a weight. Keep one row.")
        cells[...] = value
    return weights


def read_range(table: Table) -> pd.DataFrame:
    """The columns low and high, by year."""
    columns = _columns(table, ["year", "low", "high"], [], "between")
    ends = {name: _complete(columns, name) for name in ("low", "high")}
    frame, where, years = columns.frame, columns.where, pd.Index(columns.years())
    for wrong, cause in (
        (years.duplicated(), "the year is given twice"),
        (ends["low"] > ends["high"], "low is above high"),
    ):
        if wrong.any():
            raise InputError(f"{where} {frame.index[wrong.argmax()]}: {cause}.")
    return pd.DataFrame(ends, years).sort_index()


def _columns(table: Table, needed: list[str], optional: list[str], argument: str) -> Columns:
    def check(source: str) -> Callable[[list[str]], None]:
        return lambda found: require_columns(found, [*needed, *set(optional) & set(found)], source)

    if isinstance(table, pd.DataFrame):
        source, header = argument, normalised(list(table))
        check(source)(header)
        columns = Columns(table.set_axis(header, axis=1), f"{source}, row")
    elif isinstance(table, str | os.PathLike):
        source, columns = str(table), read_columns(Path(table), check(str(table)), normalised)
    else:
        raise InputError(f"{argument} must be a CSV file or a table of {', '.join(needed)}.")
    if columns.frame.empty:
        raise InputError(f"{source} has no rows.")
    return columns


def _complete(columns: Columns, name: str) -> Array:
    values = columns.numbers(name, signed=True)
    if np.isnan(values).any():
        place = columns.frame.index[np.isnan(values).argmax()]
        raise InputError(f"{columns.where} {place}: {name} is empty.")
    return values
