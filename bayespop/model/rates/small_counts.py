"""Rates of few events, whose logarithm or logit is far from normal, and infinite at zero.

As in the scoring of a generalised linear model, the link is linearised at a pilot rate. Where
events are many, or a cell never touches a bound, the pilot is the rate itself.
"""

import numpy as np
import pandas as pd

from bayespop.demography.grid import Array

_WINDOW = 7
"""The years over which the nation's rate is smoothed, to have a point to linearise at."""


def pilot_rates(rates: Array, people: Array, is_share: bool, few_events: float) -> Array:
    """Strictly inside the bounds. All are by (area, year, cell), and the nation comes first."""
    people = np.where(np.isnan(rates), np.nan, np.maximum(people, 1))
    events = people * rates
    rarer = np.minimum(events, people - events) if is_share else events
    # What one event adds, which in a survey or in costs is not 1, is the least that was seen.
    one = np.where(rarer > 0, rarer, np.inf).min(axis=(0, 1))
    one = np.where((rarer == 0).any(axis=(0, 1)), one, 0)
    few = few_events * one

    def drawn_to(expected: Array, at: slice) -> Array:
        many = people[at] * expected * (1 - expected * is_share)
        return (many * rates[at] + few * expected) / (many + few)

    def around(values: Array) -> Array:
        return pd.DataFrame(values).rolling(_WINDOW, 1, center=True).sum().to_numpy()

    smooth = (around(events[0]) + one / 2) / (around(people[0]) + one * is_share)
    nation = drawn_to(smooth, slice(1))

    def ratio(own: Array, expected: Array) -> Array:
        sums = (np.nansum(part + 0 * expected, axis=1, keepdims=True) for part in (own, expected))
        return np.divide(*(total + few + 1e-9 for total in sums))

    expected = people[1:] * nation
    above = nation * ratio(events[1:], expected)
    if is_share:
        above /= above + (1 - nation) * ratio((people - events)[1:], people[1:] - expected)
    return np.concatenate([nation, drawn_to(above, slice(1, None))])


def with_mean_kept(sd: Array, normals: Array, rates: Array, is_share: bool) -> Array:
    """Noise of about that `sd` on the link's scale, which leaves the mean of the `rates` as it is.

    The rate, and for a share also its complement, get log-normal factors with a mean of 1.
    """
    share = rates * is_share
    own, other = np.log1p((sd * (1 - share)) ** 2), np.log1p((sd * share) ** 2)
    return (np.sqrt(own) + np.sqrt(other)) * normals - (own - other) / 2
