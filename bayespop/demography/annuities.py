"""Life annuities, from death rates and a yield curve."""

from typing import NamedTuple

import numpy as np

from bayespop.demography.grid import AGES, OPEN_AGE, Array
from bayespop.demography.life_table import life_table


class YieldCurve(NamedTuple):
    """Spot rates, compounded yearly: straight between the rising terms, and flat beyond them."""

    terms: Array
    rates: Array

    def discount(self, years: Array) -> Array:
        """The present value of 1 that is paid after so many years."""
        return (1 + np.interp(years, self.terms, self.rates)) ** -years


def annuities(death_rate: Array, ages: Array, curve: YieldCurve, deferred: int = 0) -> Array:
    """At each of `ages`: the sum over k >= `deferred` of discount(k) l(x + k) / l(x).

    The open group's hazard is constant, so past the curve's last term the sum is geometric.
    """
    alive, stay = life_table(death_rate).survivors, np.exp(-death_rate[..., -1:])
    beyond = np.arange(max(int(np.ceil(curve.terms[-1])), deferred) + 1)
    last: Array = alive[..., -1:] * stay**beyond
    last[..., -1] /= np.maximum(1 - stay[..., 0] / (1 + curve.rates[-1]), 1e-3)
    waited = np.r_[AGES[:-1], OPEN_AGE + beyond][:, None] - ages
    paid = curve.discount(waited) * (waited >= deferred)
    return np.concatenate([alive[..., :-1], last], axis=-1) @ paid / alive[..., ages]
