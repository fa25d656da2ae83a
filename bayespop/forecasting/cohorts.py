"""Measures of birth cohorts: observed rates up to the data's end, and each path's own after it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayespop.chunks import chunks
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.life_table import life_expectancy_from
from bayespop.errors import InputError
from bayespop.forecasting.question import Question
from bayespop.inputs import observations
from bayespop.inputs.data import Data
from bayespop.inputs.selection import select


def cohort_draws(dataset: xr.Dataset, data: Data, question: Question) -> xr.DataArray:
    """By (draw, cohort), and for life expectancy by sex too."""
    if question.indicator == "cohort_fertility":
        values = _fertility(dataset, data)
    else:
        age = select(0 if question.ages is None else question.ages, AGES, "age")
        if len(age) != 1:
            raise InputError(f"'{question.indicator}' is given at one age, such as 0 or 65.")
        values = _life_expectancy(dataset, data, age)
    values = values.dropna("cohort")
    if not values.size:
        raise InputError(
            f"No cohort is seen at all the ages needed by {int(dataset['year'][-1])}. Forecast "
            "further ahead."
        )
    return values.sel(cohort=select(question.cohorts, values["cohort"].to_numpy(), "cohort"))


def _fertility(dataset: xr.Dataset, data: Data) -> xr.DataArray:
    ages = dataset["mother_age"].to_numpy()
    births = observations.births(data, observations.ALL_YEARS, (int(ages[0]), int(ages[-1])))
    cohorts, observed = _cohorts(dataset, births.years, ages), births.fertility_rates()
    parts = _along_cohorts(dataset, "fertility_rate", births.years, observed, cohorts, ages)
    children = np.concatenate([part.sum(axis=-1) for part in parts])
    return xr.DataArray(children, {"draw": dataset["draw"], "cohort": cohorts})


def _life_expectancy(dataset: xr.Dataset, data: Data, age: Array) -> xr.DataArray:
    deaths, ages = observations.deaths(data, observations.ALL_YEARS), AGES[age[0] :]
    cohorts, observed = _cohorts(dataset, deaths.years, ages), deaths.death_rates()
    # The younger ages, padded with zeros, do not enter the result.
    left = [
        life_expectancy_from(np.pad(part, [(0, 0)] * 3 + [(age[0], 0)]), age, np.arange(2))[..., 0]
        for part in _along_cohorts(dataset, "death_rate", deaths.years, observed, cohorts, ages)
    ]
    coords = {"draw": dataset["draw"], "cohort": cohorts, "sex": list(SEXES)}
    return xr.DataArray(np.concatenate(left), coords)


def _cohorts(dataset: xr.Dataset, observed_years: Array, ages: Array) -> Array:
    return np.arange(observed_years[0] - ages[0], int(dataset["year"][-1]) - ages[-1])


def _along_cohorts(
    dataset: xr.Dataset, name: str, years: Array, observed: Array, cohorts: Array, ages: Array
) -> Iterator[Array]:
    """Chunks of (draw, cohort, ..., age).

    Those born in year c are aged x for half of year c + x and half of the next.
    """
    ahead = dataset[name].sel(year=slice(years[-1] + 1, None)).variable
    simulated = [dataset[f"earlier_{name}"].variable] if f"earlier_{name}" in dataset else []
    rows, columns = cohorts[:, None] + ages - years[0], np.arange(-len(ages), 0)
    for at in chunks(dataset.sizes["draw"], 100):
        past = np.broadcast_to(observed.astype(ahead.dtype), (at.stop - at.start, *observed.shape))
        joined = np.concatenate([past, *(a[at].to_numpy() for a in (*simulated, ahead))], axis=1)
        by_age = np.moveaxis(joined, -1, 2)
        yield np.moveaxis((by_age[:, rows, columns] + by_age[:, rows + 1, columns]) / 2, 2, -1)
