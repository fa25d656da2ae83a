"""The likelihood of `Series`, with the levels and the trends integrated out.

Changes between a cell's successive values do not depend on its unknown level. They are rotated
into contrasts that are exactly independent at reference sizes, and are taken to be so at others.
Each contrast's variance is exact at any sizes, and a sum of terms that are worked out once.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from bayespop.chunks import side_by_side
from bayespop.demography.grid import Array, Tensor
from bayespop.model.priors import Values
from bayespop.model.rates.series import Series

TERMS = ("shock_sd", "cell_sd", "noise_sd", "level_sd")
_BLOCK = 600
"""The most values that are rotated together, which takes time as their cube."""
MOST_BLOCKS = 24
"""So many blocks fix the few sizes well. The filter uses all values."""


@dataclass(frozen=True)
class Contrasts:
    values: Array
    """(contrast, series): of the values, and then of any regressors."""
    terms: Array
    """(contrast, term): the variance for each unit of the square of a size in `TERMS`."""
    lags: Array
    """(contrast, lag): the same for each unit of the trend's autocovariance."""

    @classmethod
    def of(
        cls, series: Series, reference: Values, most: int = MOST_BLOCKS, regressors: Any = ()
    ) -> "Contrasts":
        """Blocks of neighbouring ages in one unit are taken as independent."""
        by_age, blocks = np.argsort(series.ages, kind="stable"), []
        for unit, seen in enumerate(np.isfinite(series.values)):
            if seen.any():
                parts = np.array_split(by_age, -(-seen.sum() // _BLOCK))
                blocks += [(unit, cells) for cells in parts]
        chosen = np.unique(np.linspace(0, len(blocks) - 1, min(most, len(blocks))).round())
        columns = np.stack([series.values, *regressors], axis=-1)
        empty = (np.zeros((0, n)) for n in (columns.shape[-1], len(TERMS), len(series.years)))
        rotated = partial(_rotated, series, reference, columns)
        found = side_by_side(lambda i: rotated(*blocks[int(i)]), chosen)
        return cls(*map(np.concatenate, zip(empty, *found, strict=True)))

    def variances(self, sizes: Values) -> Array:
        return variances(self.terms, self.lags, sizes, self.lags.shape[1])

    def less(self, coefficients: Array) -> "Contrasts":
        """Of the values less so much of each regressor."""
        return replace(self, values=self.values @ np.r_[1, -coefficients][:, None])

    def log_likelihood(self, sizes: Values) -> float:
        spread = self.variances(sizes)
        return -(self.values[:, 0] ** 2 / spread + np.log(spread)).sum() / 2


def variances(terms: Tensor, lags: Tensor, sizes: Values, years: int, xp: Any = np) -> Tensor:
    """Of the contrasts."""
    total = sizes["trend_sd"] ** 2 * (lags @ xp.exp(xp.log(sizes["phi"]) * np.arange(years)))
    for i, name in enumerate(TERMS):
        if name in sizes:
            total = total + sizes[name] ** 2 * terms[:, i]
    return total


def _rotated(
    series: Series, sizes: Values, columns: Array, unit: int, cells: Array
) -> tuple[Array, Array, Array]:
    cell, year = np.nonzero(np.isfinite(series.values[unit][:, cells]).T)
    spell, times = series.breaks.cumsum()[year], np.arange(len(series.years))
    follows = np.r_[False, (np.diff(cell) == 0) & (np.diff(spell) == 0)][: len(cell)]
    is_first = ~follows & (spell == 0) & series.is_centred
    at = np.flatnonzero(follows | is_first)
    if not len(at):
        return (
            np.zeros((0, columns.shape[-1])),
            np.zeros((0, len(TERMS))),
            np.zeros((0, len(times))),
        )
    eye = np.eye(len(cell))
    changes = eye[at] - eye[at - 1] * follows[at, None]
    own, scale = cells[cell[at]], series.scale[unit]
    spanned = (times > (year[at - 1] * follows[at])[:, None]) & (times <= year[at, None])
    spanned = spanned * scale[own, None]

    noise = changes * series.noise[unit, year, cells[cell]]
    noise, pairs, apart = noise @ noise.T, np.ix_(own, own), np.abs(times[:, None] - times)
    trend = spanned @ sizes["phi"] ** apart @ spanned.T
    terms = [
        series.kernel[pairs] * (spanned @ series.momentum**apart @ spanned.T),
        (own[:, None] == own) * (spanned @ spanned.T),
        noise,
        series.first_levels[pairs] * np.outer(is_first[at], is_first[at]),
    ]
    lasting = sizes["trend_sd"] ** 2 * series.kernel[pairs] * trend
    lasting += sum(sizes.get(name, 0) ** 2 * terms[i] for i, name in enumerate(TERMS) if i != 2)
    basis = scipy.linalg.eigh(lasting, noise)[1].T

    # (contrast, cell, year): the weight of each year's trend, and then of its independent parts.
    weights = np.stack([basis[:, own == one] @ spanned[own == one] for one in cells], axis=1)
    shared = np.linalg.cholesky(series.kernel[np.ix_(cells, cells)]).T @ weights
    power = (np.abs(np.fft.rfft(shared, 2 * len(times))) ** 2).sum(axis=1)
    lags = np.fft.irfft(power)[:, : len(times)] * np.where(times > 0, 2, 1)
    firsts = basis[:, is_first[at]]
    first = ((firsts @ terms[3][np.ix_(is_first[at], is_first[at])]) * firsts).sum(axis=1)
    each = lags @ series.momentum**times, (weights**2).sum(axis=(1, 2)), np.ones(len(at)), first
    return basis @ (changes @ columns[unit, year, cells[cell]]), np.column_stack(each), lags
