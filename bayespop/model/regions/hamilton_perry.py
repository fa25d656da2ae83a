"""The planners' usual method (Hamilton and Perry 1962), as a benchmark."""

import numpy as np

from bayespop.data.regions import Regions
from bayespop.demography.grid import AGES, FEMALE, Array
from bayespop.errors import InputError

STEP = 5
GROUP_STARTS = np.arange(0, 86, STEP)
GROUP_OF_AGE = np.minimum(AGES // STEP, len(GROUP_STARTS) - 1)
_MOTHERS = slice(3, 9)


def in_groups(people: Array) -> Array:
    """Five-year groups to 85+."""
    return np.add.reduceat(people, GROUP_STARTS, axis=-1)


def hamilton_perry_shares(regions: Regions, years: int) -> Array:
    """(year, region, sex, age): each region's share of the nation, straight between the steps.

    The last five years' cohort-change ratios and the last child-woman ratios are held.
    """
    if len(regions.years) <= STEP or np.isnan(regions.population[-1 - STEP]).any():
        raise InputError(
            f"Hamilton-Perry needs the regions' populations of {regions.years[-1] - STEP}."
        )
    before, people = in_groups(regions.population[[-1 - STEP, -1]]) + 1e-6
    change, children = people[..., 1:] / _older(before), people[..., 0] / _women(people)
    shares = []
    for _ in range(years // STEP + 2):
        shares.append(people / people.sum(axis=0))
        people = np.concatenate([people[..., :1], _older(people) * change], axis=-1)
        people[..., 0] = children * _women(people)
    step, part = np.divmod(np.arange(years), STEP)
    first, last = np.array(shares)[step], np.array(shares)[step + 1]
    return (first + (last - first) * part[:, None, None, None] / STEP)[..., GROUP_OF_AGE]


def _older(groups: Array) -> Array:
    aged = groups[..., :-1].copy()
    aged[..., -1] += groups[..., -1]
    return aged


def _women(groups: Array) -> Array:
    return groups[:, FEMALE, _MOTHERS].sum(axis=-1, keepdims=True)
