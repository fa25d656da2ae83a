"""Short series as the squares of their cosine coefficients, which are nearly independent."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy

from bayespop.demography.grid import Array, Tensor

_BAND_STARTS = np.array([0, 1, 2, 3, 5, 8, 13, 20])
"""The spectrum of an AR(1) changes little within each band of frequencies."""


@dataclass(frozen=True)
class Cosines:
    """Of the rows that have data. Gaps that only some of them have are first interpolated."""

    rows: Array
    counts: Array
    """(band,): its number of coefficients."""
    first: Array
    """(row,): the coefficient that holds the mean."""
    squares: Array
    """(row, band): summed, and zero in the first band."""
    noise: Array
    """(row, band): the mean variance that the years' own noise gives a coefficient."""
    by_lag: Array
    """(band, lag): that which a unit of autocovariance gives it."""

    @classmethod
    def of(cls, series: Array, noise: Array, years: Array) -> Self | None:
        """By (row, year). None without two years of data."""
        rows, seen = (
            np.flatnonzero(np.isfinite(series).any(axis=1)),
            np.isfinite(series).any(axis=0),
        )
        if (n := int(seen.sum())) < 2:
            return None
        filled = pd.DataFrame(series[rows][:, seen].T).interpolate(limit_direction="both")
        basis = scipy.fft.dct(np.eye(n), norm="ortho", axis=0)
        starts, found = _BAND_STARTS[n > _BAND_STARTS], filled.to_numpy().T @ basis.T
        member = np.eye(len(starts))[np.searchsorted(starts, np.arange(n), "right") - 1]
        mean, years = member / member.sum(axis=0), years[seen]
        at_lag = np.abs(years[:, None] - years) == np.arange(np.ptp(years) + 1)[:, None, None]
        return cls(
            rows,
            member.sum(axis=0),
            found[:, 0],
            found**2 @ member * (starts > 0),
            noise[rows][:, seen] @ basis.T**2 @ mean,
            mean.T @ np.einsum("ks,kt,lst->kl", basis, basis, at_lag * 1.0, optimize=True),
        )

    def spectrum(self, phi: Tensor, xp: Any) -> Tensor:
        """(..., band): a coefficient's variance, for an AR(1) whose own variance is 1."""
        powers = xp.exp(xp.log(phi)[..., None, None] * np.arange(self.by_lag.shape[1]))
        return (self.by_lag * powers).sum(axis=-1)

    def log_likelihood(self, mean: Tensor, variance: Tensor, xp: Any) -> Tensor:
        """(..., row, node), from `mean` by (..., row) and `variance` by (..., row, node, band).

        It is less a constant for each row, near its highest value, so that `exp` can take it.
        """
        is_first = np.arange(len(self.counts)) == 0
        off = (self.first - mean * self.counts.sum() ** 0.5)[..., None] ** 2 * is_first
        best = (self.squares + self.first[:, None] ** 2 * is_first) / self.counts + self.noise
        terms = (self.squares + off)[..., None, :] / variance + self.counts * xp.log(variance)
        return ((self.counts * (np.log(best) + 1)).sum(axis=-1)[:, None] - terms.sum(axis=-1)) / 2
