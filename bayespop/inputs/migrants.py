"""What a data folder says about migration: its yearly level, and who moves."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayespop.demography.accounts import cohort_residual
from bayespop.demography.grid import OPEN_AGE, Array
from bayespop.errors import InputError
from bayespop.inputs import observations
from bayespop.inputs.data import Data
from bayespop.inputs.observations import fold, on_grid, window_years
from bayespop.inputs.settings import Settings

GROSS = ("immigration", "emigration")
NET = ("net_migration",)

_FEWEST_GROSS_YEARS = 10
_STALE_YEARS = 10
"""Gross flows that end this long before the jump-off say less than the cohort residual does."""


@dataclass(frozen=True)
class Migrants:
    years: Array
    flows: tuple[str, ...]
    """GROSS or NET."""
    count: Array
    """(year, flow). NaN where unobserved."""
    population: Array
    """(year,), on 1 January. Years after the jump-off take the last population."""
    by_age: dict[str, Array]
    """(year, sex, age) in recent years: one for each gross flow, or one that serves all flows."""


def migrants(data: Data, settings: Settings) -> Migrants:
    """Gross flows where enough years of both exist, and else the cohort residual."""
    people = observations.population(data).sum(["sex", "age"], skipna=False)
    people = people.where(people > 0)
    by_age = {
        flow: fold(observations.by_age(data.tables[flow], "count", "migrants"), 0, OPEN_AGE).dropna(
            "year", how="all"
        )
        for flow in GROSS
        if flow in data.tables
    }
    residual = net_residual(data, settings.fertility.sex_ratio_at_birth)

    levels = None
    if settings.migration.flows != "net":
        levels = _gross_levels(data, by_age, int(people.dropna("year")["year"][0]), settings)
    if levels is None:
        by_age = {}
        levels = residual.sum(["sex", "age"]).expand_dims(flow=list(NET), axis=1)
    what = "migration (the population at a year's start and end, with its deaths and births)"
    years = window_years(levels["year"].to_numpy(), settings.window_of("migration"), what)

    recent = slice(-settings.migration.schedule.years, None)
    shapes = {flow: cells.fillna(0).to_numpy()[recent] for flow, cells in by_age.items()}
    shapes = {flow: cells for flow, cells in shapes.items() if cells.any()}
    known = people.dropna("year")
    return Migrants(
        years=years,
        flows=tuple(levels["flow"].to_numpy().tolist()),
        count=levels.reindex(year=years).to_numpy(),
        population=np.interp(years, known["year"], known),
        by_age=shapes or {NET[0]: residual.to_numpy()[recent]},
    )


def net_migration(data: Data) -> xr.DataArray:
    """By year: the cohort residual, or migration_totals.csv in the years without one."""
    # The sex ratio at birth does not change the total.
    net = net_residual(data, 1.0).sum(["sex", "age"])
    if "migration_totals" in data.tables:
        arriving, leaving = (on_grid(data.tables["migration_totals"], flow) for flow in GROSS)
        net = net.combine_first(arriving - leaving)
    return net


def net_residual(data: Data, default_sex_ratio: float) -> xr.DataArray:
    """Net migration by (year, sex, age reached), in the years whose accounts can be drawn up.

    Births come from births_by_sex, or else from births. In a year with neither, the net
    migration of the newborn is taken to be half that of the one-year-olds.
    """
    start = observations.population(data)
    end = fold(observations.population_at_end(data), 0, OPEN_AGE)
    died = fold(observations.count_and_exposure(data, "deaths")[0], 0, OPEN_AGE).reindex_like(start)
    # Where nobody was there to die, a table of rates or a sparse one leaves the cell empty.
    died = died.where(died.notnull() | (start + end > 0), 0.0)

    male = observations.male_share_of_births(data, default_sex_ratio)
    by_mother = observations.count_and_exposure(data, "births")[0]
    total = by_mother.sum("age").where(by_mother.sel(age=slice(20, 39)).notnull().all("age"))
    born = total.reindex(year=start["year"]) * xr.DataArray([1 - male, male], [start["sex"]])
    if "births_by_sex" in data.tables:
        born = on_grid(data.tables["births_by_sex"], "count").reindex_like(born).fillna(born)

    net = cohort_residual(start.to_numpy(), end.to_numpy(), died.to_numpy(), born.to_numpy())
    net[..., 0] = np.where(np.isnan(born), net[..., 1] / 2, net[..., 0])
    return start.copy(data=net).dropna("year")


def _gross_levels(
    data: Data, by_age: dict[str, xr.DataArray], first_population: int, settings: Settings
) -> xr.DataArray | None:
    """(year, flow) in the years with both flows, or None where these are too few or too old."""
    if "migration_totals" in data.tables:
        parts = [on_grid(data.tables["migration_totals"], flow) for flow in GROSS]
    else:
        parts = [cells.sum(["sex", "age"]) for cells in by_age.values()]

    if len(parts) == len(GROSS):
        levels = xr.concat(parts, "flow", join="inner").assign_coords(flow=list(GROSS)).T
        first = max(
            first_population, settings.window_of("migration").first_year or first_population
        )
        levels = levels.dropna("year").sel(year=slice(first, None))
        years = levels["year"].to_numpy()
        # A flow in which nobody ever moves has no logarithm to follow.
        moving = bool(levels.any("year").all())
        recent = moving and years[-1] >= data.jump_off - _STALE_YEARS
        if len(years) >= _FEWEST_GROSS_YEARS and (recent or settings.migration.flows == "gross"):
            return levels
    if settings.migration.flows == "gross":
        raise InputError(
            f"The model asks for gross migration, but fewer than {_FEWEST_GROSS_YEARS} years have "
            "both immigration and emigration. Add migration_totals.csv, or set "
            'migration.flows = "auto".'
        )
    return None
