"""A standard schedule on the age groups of some rates, and how deviations from it move."""

import numpy as np

from bayespop.data.io.reading.tidy import span
from bayespop.data.rates import BOTH, Rates
from bayespop.demography.grid import Array
from bayespop.model.rates.settings import Standard

_OPEN_WIDTH = 10
"""Of the ages that stand for an open group, most of whose people are near its start."""


def middle_ages(ends: Array) -> Array:
    first, last = ends.T
    return (first + 1 + np.where(last >= 100, np.minimum(first + _OPEN_WIDTH - 1, last), last)) / 2


def standard_rates(standard: Standard, rates: Rates) -> tuple[Array, Array]:
    """Its years without gaps, and its rates by (year, sex, age group of `rates`), or NaN."""
    given = sorted(map(int, standard.female))
    years = np.arange(given[0], given[-1] + 1)
    table = np.full((len(years), 2, len(standard.ages)), np.nan)
    for year in given:
        table[year - years[0]] = standard.female[str(year)], standard.male[str(year)]
    return years, regrouped(table, standard, rates)


def regrouped(table: Array, standard: Standard, rates: Rates) -> Array:
    """From the standard's (..., sex, age group) to those of `rates`.

    A group takes the mean of the standard's that it overlaps. One that is narrower than those
    takes the standard interpolated to its middle age.
    """
    both = rates.ends, np.array([span(label) for label in standard.ages])
    own, other = (np.column_stack([e[:, 0], 2 * middle_ages(e) - e[:, 0]]) for e in both)
    overlap = np.minimum(own[:, 1:], other[:, 1]) - np.maximum(own[:, :1], other[:, 0])
    is_wide = (overlap == np.diff(other)[:, 0]).any(axis=1, keepdims=True)
    weights = np.where(is_wide, np.maximum(overlap, 0), _interpolation(*map(middle_ages, both)))
    table = table.mean(axis=-2, keepdims=True) if rates.sexes == [BOTH] else table
    return table @ (weights / weights.sum(axis=1, keepdims=True)).T


def pulls(standard: Standard, ends: Array, sexes: Array) -> tuple[Array, Array]:
    """Two matrices over cells with these `ends` of age and `sexes`.

    From a year's deviations, the first gives the distance to the standard, and the second that
    to the deviation of those who are `cohort_lag` years younger.
    """
    middle, younger = middle_ages(ends), np.zeros((len(ends), len(ends)))
    for sex in np.unique(sexes):
        own = sexes == sex
        younger[np.ix_(own, own)] = _interpolation(middle[own] - standard.cohort_lag, middle[own])

    def within(ages: tuple[float, float]) -> Array:
        return ((ends[:, 0] >= ages[0]) & (ends[:, 1] <= ages[1]))[:, None]

    eye = np.eye(len(ends))
    return -eye * within(standard.convergence_ages), (younger - eye) * within(standard.cohort_ages)


def _interpolation(wanted: Array, known: Array) -> Array:
    return np.column_stack([np.interp(wanted, known, one) for one in np.eye(len(known))])
