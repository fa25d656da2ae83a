"""Wars and epidemics: sudden rises of mortality that pass.

One that has passed is left out of the fit of the path. In one that lasts to the end of the data,
every series may leave its path by a shock of its own, and the forecast goes on from the path. New
ones come by chance.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from bayespop.data.events import Events
from bayespop.demography.grid import Array
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.settings import ByLevel, Crises

LEVEL = "A both"
"""The series on which the chance and the size of a crisis depend."""
CRISIS = "crisis"
_LONGEST = 4
_SUDDEN = 3.0
"""The first year's rise, in standard deviations of the yearly changes."""
_LEAST_RISE = 0.05
_FEWEST_CHANGES = 8


def _levels(deaths: Events) -> tuple[Array, Array, float]:
    """The first year of each year or period that was seen, its log mortality at fixed ages less
    the trend, and the sd of the yearly changes. The last years have no say in either."""
    expected = deaths.exposure * deaths.count.sum(axis=0) / (deaths.exposure.sum(axis=0) + 1e-9)
    seen = (deaths.exposure.sum(axis=(1, 2)) > 0) & (deaths.count.sum(axis=(1, 2)) > 0)
    periods = deaths.years if deaths.period is None else deaths.period
    years, member = np.unique(periods[seen], return_inverse=True)
    died, due = (np.bincount(member, a[seen].sum(axis=(1, 2))) for a in (deaths.count, expected))
    level = np.log(died / due)
    earlier = (np.diff(level) / np.diff(years))[: -_LONGEST if deaths.period is None else None]
    earlier = earlier if len(earlier) else np.zeros(1)
    sd = 1.4826 * np.median(np.abs(earlier - np.median(earlier)))
    return years, level - np.median(earlier) * years, sd


def passed_crises(deaths: Events, settings: Crises) -> Array:
    """The years in which mortality stood well above that just before and just after them."""
    years, level, sd = _levels(deaths)
    least = max(settings.least_sds * sd, settings.least_rise)
    struck = np.zeros(len(deaths.years), bool)
    for first in range(1, len(years) - 1):
        for after in range(
            first + 1, np.searchsorted(years, years[first] + settings.longest, "right")
        ):
            if level[first:after].min() - max(level[first - 1], level[after]) > least:
                struck |= (deaths.years >= years[first]) & (deaths.years < years[after])
    return deaths.years[struck]


def future_crises(
    settings: Crises, names: Sequence[str], states: Array, normal: Array, errors: Array
) -> Array:
    """What they add to `states` (draw, year, column), from `normal` numbers by (draw, spell).

    The normal `errors` (draw, 2) give each path its own chance and size.
    A crisis lasts a spell, and the logarithm of its factor is half-normal.
    """
    if not (settings.chance and settings.size):
        return 0 * states
    level = states[:, ::SPELL, names.index(LEVEL)] if LEVEL in names else -np.inf
    chance, size = map(_drawn, (settings.chance, settings.size), (level, level), errors.T)
    rarer = np.minimum(scipy.special.ndtr(-normal) / np.maximum(chance, 1e-300), 1)
    rise = -size * scipy.special.ndtri(rarer / 2)
    struck = np.isin(names, [f"{name} both" for name in settings.struck])
    return rise[:, np.arange(states.shape[1]) // SPELL, None] * struck


def _drawn(curve: ByLevel, level: Array | float, error: Array) -> Array:
    """Log-normal, with the curve's mean and sd at the `level`."""
    points = curve.value, curve.sd or np.zeros(len(curve.at))
    mean, sd = (np.interp(level, np.log(curve.at), values) for values in points)
    variance = np.log1p((sd / np.maximum(mean, 1e-100)) ** 2)
    return mean * np.exp(variance**0.5 * error[:, None] - variance / 2)


def crisis_years(deaths: Events) -> Array:
    """From a sudden rise in the last years, for as long as over a third of it is left."""
    years, level, sd = _levels(deaths)
    if deaths.period is not None or len(years) <= _FEWEST_CHANGES + _LONGEST:
        return years[:0]
    for first in range(len(years) - _LONGEST, len(years)):
        # From the higher of two years, so that the return from a good year is no crisis.
        excess = level[first:] - level[first - 2 : first].max()
        if excess[0] > max(_SUDDEN * sd, _LEAST_RISE):
            return years[first:][np.logical_and.accumulate(excess > excess[0] / 3)]
    return years[:0]
