"""The cohort-component projection of all draws, as a labelled dataset."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayespop.chunks import chunks
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.life_table import life_table
from bayespop.demography.projector import Movers, advance
from bayespop.errors import InputError
from bayespop.forecasting.rates import Rates, RateSource

_PEOPLE = "persons"
# Name: dimensions after draw and year, type, units, description.
_VARIABLES: dict[str, tuple[tuple[str, ...], type, str, str]] = {
    "population": (("sex", "age"), np.float64, _PEOPLE, "population on 1 January"),
    "births": ((), np.float64, _PEOPLE, "births during the year"),
    "deaths": ((), np.float64, _PEOPLE, "deaths during the year"),
    "immigration": ((), np.float64, _PEOPLE, "immigration during the year"),
    "emigration": ((), np.float64, _PEOPLE, "emigration during the year"),
    "net_migration": ((), np.float64, _PEOPLE, "net migration during the year"),
    "tfr": ((), np.float64, "births per woman", "total fertility rate"),
    "mean_age": ((), np.float64, "years of age", "mean age at childbearing"),
    "e0": (("sex",), np.float64, "years of life", "period life expectancy at birth"),
    "fertility_rate": (("mother_age",), np.float32, "births per woman-year", "fertility rate"),
    "death_rate": (("sex", "age"), np.float32, "deaths per person-year", "central death rate"),
}


@dataclass(frozen=True)
class Start:
    """What all draws share."""

    years: Array
    population: Array
    """(sex, age) on 1 January of the first year."""
    male_share_of_births: float
    mother_ages: Array


def project(
    start: Start, source: RateSource, draws: int, advanced: Callable[[int], None] = lambda _: None
) -> xr.Dataset:
    """Every variable for every year, the last included. `advanced` is told of finished draws."""
    coords = {
        "draw": np.arange(draws),
        "year": start.years,
        "sex": list(SEXES),
        "age": AGES,
        "mother_age": start.mother_ages,
    }
    arrays: dict[str, Array] = {
        name: np.empty([len(coords[dim]) for dim in ("draw", "year", *dims)], dtype)  # type: ignore[arg-type]
        for name, (dims, dtype, _, _) in _VARIABLES.items()
    }
    for at in chunks(draws):
        for name, values in project_chunk(start, source(at)).items():
            arrays[name][at] = values
        advanced(at.stop - at.start)

    dataset = xr.Dataset(
        {
            name: (("draw", "year", *dims), arrays[name], {"units": units, "long_name": about})
            for name, (dims, _, units, about) in _VARIABLES.items()
        },
        coords,
    )
    dataset["age"].attrs["long_name"] = f"completed years of age; {AGES[-1]} is {AGES[-1]} or more"
    return dataset


def project_chunk(start: Start, rates: Rates) -> dict[str, Array]:
    """The variables of the dataset, for the draws of `rates`."""
    table = life_table(rates.death_rate)
    survival_ratio = table.survival_ratio
    population = np.empty_like(rates.death_rate)
    events = {
        name: np.empty(population.shape[:2])
        for name in ("births", "deaths", "immigration", "emigration")
    }
    people = np.broadcast_to(start.population, population[:, 0].shape)
    for year in range(len(start.years)):
        population[:, year] = people
        step = advance(
            people,
            survival_ratio[:, year],
            rates.fertility_rate[:, year],
            start.male_share_of_births,
            Movers.by_cohort(rates.immigration.migrants(year, people)),
            Movers.by_cohort(rates.emigration.migrants(year, people, usual=start.population)),
        )
        people = step.population
        for name, totals in events.items():
            totals[:, year] = getattr(step, name)

    tfr = rates.fertility_rate.sum(axis=-1)
    return events | {
        "population": population,
        "net_migration": events["immigration"] - events["emigration"],
        "tfr": tfr,
        "mean_age": (rates.fertility_rate * (AGES + 0.5)).sum(axis=-1) / tfr,
        "e0": table.e0,
        "fertility_rate": rates.fertility_rate[..., start.mother_ages],
        "death_rate": rates.death_rate,
    }


def require_memory(draws: int, years: int) -> None:
    """Refuse at once a forecast that this machine could never hold."""
    needed = draws * years * len(SEXES) * len(AGES) * 13
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"{draws:,} draws of {years} years need {needed / 1e9:,.0f} GB of memory, more than "
            "this machine has. Ask for fewer draws or years."
        )
