"""The observed past, laid out as a forecast with one draw, so that the same questions apply."""

import numpy as np
import xarray as xr

from bayespop.data.events import ALL_YEARS
from bayespop.data.observations import Observations
from bayespop.data.periods import is_middle
from bayespop.data.regions import Regions
from bayespop.demography.grid import AGES, SEXES
from bayespop.demography.life_table import life_table


def history(
    observations: Observations, mother_ages: tuple[int, int], migrants: xr.DataArray
) -> xr.Dataset:
    """NaN where unobserved. `migrants` (year, flow) are the gross flows, or the net one."""
    births = observations.births(ALL_YEARS, mother_ages)
    deaths = observations.deaths()
    fertility = xr.DataArray(
        births.fertility_rates(), {"year": births.years, "mother_age": births.ages}
    )
    by_sex = {"year": deaths.years, "sex": list(SEXES)}
    mortality = xr.DataArray(deaths.death_rates(), by_sex | {"age": AGES})
    # A period's mean stands at its middle year.
    fertility, mortality = (
        rates
        if events.period is None
        else rates.where(rates["year"].copy(data=is_middle(events.period)))
        for rates, events in ((fertility, births), (mortality, deaths))
    )
    tfr = fertility.sum("mother_age", skipna=False)
    e0 = xr.DataArray(life_table(mortality.to_numpy()).e0, by_sex)
    flows = {str(flow): migrants.sel(flow=flow, drop=True) for flow in migrants["flow"].to_numpy()}
    variables = {
        "population": observations.population,
        "births": tfr * 0 + births.count.sum(axis=1),
        "deaths": e0.sum("sex", skipna=False) * 0 + deaths.count.sum(axis=(1, 2)),
        "tfr": tfr,
        "mean_age": (fertility * (births.ages + 0.5)).sum("mother_age") / tfr,
        "e0": e0,
        "fertility_rate": fertility,
        "death_rate": mortality,
    }
    variables |= {
        "births_by_age": fertility * 0 + births.count,
        "deaths_by_age": mortality * 0 + deaths.count,
        "net_migration_by_age": observations.net_residual(),
    }
    if len(flows) == 1:
        variables["net_migration"] = flows.popitem()[1]
    else:
        variables |= flows | {"net_migration": flows["immigration"] - flows["emigration"]}
    years = np.concatenate([values["year"] for values in variables.values()])
    years = np.arange(years.min(), years.max() + 1)
    aligned = {name: values.reindex(year=years) for name, values in variables.items()}
    return xr.Dataset(aligned).expand_dims(draw=[0])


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
    variables = {"population": people, "total": total, "births": births, "deaths": deaths}
    variables |= {"net_migration": net, "tfr": total * np.nan, "e0": people.sum("age") * np.nan}
    named = {f"regional_{name}": one.expand_dims(draw=[0]) for name, one in variables.items()}
    return past.assign(named).assign_coords(forecast["region"].coords)
