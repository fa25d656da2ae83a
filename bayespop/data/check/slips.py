"""Every figure against what the others predict, for the whole population and for its regions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from bayespop.data.check.ages import heaped_ages, missing_old_ages
from bayespop.data.check.cells import odd_cells
from bayespop.data.check.finding import Finding
from bayespop.data.check.grid import grids_of
from bayespop.data.check.later_totals import odd_later_totals
from bayespop.data.check.sexes import swapped_file, swapped_years
from bayespop.data.check.totals import odd_totals
from bayespop.data.check.years import repeated_years
from bayespop.data.dataset import NATION_FOLDER, Data
from bayespop.data.regions import MOST_YEARS
from bayespop.data.tables import LAYOUTS
from bayespop.demography.grid import GROSS

RECENT_YEARS = 50
"""Fits seldom reach further back. There a stop becomes a flag, and a flag is dropped."""
_FEW_REGIONS = 2


def slips(data: Data) -> list[Finding]:
    """One for each table and year: the gravest, and of those the one that says most."""
    regional = data.regional
    implied = regional.implied if regional else []
    whole = {kind: table for kind, table in data.tables.items() if kind not in implied}
    found = list(_of_tables(whole, f"{NATION_FOLDER}/" * bool(regional and regional.tied)))
    found += odd_later_totals(data)
    if regional:
        recent = {
            kind: table[table["year"] >= table["year"].max() - MOST_YEARS]
            for kind, table in regional.tables.items()
            if kind in LAYOUTS
        }
        if "sex" not in recent["population"]:
            recent = {kind: _of_both_sexes(table, kind) for kind, table in recent.items()}
        found += _of_tables(recent)
        if "moves" in regional.tables:
            left = (
                regional.tables["moves"].groupby(["origin", "year"], as_index=False)["count"].sum()
            )
            found += _of_tables({"moves": left.rename(columns={"origin": "region"})})

    def rank(one: Finding) -> tuple[bool, bool, bool]:
        return not one.fatal, one.regions > _FEW_REGIONS, not one.regions

    kept: dict[object, Finding] = {}
    for one in sorted(found, key=rank):
        kept.setdefault((one.kind, one.year), one)
    return list(kept.values())


def _of_both_sexes(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    if "sex" not in table or kind == "births_by_sex":
        return table
    keys = list(table.filter(["region", "year", "last_year", "age", "last_age"]))
    return table.drop(columns="sex").groupby(keys, as_index=False).sum(min_count=2)


def _of_tables(tables: Mapping[str, pd.DataFrame], folder: str = "") -> Iterator[Finding]:
    grids = list(grids_of(tables, folder))
    named = {one.kind: one for one in grids if one.column in ("count", "rate")}
    totals = {one.column: one for one in grids if one.column in GROSS}
    for grid in grids:
        # A flow is set beside the other flow of its own kind of table.
        others = named | totals if grid.column in GROSS else named
        for one in (
            *swapped_file(grid, others),
            *heaped_ages(grid),
            *swapped_years(grid),
            *odd_cells(grid),
            *missing_old_ages(grid),
            *odd_totals(grid, others),
            *repeated_years(grid),
        ):
            if one.year is None or one.year > grid.years[-1] - RECENT_YEARS:
                yield one
            elif one.fatal:
                yield replace(one, fatal=False)
