"""Totals of births and deaths for years past the tables by age, against those tables' sums."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from bayespop.data.check.finding import Finding
from bayespop.data.check.grid import Grid, band_sums, grids_of
from bayespop.data.check.totals import odd_totals
from bayespop.data.dataset import Data


def odd_later_totals(data: Data) -> Iterator[Finding]:
    """Of those that a fit would take. With no ages, only the population can show a crisis."""
    people = {kind: table for kind, table in data.tables.items() if kind == "population"}
    if not people:
        return
    for kind in ("births", "deaths"):
        if kind not in data.tables or (later := data.observations.later_totals(kind)).empty:
            continue
        grids = {one.kind: one for one in grids_of(people | {kind: data.tables[kind]})}
        if kind not in grids:
            continue
        (grid,) = grids_of({kind: _continued(grids[kind], later)})
        given = data.tables.get("vital_totals", pd.DataFrame()).reindex(columns=["year", kind])
        in_totals = later.index.isin(given.dropna()["year"])
        sources = {
            "vital_totals": (f"vital_totals.csv, or a row of totals in {kind}.csv,", in_totals),
            "births_by_sex": ("births_by_sex.csv", ~in_totals),
        }
        for source, (file, rows) in sources.items():
            for one in odd_totals(replace(grid, column=kind, file=file), grids):
                if one.year in later.index[rows]:
                    yield replace(one, kind=source)


def _continued(by_age: Grid, later: pd.Series) -> pd.DataFrame:
    """A table with a row for each year or period: the sums of `by_age`, and then `later`."""
    sums = band_sums(by_age.counts, (0,)).sum(axis=2).ravel()
    ends = by_age.years + by_age.lengths - 1
    before = pd.DataFrame({"year": by_age.years, "last_year": ends, "count": sums})
    after = pd.DataFrame({"year": later.index, "last_year": later.index, "count": later.to_numpy()})
    return pd.concat([before, after[after["year"] > ends[-1]]], ignore_index=True)
