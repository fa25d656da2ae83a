"""What a yearly AR(1) implies for means over spells."""

from types import ModuleType

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL

MEAN = np.full(SPELL, 1 / SPELL)
CHANGE = np.convolve(MEAN, MEAN)
"""The weights of the yearly changes in the change between two spells' means, per year."""


def covariance(phi: Tensor, weights: Array, spells_apart: int, xp: ModuleType = np) -> Tensor:
    """Of two weighted sums of an AR(1) with shocks of sd 1, and `phi` between 0 and 1."""
    years = np.arange(len(weights))
    lags = np.abs(years[:, None] - years + SPELL * spells_apart)
    terms = np.bincount(lags.ravel(), np.outer(weights, weights).ravel())
    return (xp.exp(xp.log(phi)[..., None] * np.arange(len(terms))) * terms).sum(-1) / (1 - phi**2)


def correlation(phi: Tensor, weights: Array, xp: ModuleType = np) -> Tensor:
    """Between successive spells."""
    return covariance(phi, weights, 1, xp) / covariance(phi, weights, 0, xp)
