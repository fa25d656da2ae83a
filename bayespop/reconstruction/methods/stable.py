"""Stable populations: Lotka's equation, and the one that is nearest to a pyramid."""

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import logsumexp

from bayespop.demography.grid import AGES, FEMALE, Array
from bayespop.demography.life_table import life_table
from bayespop.reconstruction.methods.family import Family

GROWTH_RATES = (-0.08, 0.08)


def lotka_r(ages: Array, daughters: Array) -> float:
    """The r at which the `daughters` that a newborn girl will have at exact `ages` are worth 1."""
    return brentq(lambda r: logsumexp(-r * ages, b=daughters), -5, 5, xtol=1e-14)


def stable_pyramid(family: Family, r: Array | float, level: Array | float) -> Array:
    """(..., sex, age) on 1 January, for each birth of the year that then starts.

    The projector carries it into exactly exp(r) times itself.
    """
    ratio = life_table(family.death_rates(level)).survival_ratio
    ratio = ratio * np.exp(-np.asarray(r))[..., None, None]
    people = np.cumprod(ratio[..., :-1], axis=-1) * family.newborn[:, None]
    people[..., -1] /= np.maximum(1 - ratio[..., -1], 1e-3)
    return people


def describe(family: Family, r: float, level: float) -> dict[str, float]:
    """Birth and death rates are per person-year, and the mothers' ages are the family's."""
    person_years = stable_pyramid(family, r, level).sum() * (np.expm1(r) / r if r else 1)
    daughters = life_table(family.death_rates(level)).person_years[FEMALE] * family.fertility
    daughters *= family.newborn[FEMALE]
    tfr = 1 / (daughters @ np.exp(-r * (AGES + 0.5)))
    return {
        "r": r,
        "nrr": tfr * daughters.sum(),
        "tfr": tfr,
        "birth_rate": 1 / person_years,
        "death_rate": 1 / person_years - r,
        "e0": float(family.e0(level)),
    }


def nearest(
    family: Family, pyramid: Array, r: float | None, level: float | None
) -> tuple[float, float, float]:
    """r and the level, where not given, and the largest gap that is left in a cumulated share.

    Each sex's shares are cumulated, so that heaping at round ages does little harm.
    """

    def cumulated(people: Array) -> Array:
        return (people.cumsum(axis=-1) / people.sum(axis=-1, keepdims=True)).ravel()

    given = np.array([r, level], dtype=float)
    free, observed = np.isnan(given), cumulated(pyramid)

    def gaps(values: Array) -> Array:
        given[free] = values
        return cumulated(stable_pyramid(family, *given)) - observed

    bounds = np.array([GROWTH_RATES, family.levels])[free].T
    best = np.empty(0)
    if free.any():
        # The gaps have kinks at the tables, so each table is tried as a start.
        starts = [np.array([0.01, table + 0.1])[free] for table in range(len(family.log_rates))]
        options = {"x_scale": np.array([0.01, 1])[free], "gtol": 1e-14, "xtol": 1e-12}
        fits = [least_squares(gaps, start, bounds=bounds, **options) for start in starts]
        best = min(fits, key=lambda fit: fit.cost).x
    misfit = float(np.abs(gaps(best)).max())
    return float(given[0]), float(given[1]), misfit
