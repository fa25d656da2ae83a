"""The tables that a query may take: weights by age and sex, a range by year, and yields."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayespop.data.io.reading.columns import Columns
from bayespop.data.io.reading.tidy import Cells, Table, complete, read_tidy, words
from bayespop.data.selection import written
from bayespop.demography.annuities import YieldCurve
from bayespop.demography.grid import OPEN_AGE, Array
from bayespop.errors import InputError

RATE_HINT = "a yearly interest rate from -5% to 24%, written as in"
_LONGEST_TERM = 200


def weight_columns(table: Table) -> Columns:
    return read_tidy(table, ["age", "weight"], ["sex", "year", "region"], "weights")


def read_weights(table: Table, years: Array) -> dict[str, Array]:
    """(year, sex, age) for each region of the table, or for "". NaN where no row applies.

    A row without a sex serves both. Between the table's years the weights change linearly.
    """
    columns = weight_columns(table)
    cells = Cells(columns, complete(columns, "weight", signed=True), "weight")
    columns.refuse("age", cells.first > OPEN_AGE, f"is not within 0 to {OPEN_AGE}+")
    regions, found = words(columns, "region"), {}
    if "region" in columns.frame:
        columns.refuse("region", regions == "", "is empty")
    given = columns.years() if "year" in columns.frame else np.zeros(len(regions), int)
    for region in dict.fromkeys(regions):
        known = np.unique(given[regions == region])
        if known.any() and not known[0] <= years.min() <= years.max() <= known[-1]:
            raise InputError(
                f"{columns.source} has weights for {written(known)}, and {written(years)} is asked "
                "for. Add rows for the first and the last year, between which they change "
                "linearly, choose other years, or drop the column year to hold them constant."
            )
        rows = (np.flatnonzero((regions == region) & (given == year)) for year in known)
        grids = np.array([cells.on_grid(one)[:, : OPEN_AGE + 1] for one in rows])
        place = np.interp(years, known, np.arange(len(known)))
        before, after = grids[np.floor(place).astype(int)], grids[np.ceil(place).astype(int)]
        found[region] = before + (after - before) * (place % 1)[:, None, None]
    return found


def read_range(table: Table) -> pd.DataFrame:
    """The columns low and high, by year."""
    columns = read_tidy(table, ["year", "low", "high"], [], "between")
    for name in {"region", "sex", "age"} & set(columns.frame):
        raise InputError(f"{columns.source} has a column {name}, but a range is by year alone.")
    ends = {name: complete(columns, name, signed=True) for name in ("low", "high")}
    frame, where, years = columns.frame, columns.where, pd.Index(columns.years())
    for wrong, cause in (
        (years.duplicated(), "the year is given twice"),
        (ends["low"] > ends["high"], "low is above high"),
    ):
        if wrong.any():
            raise InputError(f"{where} {frame.index[wrong.argmax()]}: {cause}.")
    return pd.DataFrame(ends, years).sort_index()


def interest_rate(text: str) -> float | None:
    """From "3%" or "0.03". None where it is no plausible rate."""
    text, rate = text.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-"), np.nan
    with suppress(ValueError):
        rate = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    return rate if -0.05 <= rate <= 0.24 else None


def read_yield_curve(table: Table) -> YieldCurve:
    others = {"maturity": "term", "yield": "rate", "spot_rate": "rate", "interest": "rate"}
    columns = read_tidy(table, ["term", "rate"], [], "yield_curve", others)
    terms = complete(columns, "term")
    columns.refuse("term", terms > _LONGEST_TERM, f"is not a term of 0 to {_LONGEST_TERM} years")
    columns.refuse("term", pd.Index(terms).duplicated(), "is given twice")
    rates = columns.meanings("rate", interest_rate, f"is not {RATE_HINT} 3% or 0.03")
    return YieldCurve(np.sort(terms), rates.astype(float)[np.argsort(terms)])
