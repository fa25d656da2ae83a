"""Survival from two pyramids a year apart, by the variable growth rate method.

L(a) / L(x) = N(a) / N(x) exp(r(x + 1) + ... + r(a)), with r(a) the growth of the age a in the year.
In this discrete form the sum telescopes into the product of the cohorts' survival ratios.
"""

import numpy as np

from bayespop.demography.grid import OPEN_AGE, Array
from bayespop.demography.projector import early_and_late


@np.errstate(all="ignore")
def person_years(start: Array, end: Array, net: Array, births: Array, first_age: int) -> Array:
    """L(a) by (..., sex, age) from `first_age` on: per birth from 0, or else relative to its first.

    `net` migrants are by the age reached, and `births` by (..., sex). The two oldest ages survive
    together, and a cohort with nobody in it ends the table.
    """
    early, late = early_and_late(net)
    before, after = start + early, np.maximum(end - late, 0)
    ratio = np.concatenate(
        [after[..., :1] / births[..., None], after[..., 1:] / before[..., :-1]], -1
    )
    ratio = np.where(np.isfinite(ratio) & (ratio > 0), ratio, 0)
    staying = np.nan_to_num(after[..., -1] / before[..., -2:].sum(axis=-1)).clip(0, 0.9)
    ratio[..., OPEN_AGE] = staying / (1 - staying)
    if first_age:
        ratio[..., first_age] = 1
    return np.cumprod(ratio[..., first_age:], axis=-1)


@np.errstate(all="ignore")
def survival_from(
    start: Array, end: Array, net: Array, births: Array, age: int
) -> tuple[Array, Array]:
    """l(a) / l(`age`) and e(a), for the ages from `age` to the last closed one."""
    lived = person_years(start, end, net, births, max(age - 1, 0))
    alive = (lived[..., :-2] + lived[..., 1:-1]) / 2
    if age:
        lived = lived[..., 1:]
    else:
        alive = np.concatenate([np.ones_like(alive[..., :1]), alive], axis=-1)
    left = np.cumsum(lived[..., ::-1], axis=-1)[..., :0:-1]
    return alive / alive[..., :1], left / alive
