"""Rank-normalised R-hat and effective sample sizes (Vehtari and others 2021), many at a time.

The figures are ArviZ's, and a test holds them equal. ArviZ takes one number at a time, which for
the thousands in a fit costs half as much as sampling them.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from bayespop.demography.grid import Array

_TAILS = (0.05, 0.95)
FEWEST_DRAWS = 6


def mixing(values: Array) -> Array:
    """R-hat, bulk ESS and tail ESS by (number, 3), from finite values by (number, chain, draw)."""
    half = values.shape[-1] // 2
    halves = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    bulk, ordered = _normal_scores(halves)
    median = ordered[:, [ordered.shape[1] // 2 - 1, ordered.shape[1] // 2]].mean(axis=1)
    folded, _ = _normal_scores(np.abs(halves - median[:, None, None]))
    tails = np.quantile(values, _TAILS, axis=(1, 2), keepdims=True)
    return np.stack(
        [
            np.maximum(_r_hat(bulk), _r_hat(folded)),
            _ess(bulk),
            np.minimum(*(_ess((halves <= tail).astype(float)) for tail in tails)),
        ],
        axis=1,
    )


def _normal_scores(values: Array) -> tuple[Array, Array]:
    """Of each number's ranks, where ties share their mean rank; and the sorted values."""
    flat = values.reshape(len(values), -1)
    order, size = flat.argsort(), flat.shape[1]
    ordered = np.take_along_axis(flat, order, axis=1)
    firsts = np.flatnonzero(np.diff(ordered, prepend=np.nan) != 0)
    ties = np.diff(firsts, append=flat.size)
    by_half_rank = ndtri((np.arange(2 * size) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    sorted_scores = by_half_rank[2 * (firsts % size) + ties - 1].repeat(ties).reshape(flat.shape)
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, sorted_scores, axis=1)
    return scores.reshape(values.shape), ordered


def _r_hat(values: Array) -> Array:
    n, within = values.shape[-1], values.var(axis=-1, ddof=1).mean(axis=-1)
    return np.sqrt(values.mean(axis=-1).var(axis=-1, ddof=1) / within + (n - 1) / n)


def _ess(values: Array) -> Array:
    """By Geyer's initial monotone sequence of the autocorrelations, summed in pairs."""
    _, chains, n = values.shape
    means, length = values.mean(axis=-1), fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(values - means[..., None], length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n
    variance = covariance[:, :1] + means.var(axis=-1, ddof=1, keepdims=True)
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / variance
    rho[:, 0] = 1

    count = (n - 1) // 2
    even = rho[:, : 2 * count : 2]
    pairs = even + rho[:, 1 : 2 * count : 2]
    whole = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = (np.minimum.accumulate(pairs[:, :-1], axis=1) * whole).sum(axis=1)
    last = np.arange(len(values)), whole.sum(axis=1)
    rest = np.where((pairs[last] >= 0) | (even[last] > 0), even[last], 0)
    ess = chains * n / np.maximum(2 * total - 1 + rest, 1 / np.log10(chains * n))
    return np.where(np.ptp(values, axis=(1, 2)) > 0, ess, chains * n)
