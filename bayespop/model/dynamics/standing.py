"""A population's standing in the world, and the net migration that goes with it.

One country's gain of migrants is another's loss. So what draws them is not a level of development,
which all reach in time, but a place near the front. It is measured in years of life expectancy.
"""

import numpy as np

from bayespop.data.events import Events
from bayespop.demography.survival import life_expectancy
from bayespop.model.settings import Standing


def level_by_standing(standing: Standing, deaths: Events, years: int) -> float:
    """What the e0 of the last `years` adds to the long-run net migration per 1,000 people."""
    rates = deaths.by_age.death_rates()
    last = np.flatnonzero(np.isfinite(rates).all(axis=(1, 2)))[-years:]
    leaders = standing.leaders + standing.gain * (deaths.years[last].mean() - standing.year)
    behind = leaders - life_expectancy(rates[last].mean(axis=0)).mean()
    return float(np.interp(behind, standing.behind.at, standing.behind.value))
