"""Net migration as what births and deaths leave unexplained."""

import numpy as np

from bayespop.demography.grid import Array
from bayespop.demography.life_table import infant_years_lived


def cohort_residual(start: Array, end: Array, deaths: Array, births: Array) -> Array:
    """Net migration during a year, by sex and the age reached at its end.

    `start` and `end` are populations on 1 January and `deaths` are by completed age, all of shape
    (..., sex, age) with an open last age; `births` is (..., sex). The result sums to the change
    in the total, less births, plus deaths.

    The deaths at an age belong to two cohorts, and are shared in proportion to their sizes.
    Infants who die at the mean age a0 were born in the same year with probability 1 - a0.
    """
    # Of the two cohorts at an age, the older is seen at the start and the younger at the end.
    both = start + end
    younger_share = np.divide(end, both, out=np.full(both.shape, 0.5), where=both > 0)
    infant_rate = deaths[..., 0] / np.maximum(both[..., 0] / 2, 1)
    younger_share[..., 0] = 1 - infant_years_lived(infant_rate)

    expected = -deaths * younger_share
    older_survivors = start - deaths * (1 - younger_share)
    expected[..., 0] += births
    expected[..., 1:] += older_survivors[..., :-1]
    expected[..., -1] += older_survivors[..., -1]
    return end - expected
