"""The log likelihood of all deaths and its gradient in one pass, for the sampler's use alone.

It repeats `MortalityCurve.rates` and `observe_counts`, in a quarter of their time, where the shapes
of the childhood term and the hump are the same in all years. A test holds the two equal.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op

from bayespop.demography.curves import SENESCENT_PIVOT, accident_hump, childhood_power
from bayespop.demography.grid import Array, Tensor
from bayespop.model.mortality.curve import CURVE_AGES, MortalityCurve
from bayespop.simd import add_scaled, exp, helper, log

_FROM_PIVOT = CURVE_AGES - SENESCENT_PIVOT


def can_fuse(curve: MortalityCurve) -> bool:
    return set("BCEF") <= set(curve.fixed) and curve.settings.overdispersion > 0


def fused_log_likelihood(
    curve: MortalityCurve, path: Tensor, constants: Tensor, count: Tensor, exposure: Tensor
) -> Tensor:
    """Without the terms that do not depend on the rates."""
    p = curve.parameters(path, constants, pt)
    years = curve.fitted_years
    by_year = [pt.log(p["A"]), p["D"], p["G"], p["H"]]
    by_age = [
        childhood_power(CURVE_AGES, p["B"], p["C"], pt),
        accident_hump(CURVE_AGES, p["E"], p["F"], pt),
        *curve.spline(constants),
    ]
    return FusedDeaths()(
        pt.concatenate([part + np.zeros((len(years), 1, 1)) for part in by_year], axis=-1),
        pt.concatenate(by_age, axis=0),
        curve.decades(years),
        count,
        exposure,
        np.array([curve.settings.overdispersion**-2]),
    )[0]


class FusedDeaths(Op):
    """Gives the log likelihood, and its gradient in the first two inputs. Only tapes run it."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [pt.dscalar(), tensors[0].type(), tensors[1].type()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list]) -> None:
        raise NotImplementedError

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        data = [grad_not_implemented(self, i, inputs[i]) for i in range(2, len(inputs))]
        return [cotangents[0] * outputs[1], cotangents[0] * outputs[2], *data]


@helper
def deaths_kernel(
    by_year: Array,
    by_age: Array,
    decades: Array,
    count: Array,
    exposure: Array,
    size: float,
    d_by_year: Array,
    d_by_age: Array,
) -> float:
    """All arrays are flat, in the order (year, sex, 4), (4, sex, age) or (year, sex, age)."""
    ages = len(_FROM_PIVOT)
    cells = 2 * ages
    work = np.zeros((7, ages))
    childhood, senescence, factor, rate, d_odds, d_misfit, logp = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )
    for i in range(len(d_by_age)):
        d_by_age[i] = 0.0
    for row in range(2 * len(decades)):
        log_a, d, g, h = (
            by_year[4 * row],
            by_year[4 * row + 1],
            by_year[4 * row + 2],
            by_year[4 * row + 3],
        )
        at, t = row % 2 * ages, decades[row // 2]
        power, hump, level, trend = (
            by_age[at:],
            by_age[at + cells :],
            by_age[at + 2 * cells :],
            by_age[at + 3 * cells :],
        )
        deaths, people = count[row * ages :], exposure[row * ages :]
        for x in range(ages):
            childhood[x] = exp(log_a * power[x])
        for x in range(ages):
            senescence[x] = exp(h * _FROM_PIVOT[x])
        for x in range(ages):
            factor[x] = exp(level[x] + trend[x] * t)
        for x in range(ages):
            odds = (childhood[x] + d * hump[x] + g * senescence[x]) * factor[x]
            rate[x] = odds / (1 + odds / 2)
        for x in range(ages):
            spread = size + rate[x] * people[x]
            logp[x] += deaths[x] * log(rate[x]) - (deaths[x] + size) * log(spread)
        for x in range(ages):
            expected = rate[x] * people[x]
            d_misfit[x] = size * (deaths[x] - expected) * (1 - rate[x] / 2) / (size + expected)
            d_odds[x] = d_misfit[x] / (childhood[x] + d * hump[x] + g * senescence[x])
        add_scaled(d_by_age, at + cells, d_odds, 0, ages, d)
        add_scaled(d_by_age, at + 2 * cells, d_misfit, 0, ages, 1.0)
        add_scaled(d_by_age, at + 3 * cells, d_misfit, 0, ages, t)
        for x in range(ages):
            childhood[x] *= d_odds[x]
            senescence[x] *= d_odds[x]
        add_scaled(d_by_age, at, childhood, 0, ages, log_a)
        d_log_a = d_d = d_g = d_h = 0.0
        for x in range(ages):
            d_log_a += childhood[x] * power[x]
            d_d += d_odds[x] * hump[x]
            d_g += senescence[x]
            d_h += senescence[x] * _FROM_PIVOT[x]
        for i, slope in enumerate((d_log_a, d_d, d_g, g * d_h)):
            d_by_year[4 * row + i] = slope
    return logp.sum()
