"""The tables that a query may take: weights by age and sex, and a range by year."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array
from bayespop.errors import InputError
from bayespop.inputs.selection import span
from bayespop.inputs.tables import normalised, parse_column, read_rows, require_columns

type Table = str | os.PathLike[str] | pd.DataFrame


def read_weights(table: Table) -> Array:
    """(sex, age), NaN where no row applies. A row without a sex serves both."""
    frame, where = _frame(table, ["age", "weight"], ["sex"], "weights")
    values = _complete(frame, "weight", where)
    sexes = parse_column(frame["sex"], "sex", where) if "sex" in frame else [None] * len(frame)
    weights = np.full((len(SEXES), len(AGES)), np.nan)
    for place, age, sex, value in zip(frame.index, frame["age"], sexes, values, strict=True):
        low, high = span(str(age).removesuffix(".0"), OPEN_AGE) or (1, 0)
        if not low <= min(high, OPEN_AGE):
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
    frame, where = _frame(table, ["year", "low", "high"], [], "between")
    ends = {name: _complete(frame, name, where) for name in ("low", "high")}
    years = pd.Index(parse_column(frame["year"], "year", where))
    for wrong, cause in (
        (years.duplicated(), "the year is given twice"),
        (ends["low"] > ends["high"], "low is above high"),
    ):
        if wrong.any():
            raise InputError(f"{where} {frame.index[wrong.argmax()]}: {cause}.")
    return pd.DataFrame(ends, years).sort_index()


def _frame(
    table: Table, needed: list[str], optional: list[str], argument: str
) -> tuple[pd.DataFrame, str]:
    def check(source: str) -> Callable[[list[str]], None]:
        return lambda found: require_columns(found, [*needed, *set(optional) & set(found)], source)

    if isinstance(table, pd.DataFrame):
        frame, source, unit = table.set_axis(normalised(list(table)), axis=1), argument, "row"
        check(source)(list(frame))
    elif isinstance(table, str | os.PathLike):
        frame, source, unit = read_rows(Path(table), check(str(table))), str(table), "line"
    else:
        raise InputError(f"{argument} must be a CSV file or a table of {', '.join(needed)}.")
    if frame.empty:
        raise InputError(f"{source} has no rows.")
    return frame, f"{source}, {unit}"


def _complete(frame: pd.DataFrame, name: str, where: str) -> Array:
    values = parse_column(frame[name], name, where, signed=True)
    if np.isnan(values).any():
        raise InputError(f"{where} {frame.index[np.isnan(values).argmax()]}: {name} is empty.")
    return values
