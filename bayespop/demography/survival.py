"""The two columns of the life table that a forecast needs millions of, compiled.

`life_table` is their definition, and a test holds them equal to it.
"""

import numpy as np

from bayespop.demography.grid import Array
from bayespop.demography.life_table import HIGHEST_PROBABILITY, infant_years_lived
from bayespop.kernels import kernel

_USUAL_SLOPE = -9.0
"""Of e0 in the logarithm of all rates, where mortality is low. The secant method starts here."""


def life_expectancy(death_rate: Array) -> Array:
    """e0 by (..., sex), from rates by (..., sex, age)."""
    return _columns(death_rate, 0)[0]


def survival(death_rate: Array) -> tuple[Array, Array]:
    """e0, and the survival ratios."""
    return _columns(death_rate, death_rate.shape[-1] + 1)


def with_e0(death_rate: Array, e0: Array) -> Array:
    """The rates (..., sex, age) times the one factor for each sex that gives `e0` (..., sex)."""
    rates, log_factor, gap = death_rate, np.zeros(np.shape(e0)), e0 - life_expectancy(death_rate)
    slope = np.full(gap.shape, _USUAL_SLOPE)
    for _ in range(50):
        if not (far := np.abs(gap) >= 1e-3).any():
            break
        step = np.clip(gap / slope, -1, 1) * far
        log_factor = log_factor + step
        rates = death_rate * np.exp(log_factor).astype(death_rate.dtype)[..., None]
        before, gap = gap, e0 - life_expectancy(rates)
        np.divide(before - gap, step, out=slope, where=far & (before != gap))
    return rates


def _columns(death_rate: Array, ratios: int) -> tuple[Array, Array]:
    *shape, ages = death_rate.shape
    rates = np.require(death_rate, requirements=["C", "W"]).reshape(-1, ages)
    infant_lost = 1 - infant_years_lived(death_rate[..., 0].astype(float)).ravel()
    e0, ratio = np.empty(len(rates)), np.empty((len(rates), ratios))
    _fill(rates, infant_lost, e0, ratio)
    return e0.reshape(shape), ratio.reshape(*shape, ratios)


@kernel
def _fill(rates: Array, infant_lost: Array, e0: Array, ratios: Array) -> None:
    last = rates.shape[1] - 1
    # At each age, the share who survive it, and the years lived in it by each who reaches it.
    surviving, lived = np.empty(last), np.empty(last + 1)
    for row in range(len(rates)):
        rate = rates[row]
        for age in range(last):
            dying = rate[age] / (1 + 0.5 * rate[age])
            dying = HIGHEST_PROBABILITY if dying > HIGHEST_PROBABILITY else dying
            surviving[age], lived[age] = 1 - dying, 1 - 0.5 * dying
        dying = min(rate[0] / (1 + infant_lost[row] * rate[0]), HIGHEST_PROBABILITY)
        surviving[0], lived[0] = 1 - dying, 1 - infant_lost[row] * dying
        lived[last] = 1.0 / rate[last]

        survivors, total = 1.0, lived[0]
        for age in range(last):
            survivors *= surviving[age]
            total += survivors * lived[age + 1]
        e0[row] = total
        if ratios.shape[1]:
            ratio, stay = ratios[row], np.exp(-1.0 * rate[last])
            for age in range(last):
                ratio[age + 1] = surviving[age] * lived[age + 1] / lived[age]
            ratio[0], ratio[last], ratio[last + 1] = lived[0], ratio[last] * (1 - stay), stay
