"""Measures of birth cohorts: observed rates up to the data's end, and each path's own after it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayespop.components.posterior import chunks
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.life_table import life_table
from bayespop.errors import InputError
from bayespop.inputs import observations
from bayespop.inputs.data import Data
from bayespop.inputs.settings import Window

_ALL_YEARS = Window(years=10_000)


def cohort_fertility(dataset: xr.Dataset, data: Data) -> xr.DataArray:
    """Children per woman by (draw, cohort), for the cohorts seen at every age of childbearing."""
    ages = dataset["mother_age"].to_numpy()
    births = observations.births(data, _ALL_YEARS, (int(ages[0]), int(ages[-1])))
    seen = births.exposure > 0
    rates = births.count / np.where(seen, births.exposure, np.inf)
    observed = np.where(seen.mean(axis=1, keepdims=True) > 0.5, rates, np.nan)
    cohorts = _cohorts(dataset, births.years, ages)
    parts = _along_cohorts(dataset, "fertility_rate", births.years, observed, cohorts, ages)
    return _labelled([part.sum(axis=-1) for part in parts], cohorts, dataset)


def cohort_life_expectancy(dataset: xr.Dataset, data: Data, sex: str, age: int) -> xr.DataArray:
    """The years left at `age` by (draw, cohort), for the cohorts seen from then to the open age."""
    deaths, ages = observations.deaths(data, _ALL_YEARS), AGES[age:]
    cohorts, results = _cohorts(dataset, deaths.years, ages), []
    for part in _along_cohorts(
        dataset, "death_rate", deaths.years, deaths.death_rates(), cohorts, ages
    ):
        # Younger ages do not enter the result.
        rates = np.pad(part, [(0, 0)] * 3 + [(age, 0)])
        results.append(life_table(rates).life_expectancy[..., SEXES.index(sex), age])
    return _labelled(results, cohorts, dataset)


def _cohorts(dataset: xr.Dataset, observed_years: Array, ages: Array) -> Array:
    return np.arange(observed_years[0] - ages[0], int(dataset["year"][-1]) - ages[-1])


def _along_cohorts(
    dataset: xr.Dataset, name: str, years: Array, observed: Array, cohorts: Array, ages: Array
) -> Iterator[Array]:
    """Chunks of (draw, cohort, ..., age).

    Those born in year c are aged x for half of year c + x and half of the next.
    """
    ahead = dataset[name].isel(year=dataset["year"].to_numpy() > years[-1])
    simulated = [dataset[f"earlier_{name}"]] if f"earlier_{name}" in dataset else []
    rows, columns = cohorts[:, None] + ages - years[0], np.arange(-len(ages), 0)
    for at in chunks(dataset.sizes["draw"], 250):
        past = np.broadcast_to(observed, (at.stop - at.start, *observed.shape))
        joined = np.concatenate([past, *(a[at].to_numpy() for a in (*simulated, ahead))], axis=1)
        by_age = np.moveaxis(joined, -1, 2)
        yield np.moveaxis((by_age[:, rows, columns] + by_age[:, rows + 1, columns]) / 2, 2, -1)


def _labelled(parts: list[Array], cohorts: Array, dataset: xr.Dataset) -> xr.DataArray:
    values = xr.DataArray(np.concatenate(parts), {"cohort": cohorts}, ("draw", "cohort"))
    values = values.dropna("cohort")
    if not values.size:
        raise InputError(
            f"No cohort is seen at all the ages needed by {int(dataset['year'][-1])}. Forecast "
            "further ahead."
        )
    return values
