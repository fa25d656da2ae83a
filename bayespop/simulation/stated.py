"""Meeting stated values exactly. Conditioning leaves only a little to do: the curves' misfit, the
chance in the numbers of migrants, and the error of its last step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayespop.demography.grid import AGES, Array
from bayespop.demography.lives import Lives
from bayespop.demography.survival import life_expectancy
from bayespop.model.beliefs import age_and_sex

_STEPS, _NEAR_ENOUGH = 30, 2e-4


def as_stated(rates: dict[str, Any], stated: Mapping[str, Array], lives: Lives) -> dict[str, Any]:
    """One component's `rates`. `stated` are by (draw, year), and NaN where nothing is."""
    if "fertility_rate" in rates:
        factor = np.nan_to_num(stated["tfr"] / rates["fertility_rate"].sum(axis=-1), nan=1)
        return rates | {"fertility_rate": rates["fertility_rate"] * factor[..., None]}
    if "death_rate" not in rates:
        return rates | {"stated_migrants": stated}
    death_rate, until = rates["death_rate"].copy(), dict.fromkeys(lives.sexes, len(AGES))
    ends = {sex: np.full(death_rate.shape[1], end) for sex, end in until.items()}
    # From the oldest age down. Each moves the rates up to the next age that is stated.
    for name in sorted(stated, key=age_and_sex, reverse=True):
        (age, sex), known = age_and_sex(name), np.isfinite(stated[name][0])
        row = lives.sexes.index(sex)
        if known.any():
            moved = (age <= AGES) & (ends[sex][known, None] > AGES)
            on_grid = lives.on_grid(death_rate[:, known]) * (age <= AGES)
            factor = _factor(on_grid, moved, lives.rows.start + row, stated[name][:, known] + age)
            death_rate[:, known, row] *= factor[..., lives.first_age :]
            ends[sex][known] = age
    return rates | {"death_rate": death_rate}


def _factor(rates: Array, moved: Array, sex: int, e0: Array) -> Array:
    """(draw, year, age): on the rates of the `moved` ages, by the secant method."""

    def gap_at(log_factor: Array) -> tuple[Array, Array]:
        factor = np.where(moved, np.exp(log_factor).astype(rates.dtype)[..., None], 1)
        return factor, e0 - life_expectancy(rates * factor[:, :, None])[..., sex]

    log_factor, slope = np.zeros(e0.shape), np.full(e0.shape, -8.0)
    factor, gap = gap_at(log_factor)
    for _ in range(_STEPS):
        if not (far := np.abs(gap) > _NEAR_ENOUGH).any():
            break
        step, before = np.clip(gap / slope, -0.5, 0.5) * far, gap
        factor, gap = gap_at(log_factor := log_factor + step)
        np.divide(before - gap, step, out=slope, where=far & (before != gap))
    return factor
