"""Measures of birth cohorts: observed rates up to the data's end, and each path's own after it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.events import ALL_YEARS
from bayespop.data.observations import Observations
from bayespop.data.selection import select
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.life_table import life_expectancy_from
from bayespop.errors import InputError
from bayespop.results.question import Question


@dataclass(frozen=True)
class _Measure:
    rate: str
    ages: Array
    """The last ones of the rate."""
    years: Array
    observed: Array
    """(year, ..., age)."""
    of: Callable[[Array], Array]
    """From (draw, cohort, ..., age) to (draw, cohort, ...)."""


def cohort_draws(
    dataset: xr.Dataset, observations: Observations, question: Question
) -> xr.DataArray:
    """By (draw, cohort), and for life expectancy by sex too."""
    is_fertility = question.indicator == "cohort_fertility"
    measure = (
        _fertility(dataset, observations)
        if is_fertility
        else _life_expectancy(observations, question)
    )
    ages, end = measure.ages, int(dataset["year"][-1])
    cohorts = np.arange(measure.years[0] - ages[0], end - ages[-1])
    if len(cohorts):
        first_draw = _along_cohorts(dataset, measure, cohorts, 1)[0]
        complete = np.isfinite(first_draw.reshape(len(cohorts), -1)).all(axis=1)
    if not (len(cohorts) and complete.any()):
        raise InputError(
            f"No cohort is seen at all the ages needed by {end}. Forecast further ahead."
        )
    chosen = select(question.cohorts, cohorts[complete], "cohort")
    # Cohorts that the data see to the end are the same in every draw.
    values = np.repeat(first_draw[None, chosen - cohorts[0]], dataset.sizes["draw"], axis=0)
    ahead = chosen + ages[-1] >= measure.years[-1]
    if ahead.any():
        values[:, ahead] = _along_cohorts(dataset, measure, chosen[ahead], len(values))
    coords = {"draw": dataset["draw"], "cohort": chosen}
    return xr.DataArray(values, coords if is_fertility else coords | {"sex": list(SEXES)})


def _fertility(dataset: xr.Dataset, observations: Observations) -> _Measure:
    ages = dataset["mother_age"].to_numpy()
    births = observations.births(ALL_YEARS, (int(ages[0]), int(ages[-1])))
    rates = births.fertility_rates()
    return _Measure("fertility_rate", ages, births.years, rates, lambda part: part.sum(axis=-1))


def _life_expectancy(observations: Observations, question: Question) -> _Measure:
    age = select(0 if question.ages is None else question.ages, AGES, "age")
    if len(age) != 1:
        raise InputError(f"'{question.indicator}' is given at one age, such as 0 or 65.")
    deaths = observations.deaths()
    return _Measure(
        "death_rate",
        AGES[age[0] :],
        deaths.years,
        deaths.death_rates(),
        lambda part: life_expectancy_from(part, age, np.arange(len(SEXES)))[..., 0],
    )


def _along_cohorts(dataset: xr.Dataset, measure: _Measure, cohorts: Array, draws: int) -> Array:
    """Those born in year c are aged x for half of year c + x and half of the next."""
    ages, earlier = measure.ages, f"earlier_{measure.rate}"
    ahead = dataset[measure.rate].sel(year=slice(measure.years[-1] + 1, None)).variable
    simulated = [dataset[earlier].variable, ahead] if earlier in dataset else [ahead]
    first = min(cohorts[0] + ages[0], measure.years[-1])
    observed = measure.observed[measure.years >= first].astype(ahead.dtype)
    rows = cohorts[:, None] + ages - first

    def of_draws(at: slice) -> Array:
        past = np.broadcast_to(observed, (at.stop - at.start, *observed.shape))
        parts = [past, *(variable[at].to_numpy() for variable in simulated)]
        # (year, age, draw, ...), so that a cohort's cells are picked in whole rows.
        joined = np.concatenate([np.moveaxis(p[..., -len(ages) :], (1, -1), (0, 1)) for p in parts])
        along = (joined[rows, ages - ages[0]] + joined[rows + 1, ages - ages[0]]) / 2
        return measure.of(np.moveaxis(along, (0, 1), (1, -1)))

    return in_chunks(of_draws, draws, 100)
