"""The likelihood of yearly AR(1) series that are seen only through means over some years.

Cosine contrasts of a stationary series are nearly independent (Whittle 1953), and each one's
variance follows exactly from the yearly parameters. So the latent series need not be sampled.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
import scipy

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.pooling.units import student_t

MEAN = np.full(SPELL, 1 / SPELL)
CHANGE = np.convolve(MEAN, MEAN)
"""The weights of the yearly changes in the change between two spells' means, per year."""
_FREQUENCIES = (np.arange(256) + 0.5) * np.pi / 256


def cosines(count: int) -> Array:
    """(contrast, time), orthonormal. The first is the mean."""
    return scipy.fft.dct(np.eye(count), norm="ortho", axis=0)


class Contrasts:
    """Weighted sums of a yearly series."""

    def __init__(self, weights: Sequence[Array] | Array) -> None:
        waves = (np.exp(1j * np.outer(_FREQUENCIES, np.arange(len(w)))) @ w for w in weights)
        self._power = np.abs(list(waves)) ** 2 / len(_FREQUENCIES)
        self.of_constant = np.array([w.sum() ** 2 for w in weights])[:, None]
        self.of_noise = np.array([(w**2).sum() for w in weights])[:, None]

    def of_ar1(self, phi: Tensor) -> Tensor:
        """(contrast, series): the variances, where the shocks have an sd of 1."""
        return self._power @ (1 / (1 + phi**2 - 2 * phi * np.cos(_FREQUENCIES)[:, None]))


class Spells:
    """Each population's values by spell, padded to (population, spell, series)."""

    def __init__(self, counts: Sequence[int], weights: Array) -> None:
        """`weights` are those of the yearly series in one value."""
        self.seen = (np.arange(max(counts)) < np.array(counts)[:, None])[..., None] * 1.0
        self._basis = np.zeros((len(counts), max(counts), max(counts)))
        self.place, rows = np.zeros(self.seen.shape[:2], int), list[Array]()
        for count in sorted(set(counts)):
            self._basis[np.equal(counts, count), :count, :count] = cosines(count)
            self.place[np.equal(counts, count), :count] = len(rows) + np.arange(count)
            rows += [scipy.signal.upfirdn(weights, one, SPELL) for one in cosines(count)]
        self.contrasts = Contrasts(rows)

    def padded(self, values: Sequence[Array]) -> Array:
        longest = self.seen.shape[1]
        return np.stack([np.pad(one, ((0, longest - len(one)), (0, 0))) for one in values])

    def weighted(self, squares: Tensor) -> Tensor:
        """The mean in each contrast, of squared sizes that change from spell to spell."""
        return _product(self._basis**2, squares)

    def log_likelihood(
        self, errors: Tensor, variances: Tensor, whitener: Tensor, degrees: Tensor
    ) -> Tensor:
        """`variances` are those of the contrasts. Once standardised, these are turned back into
        spells, so that a war is one outlier and does not spoil them all."""
        variances = variances + 1 - self.seen
        standard = _product(self._basis, errors) * variances**-0.5
        shocks = _product(self._basis.mT, standard) @ whitener.T
        density = student_t((shocks**2).sum(axis=-1), degrees, shocks.shape[-1])
        return (self.seen[..., 0] * density).sum() - pt.log(variances).sum() / 2


def within_spells(values: Array, variances: Tensor, degrees: Tensor) -> Tensor:
    """The log likelihood of contrasts by (spell, contrast, series). A spell shares its tails."""
    density = student_t((values**2 / variances).sum(axis=(1, 2)), degrees, values[0].size)
    return density.sum() - pt.log(variances).sum() / 2


def _product(matrices: Array, values: Tensor) -> Tensor:
    return (matrices[..., None] * values[:, None]).sum(axis=2)
