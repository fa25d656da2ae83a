"""Scores by sex and single age. A job keeps only quantiles of these: the draws are too many."""

import numpy as np
import xarray as xr

from bayespop.data.events import Events
from bayespop.data.observations import Observations
from bayespop.demography.chance import Chance
from bayespop.demography.grid import AGES, FEMALE, SEXES, Array
from bayespop.demography.lives import Lives
from bayespop.evaluation.backtest.scores import LEVELS
from bayespop.results.statistics import quantile

MEASURES = {
    "population": "Population",
    "death_rate": "Death rate",
    "fertility_rate": "Fertility rate",
}
DIMS = ("measure", "lead", "sex", "age")
_PROBABILITIES = np.arange(1, 40) / 40


def quantiles_by_age(forecast: xr.Dataset, exposure: Array | None = None) -> Array:
    """(measure, lead, sex, age, quantile). The people of a year are those at its end.

    With chance variation, the rates are events over exposure, as observed ones are. A forecast of
    one component alone takes that variation from the last known `exposure`.
    """
    if exposure is not None:
        return _quantiles_of_rates(forecast, exposure)
    years, seed = forecast["year"].to_numpy()[:-1], forecast.attrs.get("chance_seed")
    found = np.empty((len(MEASURES), len(years), len(SEXES), len(AGES), len(_PROBABILITIES)), "f4")
    people, mothers = forecast["population"].variable, forecast["mother_age"].to_numpy()
    for row, year in enumerate(years):
        start, end = np.asarray(people[:, row]), np.asarray(people[:, row + 1])
        rates = np.zeros((len(end), 2, *end.shape[1:]))
        rates[:, 0] = forecast["death_rate"].variable[:, row]
        rates[:, 1, FEMALE, mothers] = forecast["fertility_rate"].variable[:, row]
        if seed:
            exposure = np.maximum(start + end, 1)[:, None] / 2
            chance = Chance(int(seed), np.arange(len(end)), year)
            rates = chance.poisson("observed", rates * exposure) / exposure
        ordered = np.moveaxis(np.concatenate([end[:, None], rates], axis=1), 0, -1).astype(
            "f4", "C"
        )
        ordered.sort()
        found[:, row] = np.stack([quantile(ordered, p) for p in _PROBABILITIES], axis=-1)
    return found


def _quantiles_of_rates(forecast: xr.Dataset, exposure: Array) -> Array:
    years, exposure = forecast["year"].to_numpy()[:-1], np.maximum(exposure, 1)
    shape = len(MEASURES), len(years), len(SEXES), len(AGES), len(_PROBABILITIES)
    found = np.full(shape, np.nan, "f4")
    if "death_rate" in forecast:
        lives = Lives.of(forecast)
        rates, own = forecast["death_rate"], found[1, :, lives.rows, lives.first_age :]
    else:
        first, last = forecast["mother_age"].to_numpy()[[0, -1]]
        rates, own = forecast["fertility_rate"], found[2, :, FEMALE, first : last + 1]
    for row, year in enumerate(years):
        chance = Chance(0, np.arange(len(rates)), year)
        events = chance.poisson("observed", np.asarray(rates.variable[:, row]) * exposure)
        own[row] = np.moveaxis(np.quantile(events / exposure, _PROBABILITIES, axis=0), 0, -1)
    return found


def outcomes_by_age(observations: Observations, years: Array) -> tuple[Array, Array]:
    """(measure, lead, sex, age): the outcome, and what half a person or event would add to it.

    NaN where the data have no value for that single year and age.
    """
    outcome, half = np.full((2, len(MEASURES), len(years), len(SEXES), len(AGES)), np.nan)
    if not observations.only and observations.jump_off_groups is None:
        outcome[0], half[0] = observations.population.reindex(year=years + 1), 0.5
    if observations.only != "fertility":
        own = observations.lives.from_grid
        own(outcome[1])[:], own(half[1])[:] = _rates(observations.deaths(), years)
    if observations.only != "mortality":
        births = observations.births()
        outcome[2][:, FEMALE, births.ages], half[2][:, FEMALE, births.ages] = _rates(births, years)
    return outcome, half


def scores_by_age(quantiles: Array, outcome: Array, half: Array) -> dict[str, Array]:
    """Of the logarithm, with half a person or event added. The CRPS is the mean quantile score."""
    values, seen = np.log(quantiles + half[..., None]), np.log(outcome + half)[..., None]
    # The quantiles are in single precision.
    below, above = values < seen - 1e-6, values > seen + 1e-6
    found = {
        "crps": 2 * ((above - _PROBABILITIES) * (values - seen)).sum(axis=-1) / 40,
        "pit": (below.sum(axis=-1) + (~above).sum(axis=-1) + 1) / 80,
    }
    for level in LEVELS:
        tail = round((100 - level) / 5) - 1
        found[f"coverage_{level}"] = ~(above[..., tail] | below[..., -1 - tail])
    return {f"{name}_by_age": score + 0 * (seen + values)[..., 0] for name, score in found.items()}


def _rates(events: Events, years: Array) -> Array:
    found = np.full((2, len(years), *events.count.shape[1:]), np.nan)
    if events.cell_map is None:
        exposure = np.where(events.exposure > 0, events.exposure, np.nan)
        known = np.isin(events.years, years)
        cells = np.stack([events.count / exposure, 0.5 / exposure])
        found[:, np.isin(years, events.years)] = cells[:, known]
    return found
