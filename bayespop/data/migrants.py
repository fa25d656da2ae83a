"""What a data folder says about migration: its yearly level, and who moves."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayespop.data.cells import CellMap
from bayespop.data.events import Window, window_years
from bayespop.data.observations import ACCOUNTS, Observations
from bayespop.demography.grid import GROSS, NET, Array
from bayespop.errors import InputError

_FEWEST_GROSS_YEARS = 10
_STALE_YEARS = 10
"""Gross flows that end this long before the jump-off say less than the cohort residual does."""


@dataclass(frozen=True)
class Migrants:
    years: Array
    flows: tuple[str, ...]
    """GROSS or NET."""
    count: Array
    """(year, flow). NaN where unobserved. Each year of a period has the period's mean rate."""
    period: Array | None
    """The first year of each year's period, where there are periods."""
    population: Array
    """(year,), at the year's start. Years after the jump-off take the last population."""
    by_age: dict[str, Array]
    """(year, sex, age) in recent years: one for each gross flow, or one that serves all flows."""

    @property
    def cell_map(self) -> CellMap | None:
        return CellMap.of(
            np.broadcast_to(self.population[:, None], self.count.shape), None, self.period
        )


def migrants(
    observed: Observations, window: Window, flows: str, recent_years: int, sex_ratio: float
) -> Migrants:
    """Gross flows where enough years of both exist, and else the cohort residual."""
    people = observed.filled_population.sum(["sex", "age"], skipna=False)
    people = people.where(people > 0).dropna("year")
    residual, by_age = observed.net_residual(sex_ratio), observed.migrants_by_age
    first = max(int(people["year"][0]), window.first_year or 0)
    totals = None if flows == "net" else _gross_totals(observed, first, flows == "gross")
    if totals is None:
        by_age = {}
        totals = residual.sum(["sex", "age"]).expand_dims(flow=list(NET), axis=1)
    what = "migration (the population at a year's start and end, with its deaths and births)"
    years = window_years(totals["year"].to_numpy(), window, what)
    # With the years on either side, to see whether the first and the last period are whole.
    kinds = ACCOUNTS if totals.sizes["flow"] == 1 else ("migration_totals", *GROSS)
    period = observed.periods(np.arange(years[0] - 1, years[-1] + 2), *kinds)
    whole = (period[1:-1] >= years[0]) & (period[1:-1] < period[-1])
    years, period = years[whole], period[1:-1][whole]
    count, population = (
        totals.reindex(year=years).to_numpy(),
        np.interp(years, people["year"], people),
    )
    # A gap in the data is no period.
    period = np.where(np.isin(period, period[np.isnan(count[:, 0])]), years, period)

    def recent(cells: xr.DataArray) -> Array:
        kept = cells.drop_sel(year=list(window.skip_years), errors="ignore")
        return kept.fillna(0).to_numpy()[-recent_years:]

    shapes = {flow: recent(cells) for flow, cells in by_age.items()}
    shapes = {flow: cells for flow, cells in shapes.items() if cells.any()}
    found = Migrants(
        years=years,
        flows=tuple(totals["flow"].to_numpy().tolist()),
        count=count,
        period=None if (period == years).all() else period,
        population=population,
        by_age=shapes or {NET[0]: recent(residual)},
    )
    if cells := found.cell_map:
        return replace(found, count=cells.means(count / population[:, None]) * population[:, None])
    return found


def _gross_totals(observed: Observations, first_year: int, asked: bool) -> xr.DataArray | None:
    """(year, flow) in the years with both flows, or None where these are too few or too old."""
    if len(parts := list(observed.gross_migration.values())) == len(GROSS):
        totals = xr.concat(parts, "flow", join="inner").assign_coords(flow=list(GROSS)).T
        totals = totals.dropna("year").sel(year=slice(first_year, None))
        years = totals["year"].to_numpy()
        # A flow in which nobody ever moves has no logarithm to follow.
        recent = bool(totals.any("year").all()) and years[-1] >= observed.jump_off - _STALE_YEARS
        if len(years) >= _FEWEST_GROSS_YEARS and (recent or asked):
            return totals
    if asked:
        raise InputError(
            f"The model asks for gross migration, but fewer than {_FEWEST_GROSS_YEARS} years have "
            "both immigration and emigration. Add migration_totals.csv, or set "
            'migration.flows = "auto".'
        )
    return None
