"""A population's standing in the world, and the net migration that goes with it.

One country's gain of migrants is another's loss. So what draws them is not a level of development,
which all reach in time, but a place near the front. It is measured in years of life expectancy.
"""

import numpy as np

from bayespop.data.events import Events
from bayespop.demography.survival import life_expectancy
from bayespop.model.settings import Standing

_YEARS = 10
"""Over which e0 is taken, so that neither chance nor a crisis decides it."""


def level_by_standing(standing: Standing, deaths: Events) -> float:
    """What the last years' e0 adds to the long-run net migration per 1,000 people."""
    rates = deaths.by_age.death_rates()
    last = np.flatnonzero(np.isfinite(rates).all(axis=(1, 2)))[-_YEARS:]
    leaders = standing.leaders + standing.gain * (deaths.years[last].mean() - standing.year)
    behind = leaders - life_expectancy(rates[last].mean(axis=0)).mean()
    return float(np.interp(behind, standing.behind.at, standing.behind.value))
