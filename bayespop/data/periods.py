"""Periods of several years, calendar years beside July populations, and gaps between censuses.

A model year runs from one population date to the next.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.io.reading.columns import Columns
from bayespop.demography.grid import Array
from bayespop.errors import InputError

LONGEST_PERIOD = 10
_SPAN = re.compile(r"\s*([12][0-9]{3})\s*[-\u2010-\u2015]\s*([12][0-9]{3})\s*")
_SUMS = ("count", "exposure", "immigration", "emigration")
_COHORT_AGES = slice(10, 70)
"""Where a cohort's size changes more evenly than that of an age does."""


def first_and_last_years(columns: Columns) -> tuple[Array, Array]:
    """Of each row. 2005-2010 before 2010-2015 ends with 2009, as does 2005-2009."""
    words = columns.frame["year"]
    spans = {w: (int(m[1]), int(m[2])) for w in words.unique() if (m := _SPAN.fullmatch(str(w)))}
    if spans:
        firsts = words.map(lambda word: str(spans[word][0]) if word in spans else word)
        first = replace(columns, frame=columns.frame.assign(year=firsts)).years()
        ends = words.map({word: end for word, (_, end) in spans.items()}).to_numpy(float)
        shared = np.isin(ends, first).any() or (
            not np.isin(ends + 1, first).any() and not np.nansum((ends - first) % 5)
        )
        last = np.where(np.isnan(ends), first, ends - shared)
    else:
        first = columns.years()
        last = columns.numbers("last_year") if "last_year" in columns.frame else first
    wrong = ~((first <= last) & (last < first + LONGEST_PERIOD))
    columns.refuse("year", wrong, f"is not a period of 1 to {LONGEST_PERIOD} years")
    return first, last.astype(np.int64)


def require_apart(table: pd.DataFrame, source: str) -> None:
    periods = (
        table[["year", "last_year"]].drop_duplicates().sort_values(["year", "last_year"]).to_numpy()
    )
    for at in np.flatnonzero(periods[1:, 0] <= periods[:-1, 1])[:1]:
        pair = " and ".join(period_label(*period) for period in periods[at : at + 2])
        raise InputError(f"{source}: the years {pair} overlap. Keep one of them.")


def period_label(first: int, last: int) -> str:
    return f"{first}-{last}" if last > first else str(first)


def in_model_years(table: pd.DataFrame, calendar: bool) -> pd.DataFrame:
    """A row for each year, with a period's sums shared equally and `period`, its first year.

    With `calendar`, a single year starts half a year early: each model year is the mean of two.
    """
    length = table.get("last_year", table["year"]) - table["year"] + 1
    if calendar and (length == 1).any():
        keys = [key for key in ("year", "last_year", "sex", "age", "last_age") if key in table]
        single = table[length == 1]
        later = single.assign(**{key: single[key] - 1 for key in keys if "year" in key})
        means = ((single.set_index(keys) + later.set_index(keys)) / 2).dropna(how="all")
        table = pd.concat([table[length > 1], means.reset_index()]).sort_values(
            keys, ignore_index=True
        )
        return in_model_years(table, calendar=False)
    if "last_year" not in table:
        return table
    shared = {name: table[name] / length for name in _SUMS if name in table}
    rows = table.assign(period=table["year"], **shared).loc[table.index.repeat(length)]
    rows = rows.assign(year=rows["year"] + rows.groupby(level=0).cumcount())
    return rows.drop(columns="last_year").reset_index(drop=True)


def periods_of(table: pd.DataFrame, years: Array) -> Array:
    """The first year of the period that holds each of `years`, by a table `in_model_years`."""
    if "period" not in table:
        return years
    known = table.groupby("year")["period"].first().reindex(years).to_numpy(float)
    return np.where(np.isnan(known), years, known).astype(np.int64)


def is_middle(period: Array) -> Array:
    """For successive years, whether each is the one that stands for its period."""
    _, first, length = np.unique(period, return_index=True, return_counts=True)
    return np.isin(np.arange(len(period)), first + (length - 1) // 2)


def between_counts(people: xr.DataArray) -> xr.DataArray:
    """With gaps of up to `LONGEST_PERIOD` years filled geometrically, for exposures alone."""
    return people.copy(data=gaps_filled(people.to_numpy()))


def gaps_filled(people: Array) -> Array:
    """`between_counts`, of an array by (year, sex, age)."""
    values = people.copy()
    counted = np.flatnonzero(np.isfinite(values).any(axis=(1, 2)))
    ages = np.arange(values.shape[-1])[_COHORT_AGES]
    for first, last in pairwise(counted):
        for row in range(first + 1, last if last - first <= LONGEST_PERIOD else first):
            before, after = values[first].copy(), values[last].copy()
            before[:, ages], after[:, ages] = (
                before[:, ages - (row - first)],
                after[:, ages + last - row],
            )
            weight = (row - first) / (last - first)
            values[row] = (before + 1) ** (1 - weight) * (after + 1) ** weight - 1
    return values


def population_day(attrs: Mapping) -> str:
    """As in "1 July", from a forecast's attributes."""
    return attrs.get("population_date", "1-january").replace("-", " ").title()
