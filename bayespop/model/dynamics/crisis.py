"""A sudden rise of mortality near the end of the data, which nothing later shows to have passed.

Such rises, from epidemics or war, mostly do pass. So in those years every series may leave its
path by a shock of its own, and the forecast goes on from the path.
"""

import numpy as np

from bayespop.data.events import Events
from bayespop.demography.grid import Array

CRISIS = "crisis"
_LONGEST = 4
_SUDDEN = 3.0
"""The first year's rise, in standard deviations of the yearly changes."""
_LEAST_RISE = 0.05
_FEWEST_CHANGES = 8


def crisis_years(deaths: Events) -> Array:
    """From a sudden rise in the last years, for as long as over a third of it is left."""
    exposure = deaths.exposure.sum(axis=(1, 2))
    expected = deaths.exposure * deaths.count.sum(axis=0) / (deaths.exposure.sum(axis=0) + 1e-9)
    seen = (exposure > 0) & (deaths.count.sum(axis=(1, 2)) > 0)
    years = deaths.years[seen]
    if deaths.period is not None or len(years) <= _FEWEST_CHANGES + _LONGEST:
        return years[:0]
    level = np.log(deaths.count[seen].sum(axis=(1, 2)) / expected[seen].sum(axis=(1, 2)))
    earlier = (np.diff(level) / np.diff(years))[:-_LONGEST]
    level -= np.median(earlier) * years
    sd = 1.4826 * np.median(np.abs(earlier - np.median(earlier)))
    for first in range(len(years) - _LONGEST, len(years)):
        # From the higher of two years, so that the return from a good year is no crisis.
        excess = level[first:] - level[first - 2 : first].max()
        if excess[0] > max(_SUDDEN * sd, _LEAST_RISE):
            return years[first:][np.logical_and.accumulate(excess > excess[0] / 3)]
    return years[:0]
