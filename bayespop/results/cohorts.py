"""Measures of birth cohorts: observed rates up to the data's end, and each path's own after it."""

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.events import ALL_YEARS
from bayespop.data.observations import Observations
from bayespop.data.selection import select
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.results.life_tables import Measure, measure_of_deaths
from bayespop.results.question import BIRTH_YEARS, Question


def cohort_draws(
    dataset: xr.Dataset, observations: Observations, question: Question
) -> xr.DataArray:
    """By (draw, cohort), and then the dimensions of the measure."""
    if question.indicator == "cohort_fertility":
        ages = dataset["mother_age"].to_numpy()
        measure = Measure("fertility_rate", ages, lambda rates: rates.sum(axis=-1), {})
        events = observations.births(ALL_YEARS, (int(ages[0]), int(ages[-1])))
        rates = events.fertility_rates()
    else:
        measure, events = measure_of_deaths(question, observations.lives), observations.deaths()
        rates = events.death_rates()
    at = slice(*(measure.ages[[0, -1]] - events.ages[0] + [0, 1]))
    past = events.years, rates[..., at], at
    ages, end = measure.ages, int(dataset["year"][-1])
    cohorts = np.arange(events.years[0] - ages[0], end - ages[-1])
    if len(cohorts):
        first_draw = _along_cohorts(dataset, measure, *past, cohorts, 1)[0]
        complete = np.isfinite(first_draw.reshape(len(cohorts), -1)).all(axis=1)
    if not (len(cohorts) and complete.any()):
        raise InputError(
            f"No cohort is seen at all the ages needed by {end}. Forecast further ahead."
        )
    try:
        chosen = select(question.cohorts, cohorts[complete], "cohort")
    except InputError as error:
        born = select(question.cohorts, BIRTH_YEARS, "cohort")[0]
        raise InputError(
            f"{error} Those born in {born} need the rates of {born + ages[0]} to "
            f"{born + ages[-1] + 1}. A later --to, or a later first age in --ages, gives more."
        ) from None
    # Cohorts that the data see to the end are the same in every draw.
    values = np.repeat(first_draw[None, chosen - cohorts[0]], dataset.sizes["draw"], axis=0)
    ahead = chosen + ages[-1] >= events.years[-1]
    if ahead.any():
        values[:, ahead] = _along_cohorts(dataset, measure, *past, chosen[ahead], len(values))
    return xr.DataArray(values, {"draw": dataset["draw"], "cohort": chosen, **measure.labels})


def _along_cohorts(
    dataset: xr.Dataset,
    measure: Measure,
    years: Array,
    observed: Array,
    needed: slice,
    cohorts: Array,
    draws: int,
) -> Array:
    """Those born in year c are aged x for half of year c + x and half of the next."""
    ages, earlier = measure.ages, f"earlier_{measure.rate}"
    ahead = dataset[measure.rate].sel(year=slice(years[-1] + 1, None)).variable
    simulated = [dataset[earlier].variable, ahead] if earlier in dataset else [ahead]
    first = min(cohorts[0] + ages[0], years[-1])
    observed = observed[years >= first].astype(ahead.dtype)
    rows = cohorts[:, None] + ages - first

    def of_draws(at: slice) -> Array:
        past = np.broadcast_to(observed, (at.stop - at.start, *observed.shape))
        parts = [past, *(variable[at].to_numpy()[..., needed] for variable in simulated)]
        # (year, age, draw, ...), so that a cohort's cells are picked in whole rows.
        joined = np.concatenate([np.moveaxis(p, (1, -1), (0, 1)) for p in parts])
        along = (joined[rows, ages - ages[0]] + joined[rows + 1, ages - ages[0]]) / 2
        return measure.of(np.moveaxis(along, (0, 1), (1, -1)))

    return in_chunks(of_draws, draws, 100)
