"""The observed past, laid out as a forecast with one draw, so that the same questions apply."""

import numpy as np
import xarray as xr

from bayespop.data.events import ALL_YEARS, Events
from bayespop.data.observations import Observations
from bayespop.data.periods import is_middle
from bayespop.data.regions import Regions
from bayespop.demography.grid import Array
from bayespop.demography.life_table import life_table
from bayespop.demography.lives import Lives


def history(
    observations: Observations, mother_ages: tuple[int, int], migrants: xr.DataArray | None = None
) -> xr.Dataset:
    """NaN where unobserved. `migrants` (year, flow) are the gross flows, or the net one."""
    variables: dict[str, xr.DataArray] = {}
    if observations.only != "mortality":
        variables |= _of_births(observations.births(ALL_YEARS, mother_ages))
    if observations.only != "fertility":
        variables |= _of_deaths(observations.deaths(), observations.lives)
    if migrants is not None:
        flows = {str(f): migrants.sel(flow=f, drop=True) for f in migrants["flow"].to_numpy()}
        variables["population"] = observations.population
        variables["net_migration_by_age"] = observations.net_residual()
        if len(flows) == 1:
            variables["net_migration"] = flows.popitem()[1]
        else:
            variables |= flows | {"net_migration": flows["immigration"] - flows["emigration"]}
    years = np.concatenate([values["year"] for values in variables.values()])
    years = np.arange(years.min(), years.max() + 1)
    aligned = {name: values.reindex(year=years) for name, values in variables.items()}
    attrs = {"only": observations.only} if observations.only else {}
    return xr.Dataset(aligned, attrs=attrs).expand_dims(draw=[0])


def _of_births(births: Events) -> dict[str, xr.DataArray]:
    rates = _labelled(births, births.fertility_rates(), mother_age=births.ages)
    tfr = rates.sum("mother_age", skipna=False)
    return {
        "births": tfr * 0 + births.count.sum(axis=1),
        "tfr": tfr,
        "mean_age": (rates * (births.ages + 0.5)).sum("mother_age") / tfr,
        "fertility_rate": rates,
        "births_by_age": rates * 0 + births.count,
    }


def _of_deaths(deaths: Events, lives: Lives) -> dict[str, xr.DataArray]:
    rates = _labelled(deaths, deaths.death_rates(), sex=list(lives.sexes), age=deaths.ages)
    left = lives.expectancy(life_table(lives.on_grid(rates.to_numpy())).e0)
    e0 = rates.isel(age=0, drop=True).copy(data=left)
    return {
        "deaths": e0.sum("sex", skipna=False) * 0 + deaths.count.sum(axis=(1, 2)),
        f"e{lives.first_age}": e0,
        "death_rate": rates,
        "deaths_by_age": rates * 0 + deaths.count,
    }


def _labelled(events: Events, rates: Array, **labels: Array | list) -> xr.DataArray:
    """A period's mean stands at its middle year."""
    found = xr.DataArray(rates, {"year": events.years, **labels})
    if events.period is None:
        return found
    return found.where(found["year"].copy(data=is_middle(events.period)))


def places(forecast: xr.Dataset) -> dict[str, xr.Variable]:
    """The coordinates of its regions and their areas."""
    return {
        str(k): v.variable for k, v in forecast.coords.items() if {"region", "area"} & {*v.dims}
    }


def with_regional_history(past: xr.Dataset, regions: Regions, forecast: xr.Dataset) -> xr.Dataset:
    """With the populations and events of the `forecast`'s regions."""
    accounts, dims = regions.accounts, ("year", "region", "sex", "age")
    counted = past["population"].notnull().any(["draw", "sex", "age"])
    people = xr.DataArray(regions.population, {"year": regions.years}, dims).reindex(
        year=past["year"]
    )
    people = people.where(counted)
    births, deaths = (
        xr.DataArray(events, {"year": accounts.years}, dims[:2]).reindex(year=past["year"])
        for events in (accounts.births, accounts.deaths)
    )
    total = people.sum(["sex", "age"], skipna=False)
    net = total.shift(year=-1) - total - births + deaths
    international, transitions = (
        xr.DataArray(one, {"year": accounts.years}, dims[:2]).reindex(year=past["year"])
        for one in (accounts.international, accounts.transited)
    )
    net -= transitions
    variables = {"population": people, "total": total, "births": births, "deaths": deaths}
    variables |= {"net_migration": net, "tfr": total * np.nan, "e0": people.sum("age") * np.nan}
    later = {"international_migration": international, "transitions": transitions}
    later["relative_mortality"] = variables["e0"]
    variables |= {name: one for name, one in later.items() if f"regional_{name}" in forecast}
    named = {f"regional_{name}": one.expand_dims(draw=[0]) for name, one in variables.items()}
    named["regional_fertility_tilt"] = xr.DataArray(np.zeros(len(regions.labels)), dims="region")
    return past.assign(named).assign_coords(places(forecast))
