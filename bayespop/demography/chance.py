"""Random numbers that are a function of the seed, the draw, the year and the cell."""

import zlib
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy

from bayespop.demography.grid import Array
from bayespop.kernels import helper, kernel

_NORMAL = np.array([NormalDist().inv_cdf((i + 0.5) / 4096) for i in range(4096)])
_IN_A_TAIL = 4.0
_NEARLY_NORMAL = 6.0
"""The variance from which a count is a rounded normal number with the right skewness."""


@dataclass(frozen=True)
class Chance:
    """Arrays have the draws on their first axis. Each `purpose` has its own numbers."""

    seed: int
    """Below 2 ** 63."""
    draws: Array
    year: int = 0

    def normal(self, purpose: str, years: Array, cells: int) -> Array:
        """Standard normal numbers by (draw, year, cell)."""
        values = np.empty((len(self.draws), len(years), cells))
        _normals(self._key(purpose) ^ np.asarray(years, np.uint64), self.draws, values)
        flat, tails = values.reshape(-1), np.flatnonzero(values >= _IN_A_TAIL)
        flat[tails] = scipy.special.ndtri((flat[tails] - _IN_A_TAIL).clip(1e-15, 1 - 1e-15))
        return values

    def poisson(self, purpose: str, expected: Array) -> Array:
        return self._counts(purpose, expected, np.zeros((len(self.draws), 0)))

    def binomial(self, purpose: str, people: Array, probability: Array | float) -> Array:
        """A fraction of a person gives its expected value."""
        return self._counts(purpose, people, np.broadcast_to(probability, people.shape))

    def multinomial(self, purpose: str, total: Array, weights: Array) -> Array:
        """`total` shared out over the last axis of `weights`."""
        rest = np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]
        shares, counts = weights / np.where(rest > 0, rest, 1), np.empty(weights.shape)
        for i in range(weights.shape[-1]):
            counts[..., i] = self.binomial(f"{purpose} {i}", total, shares[..., i])
            total = total - counts[..., i]
        return counts

    def _counts(self, purpose: str, size: Array, probability: Array) -> Array:
        rows = [np.require(a, float, ["C", "W"]).reshape(len(a), -1) for a in (size, probability)]
        counts = np.empty(rows[0].shape)
        _counts(self._key(purpose), self.draws, *rows, counts)
        return counts.reshape(size.shape)

    def _key(self, purpose: str) -> np.uint64:
        return np.uint64(self.seed ^ zlib.crc32(purpose.encode()) << 16 ^ int(self.year))


@helper
def _mixed(key: np.uint64, step: int) -> np.uint64:
    """That step of the generator SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = key + np.uint64(step + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@kernel
def _normals(keys: Array, draws: Array, values: Array) -> None:
    """Interpolated in a table, to 0.0001. In its outer 1%, `_IN_A_TAIL` plus the probability."""
    for row in range(len(draws)):
        for year in range(len(keys)):
            key = _mixed(_mixed(keys[year], 0), draws[row])
            for cell in range(values.shape[2]):
                uniform = np.int64(_mixed(key, cell) >> np.uint64(12)) * 2.0**-52
                place, value = uniform * len(_NORMAL) - 0.5, _IN_A_TAIL + uniform
                if abs(uniform - 0.5) < 0.495:
                    at = np.uint64(place)
                    value = _NORMAL[at] + (place - at) * (_NORMAL[at + np.uint64(1)] - _NORMAL[at])
                values[row, year, cell] = value


@kernel
def _counts(key: np.uint64, draws: Array, size: Array, probability: Array, counts: Array) -> None:
    """Poisson where there are no probabilities."""
    for row in range(len(draws)):
        own = _mixed(_mixed(key, 0), draws[row])
        for cell in range(counts.shape[1]):
            n, bits = size[row, cell], _mixed(own, cell)
            if not probability.shape[1]:
                counts[row, cell] = _quantile(bits, n, 0.0)
                continue
            p, whole = probability[row, cell], np.floor(n)
            rarer = min(p, 1 - p)
            count = min(_quantile(bits, whole * rarer, rarer), whole)
            counts[row, cell] = (count if p <= 0.5 else whole - count) + (n - whole) * p


@helper
def _quantile(bits: np.uint64, mean: float, p: float) -> float:
    """Of the binomial count with that mean, or of the Poisson one where `p` is 0."""
    variance, skew = mean * (1 - p), (1 - 2 * p) / 6
    if not variance < _NEARLY_NORMAL:
        z, sd = _NORMAL[bits >> np.uint64(52)], np.sqrt(variance - 1 / 12 - 2 * skew * skew)
        return max(np.rint(mean + sd * z + skew * (z * z - 1)), 0.0)
    rest, count = np.int64(bits >> np.uint64(11)) * 2.0**-53, 0.0
    if rest < 1 - mean:
        return count
    mass = np.exp(mean / p * np.log1p(-p) if p else -mean)
    while rest > mass > 0:
        rest -= mass
        mass *= (mean - count * p) / ((count + 1) * (1 - p))
        count += 1
    return count
