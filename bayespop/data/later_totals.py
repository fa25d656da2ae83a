"""Totals of births and deaths, for the years after the last that has them by age."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.events import Events
from bayespop.data.gridding import on_grid


def totals_after(tables: Mapping[str, pd.DataFrame], kind: str) -> pd.Series:
    """By single year, from `vital_totals` or else from the table by sex."""
    table, found = tables[kind], pd.Series(dtype=float)
    last = table.loc[table["count" if "count" in table else "rate"].notna(), "year"].max()
    for name, column in (("vital_totals", kind), (f"{kind}_by_sex", "count")):
        if column in (given := tables.get(name, {})) and "period" not in given:
            totals = on_grid(given, column)
            totals = totals.sum(totals.dims[1:], skipna=False).to_series()
            found = totals.combine_first(found) if len(found) else totals
    return found[found.index > last].dropna()


def continued(events: Events, totals: pd.Series, person_years: xr.DataArray) -> Events:
    """With the years of `totals` that follow the events at once, and have person-years.

    Each total is spread over the sexes and ages at the last rates that were observed.
    """
    people = person_years.sel(age=events.ages).dropna("year")
    seen = np.flatnonzero(events.exposure.reshape(len(events.years), -1).any(axis=1))
    years = np.intersect1d(totals.index, people["year"])
    years = years[years - np.arange(len(years)) == events.years[seen].max(initial=0) + 1]
    if not len(years):
        return events
    kept, exposure = slice(seen[-1] + 1), people.sel(year=years).to_numpy()
    count = exposure * (events.count[seen[-1]] + 1e-3) / (events.exposure[seen[-1]] + 1)
    count = (count.T * totals[years].to_numpy() / count.reshape(len(years), -1).sum(axis=1)).T
    single = np.broadcast_to(events.ages, count.shape)
    return Events(
        np.r_[events.years[kept], years],
        events.ages,
        np.concatenate([events.count[kept], count]),
        np.concatenate([events.exposure[kept], exposure]),
        None if events.group is None else np.concatenate([events.group[kept], single]),
        totals_years=len(years),
    )
