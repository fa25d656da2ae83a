"""Each region's own pattern of moves by sex and age, as for students and the retired."""

import numpy as np
import scipy

from bayespop.data.age_groups import STANDARDS
from bayespop.demography.flows import by_age_reached
from bayespop.demography.grid import AGES, Array
from bayespop.model.departures import FEWEST_PEOPLE, PastDepartures, beyond_noise
from bayespop.model.regions.hierarchy import RegionalHierarchy
from bayespop.model.settings import Departures

_MEMORY = 7
"""The years in which a past year's weight halves."""
_BROAD_AGES = 2.5
_HIGHEST_RATE = 0.6


def pattern_of_moves(hierarchy: RegionalHierarchy) -> PastDepartures:
    """By (region, sex, age reached), without each region's total, which the hierarchy forecasts.

    A region's mean of the years is drawn towards a broad curve over its ages, and that towards the
    nation's, by as much as its years disagree.
    """
    accounts, years = hierarchy.regions.accounts, len(hierarchy.years)
    moved, cohorts = accounts.moved[-years:], by_age_reached(accounts.start[-years:])
    usable, total = ~hierarchy.broken[..., None, None], moved.sum(axis=(2, 3), keepdims=True)
    mobility = _mobility(moved * usable, total * usable, cohorts)
    mobile = mobility * cohorts + 1e-9
    moved = moved - total * mobile / mobile.sum(axis=(2, 3), keepdims=True)
    rates = np.clip(moved / (cohorts + FEWEST_PEOPLE), -_HIGHEST_RATE, _HIGHEST_RATE)

    weights = usable * 0.5 ** (np.arange(years)[::-1, None, None, None] / _MEMORY)
    weights = weights / (weights.sum(axis=0) + 1e-12)
    mean, share = (weights * rates).sum(axis=0), np.minimum((weights**2).sum(axis=0), 0.5)
    errors = (rates - mean) * usable / np.sqrt(1 - share)
    lasting = np.zeros_like(mean)
    for part in (_broad, lambda r: _of_both(r) - _broad(r), lambda r: r - _of_both(r)):
        noise = (part(errors) ** 2).mean(axis=0) * share
        lasting += part(mean) * beyond_noise(part(mean)[None], noise) ** 2
    settings = Departures(
        years=max(years, 3),
        smooth_ages=1.5,
        gain=0.15,
        half_life=2 * hierarchy.settings.half_life,
        size_log_sd=0.3,
    )
    return PastDepartures(settings, lasting, errors, mobility)


def _mobility(moved: Array, total: Array, cohorts: Array) -> Array:
    """(sex, age): the relative rates at which a swing in a region's total shows at each age."""
    usual = STANDARDS["migrants"][AGES] / STANDARDS["population"][AGES]
    swing, people = total - total.mean(axis=0), cohorts.sum(axis=(2, 3), keepdims=True) + 1
    weight = swing / people
    found = (weight * moved).sum(axis=(0, 1)) / ((weight**2 * cohorts).sum(axis=(0, 1)) + 1e-12)
    found = np.maximum(_broad(found), 0) * (AGES < 85)
    return 0.8 * found / (found.mean() + 1e-12) + 0.2 * usual / usual.mean()


def _of_both(rates: Array) -> Array:
    return np.broadcast_to(rates.mean(axis=-2, keepdims=True), rates.shape)


def _broad(rates: Array) -> Array:
    return scipy.ndimage.gaussian_filter1d(_of_both(rates), _BROAD_AGES, mode="nearest")
