"""The observed past of several countries, laid out as their forecast with one draw."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.areas import Areas
from bayespop.data.dataset import Data, load
from bayespop.data.events import ALL_YEARS, Events
from bayespop.data.observations import Observations
from bayespop.data.periods import is_middle
from bayespop.demography.grid import Array
from bayespop.demography.projector import total
from bayespop.projection.sums import Accounts, Layout, Sums, accounts
from bayespop.projection.together import labelled

_MOST_YEARS = 75


@np.errstate(invalid="ignore")
def summed_history(
    countries: Mapping[str, Observations], areas: Areas, date: str, mothers: Array
) -> xr.Dataset:
    """NaN where any of a sum's countries is unobserved. Rates of a period stand at its middle."""
    last = max(one.jump_off for one in countries.values())
    first = min(int(one.population["year"][0]) for one in countries.values())
    years = np.arange(max(first, last - _MOST_YEARS), last + 1)
    sums = Sums(layout := Layout(list(countries), areas, mothers))
    for code in layout.order:
        sums.add(code, _accounts(countries[code], years, date, mothers))
    dataset = labelled(sums.found, layout, years)
    for name, dims in {"births": ("mother_age",), "deaths": ("sex", "age")}.items():
        dataset[f"{name}_by_age"] = ("draw", "year", *dims), sums.found[f"{name}_by_age"]
    return dataset


def _accounts(own: Observations, years: Array, date: str, mothers: Array) -> Accounts:
    shift = 0 if own.date == date else 1 if date == "1-july" else -1

    def on_date(values: Array, given: Array) -> Array:
        """Half a year from its own date is the mean of two of its years."""
        found = xr.DataArray(values, {"year": given}, ["year", *"ab"[: values.ndim - 1]])
        return sum(found.reindex(year=years + by).to_numpy() for by in (0, shift))[None] / 2  # type: ignore[index]

    def of(events: Events, rates: Array) -> list[Array]:
        seen = np.where(np.isfinite(rates).reshape(len(rates), -1).all(axis=1), 1, np.nan)
        parts = [
            on_date((part.T * seen).T, events.years)
            for part in (events.count, events.exposure, rates)
        ]
        if events.period is not None:
            parts[2][:, ~np.isin(years, events.years[is_middle(events.period)])] = np.nan
        return parts

    births, deaths = own.births(ALL_YEARS, (int(mothers[0]), int(mothers[-1]))), own.deaths()
    born, women, fertility_rate = of(births, births.fertility_rates())
    died, exposure, death_rate = of(deaths, deaths.death_rates())
    people = on_date(own.filled_population.to_numpy(), own.filled_population["year"].to_numpy())
    found = {"population": people, "births": born.sum(axis=-1), "deaths": total(died)}
    growth = np.diff(total(people), append=np.nan)
    found["net_migration"] = growth - found["births"] + found["deaths"]
    found |= {"births_by_age": born, "deaths_by_age": died}
    return found | accounts(fertility_rate, death_rate, women, exposure)


def as_data(history: xr.Dataset, date: str) -> Data:
    """The sum as one population, whose regions are the countries."""

    def table(name: str) -> pd.DataFrame:
        counts = history[name].isel(draw=0, drop=True).reset_coords(drop=True).dropna("year")
        return (
            counts.to_series().rename("count").reset_index().rename(columns={"mother_age": "age"})
        )

    frames = {kind: table(f"{kind}_by_age") for kind in ("births", "deaths")}
    frames["population"] = table("regional_population")
    return load(frames, population_date=date)
