"""The observations since a forecast's jump-off, each beside the draws that forecast it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.dataset import Data
from bayespop.data.events import ALL_YEARS, Events
from bayespop.data.observations import ACCOUNTS, Observations
from bayespop.demography.grid import SEXES, Array
from bayespop.demography.life_table import life_table
from bayespop.results.history import history
from bayespop.results.statistics import Statistics

FIRST_AGES = np.arange(0, 81, 5)
AGE_GROUPS = [*(f"{age}-{age + 4}" for age in FIRST_AGES[:-1]), f"{FIRST_AGES[-1]}+"]
BY_AGE, BY_REGION = "population by age", "population by region"
_TABLE_OF = {
    "births": "births",
    "deaths": "deaths",
    "net_migration": "",
    "tfr": "births",
    "e0": "deaths",
}


@dataclass(frozen=True)
class Outcomes:
    """One family of comparisons."""

    observed: xr.DataArray
    """By (year, ...), without NaN."""
    draws: Array
    """By (draw, year, ...)."""
    chance_sd: Array | float = 0.0
    """Of an observed rate around the underlying one, which is what the draws are of."""

    def table(self) -> pd.DataFrame:
        """A row for each cell. `pit` is the share of the draws below the observed value."""
        coords = {"draw": np.arange(len(self.draws)), **self.observed.coords}
        table = Statistics((80, 95)).table(
            xr.DataArray(self.draws, coords, ("draw", *self.observed.dims))
        )
        table.insert(self.observed.ndim, "observed", self.observed.to_numpy().ravel())
        return table.assign(pit=(self.draws < self.observed.to_numpy()).mean(axis=0).ravel())


def outcomes(forecast: xr.Dataset, known: Observations, data: Data) -> dict[str, Outcomes]:
    """By indicator, of what `data` hold beyond the `known` data of the forecast."""
    ages = int(forecast["mother_age"][0]), int(forecast["mother_age"][-1])
    net = data.observations.net_migration.expand_dims(flow=["net_migration"], axis=1)
    past = history(data.observations, ages, net).isel(draw=0, drop=True)
    found = {
        **dict(_people(forecast, past["population"], data)),
        **dict(_events(forecast, known, data.observations, past, ages)),
    }
    return {name: one for name, one in found.items() if one.observed.size}


def _people(
    forecast: xr.Dataset, people: xr.DataArray, data: Data
) -> Iterator[tuple[str, Outcomes]]:
    years = np.intersect1d(people.dropna("year")["year"], forecast["year"][1:])
    if not len(years):
        return
    rows, stored = years - int(forecast["year"][0]), forecast["population"].variable

    def grouped(at: slice) -> Array:
        return np.add.reduceat(np.asarray(stored[at, : rows[-1] + 1])[:, rows], FIRST_AGES, -1)

    draws = in_chunks(grouped, len(stored))
    coords = {"year": years, "sex": list(SEXES), "age": AGE_GROUPS}
    seen = np.add.reduceat(people.sel(year=years).to_numpy(), FIRST_AGES, -1)
    observed = xr.DataArray(seen, coords, list(coords))
    yield "population", Outcomes(observed.sum(["sex", "age"]), draws.sum(axis=(2, 3)))
    yield BY_AGE, Outcomes(observed, draws)
    if data.regions and "region" in forecast.dims:
        coords = {"year": data.regions.years, "region": data.regions.labels}
        totals = xr.DataArray(data.regions.population.sum(axis=(2, 3)), coords, list(coords))
        own = forecast["regional_total"].reset_coords(drop=True).sel(year=years)
        own, totals = xr.align(own, totals.dropna("year"))
        yield BY_REGION, Outcomes(totals, own.to_numpy())


def _events(
    forecast: xr.Dataset,
    known: Observations,
    newer: Observations,
    past: xr.Dataset,
    ages: tuple[int, int],
) -> Iterator[tuple[str, Outcomes]]:
    """A period's mean stands at its middle year, beside the draws' mean over the same years."""
    births, deaths = newer.births(ALL_YEARS, ages), newer.deaths()
    gradient = life_table(deaths.death_rates()).e0_gradient
    sds = {"tfr": _chance_sd(births, 1.0), "e0": _chance_sd(deaths, gradient)}
    last = {"births": _last(known.births(ALL_YEARS, ages)), "deaths": _last(known.deaths())}
    years = np.arange(int(past["year"][0]), int(past["year"][-1]) + 1)
    for name, kind in _TABLE_OF.items():
        period = newer.periods(years, *([kind] if kind else ACCOUNTS))
        # Migration may be known past the last population, and is then of single years.
        period = np.where(years < newer.jump_off, period, years) if not kind else period
        latest = last.get(kind) or max(known.net_migration["year"].to_numpy(), default=0)
        is_new = np.isin(years, forecast["year"]) & (years > latest)
        seen = past[name].dropna("year")
        spans = {int(y): years[period == period[y - years[0]]] for y in seen["year"].to_numpy()}
        spans = {year: span for year, span in spans.items() if is_new[span - years[0]].all()}
        if not spans:
            continue
        values = forecast[name].compute()
        draws = np.stack([values.sel(year=span).mean("year") for span in spans.values()], axis=1)
        seen, sd = seen.sel(year=list(spans)), np.zeros(draws.shape[1:])
        if name in sds:
            first = (births if name == "tfr" else deaths).years[0]
            sd = np.array([sds[name][y - first] / len(span) ** 0.5 for y, span in spans.items()])
        if name == "e0":
            for i, sex in enumerate(SEXES):
                yield f"e0_{sex}", Outcomes(seen.sel(sex=sex, drop=True), draws[..., i], sd[:, i])
        else:
            yield name, Outcomes(seen, draws, sd)


def _last(events: Events) -> int:
    return int(events.years[-1])


def _chance_sd(events: Events, gradient: Array | float) -> Array:
    """By year, of an index with that gradient in the rates, where the counts are Poisson."""
    variance = events.count / np.maximum(events.exposure, 1) ** 2
    return np.sqrt((gradient**2 * variance).sum(axis=-1)) * (not events.are_estimates)
