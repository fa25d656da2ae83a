"""What the population alone says about the events of each year or period.

Arrays are by the (region, year, sex, 1) of the events' grid, and NaN where it says nothing.
"""

from collections.abc import Mapping

import numpy as np

from bayespop.data.check.grid import Grid, band_sums, regions_in
from bayespop.demography.grid import AGES, Array

OLD_AGE = 60
"""From which a cohort shrinks by deaths far more than it changes by migration."""


def implied_births(births: Grid, people: Grid | None) -> Array:
    """The children at a period's end who were born in it, or the growth of their age group."""
    start, end = _ends(births, people)
    length = births.lengths[:, None, None]
    born = _where(end, length > AGES)
    if people is None:
        return born
    at = np.minimum(
        np.searchsorted(people.years, births.years + births.lengths), len(people.years) - 1
    )
    is_exact = people.starts[at, births.lengths][:, None, None]
    return np.where(is_exact, born, _where(end, AGES < 10) - _where(start, length + AGES < 10))


def children_left(births: Grid, people: Grid | None) -> Array:
    """The share of those under five at a period's start who are still there at its end."""
    start, end = _ends(births, people)
    age_before = AGES - births.lengths[:, None, None]
    return (_where(end, (age_before >= 0) & (age_before < 5)) + 1) / (_where(start, AGES < 5) + 1)


def implied_old_deaths(deaths: Grid, people: Grid | None, age: int = OLD_AGE) -> Array:
    """By how many the cohorts that were of `age` and over have shrunk."""
    start, end = _ends(deaths, people)
    return _where(start, age <= AGES) - _where(end, age + deaths.lengths[:, None, None] <= AGES)


def implied_migration(migrants: Grid, grids: Mapping[str, Grid]) -> tuple[Array, Array]:
    """Of both sexes: the growth less births plus deaths, and the nearest population."""
    people = grids.get("population")
    start, end = (one.sum(axis=(2, 3), keepdims=True) for one in _ends(migrants, people))
    net = end - start
    for kind, sign in (("births", -1), ("deaths", 1)):
        net = (
            net
            + sign * _nearest_totals(migrants, grids.get(kind)) * migrants.lengths[:, None, None]
        )
    return net, _nearest_totals(migrants, people)


def _where(people: Array, ages: Array) -> Array:
    return np.where(ages, people, 0).sum(axis=-1, keepdims=True)


def _ends(events: Grid, people: Grid | None) -> tuple[Array, Array]:
    """People by single age at each period's start and end, if its territory stayed the same."""
    if people is None:
        unknown = np.full((*events.values.shape[:3], len(AGES)), np.nan)
        return unknown, unknown
    regions, ends, territories = regions_in(people, events)[:, None], [], []
    for years in (events.years, events.years + events.lengths):
        at = np.minimum(np.searchsorted(people.years, years), len(people.years) - 1)
        counted = people.values[regions, at]
        counted = counted if events.by_sex else counted.sum(axis=2, keepdims=True)
        ends.append(np.where((people.years[at] == years)[:, None, None], counted, np.nan))
        territories.append(people.territory[regions, at])
    return ends[0], np.where(np.equal(*territories)[..., None, None], ends[1], np.nan)


def _nearest_totals(grid: Grid, other: Grid | None) -> Array:
    """For one year. Births and deaths change so slowly that a near year's serve for migration."""
    if other is None:
        return np.full((*grid.values.shape[:2], 1, 1), np.nan)
    totals = band_sums(other.counts, (0,)).sum(axis=2, keepdims=True) / other.lengths[:, None, None]
    at = np.abs(other.years + (other.lengths - 1) / 2 - grid.years[:, None]).argmin(axis=1)
    regions = regions_in(other, grid)
    return np.where(regions[:, None, None, None] >= 0, totals[regions][:, at], np.nan)
