"""Linear Gaussian recursions: the form that every time-series model here reduces to.

Leading axes, such as posterior draws, broadcast. `xp` is NumPy or `pytensor.tensor`.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.priors import Prior, Quantities, Values


@dataclass(frozen=True)
class Recursion:
    """x(t) = intercept + weights [x(t-p), ..., x(t-1)] + shock(t), for k series and p lags."""

    weights: Tensor
    """(..., k, p k), the oldest lag first."""
    intercept: Tensor
    """(..., k)."""

    @property
    def lags(self) -> int:
        return int(self.weights.shape[-1] // self.weights.shape[-2])

    def run(self, history: Array, shocks: Array) -> Array:
        """The states (..., year, k) that follow `history` (..., year, k) under `shocks`."""
        k = history.shape[-1]
        recent = history[..., -self.lags :, :].reshape(*history.shape[:-2], -1)
        states = np.empty_like(shocks)
        for year in range(shocks.shape[-2]):
            state = self.intercept + np.vecdot(self.weights, recent[..., None, :])
            state = state + shocks[..., year, :]
            states[..., year, :] = state
            recent = np.concatenate([recent[..., k:], state], axis=-1)
        return states


class PathPrior(NamedTuple):
    """The density of a path, as linear maps from it to independent standard normal numbers."""

    start_whitener: Tensor
    """(p k, p k), lower triangular: whitens the first p states, less `start_mean`."""
    start_mean: Tensor
    step: Tensor
    """(k, (p + 1) k): step [x(t-p), ..., x(t)] - offset is the whitened shock of year t."""
    offset: Tensor

    @classmethod
    def of(
        cls,
        recursion: Recursion,
        whitener: Tensor,
        start_whitener: Tensor,
        start_mean: Tensor,
        xp: ModuleType = np,
    ) -> "PathPrior":
        """`whitener` is the inverse of the Cholesky factor of the shocks' covariance."""
        step = xp.concatenate([-(whitener @ recursion.weights), whitener], axis=-1)
        return cls(start_whitener, start_mean, step, times(whitener, recursion.intercept))

    def normal_equations(self, years: int, xp: ModuleType = np) -> tuple[Tensor, Tensor, Tensor]:
        """The precision P on the first p years and on each run of p + 1, and P times the mean."""
        k, width = self.step.shape[-2:] if xp is np else self.step.type.shape
        lags, start = width // k - 1, self.start_whitener.mT @ self.start_whitener
        # Row t says which of the p + 1 places in a window year t takes, over all windows.
        first = np.arange(years)[:, None] - np.arange(lags + 1)
        places = ((first >= 0) & (first < years - lags)).astype(float)
        parts = (
            (np.eye(years, lags), times(start, self.start_mean)),
            (places, times(self.step.mT, self.offset)),
        )
        linear = sum(
            rows @ part.reshape((*(part.shape[:-1] if xp is np else ()), -1, k))
            for rows, part in parts
        )
        return start, self.step.mT @ self.step, linear

    def as_regression(self, years: int) -> tuple[Array, Array]:
        """Dense M and b such that M path.ravel() - b is standard normal. NumPy only."""
        k, width = self.step.shape
        first = width - k
        matrix = np.zeros((years * k, years * k))
        matrix[:first, :first] = self.start_whitener
        for row in range(first, years * k, k):
            matrix[row : row + k, row - first : row + k] = self.step
        start = self.start_whitener @ self.start_mean
        return matrix, np.concatenate([start, np.tile(self.offset, years - first // k)])


class Dynamics(Protocol):
    """What a forecast needs of a time-series model."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters that a forecast uses, and that a plug-in forecast treats as known."""

    def recursion(self, parameters: Values, xp: ModuleType) -> Recursion: ...

    def covariance(self, parameters: Values) -> Array:
        """Of the innovations of all series, (..., k, k)."""


class TimeSeries(Dynamics, Protocol):
    """What a fit needs besides."""

    @property
    def coords(self) -> dict[str, list[str]]:
        """Labels of the parameters' dimensions, and of `path_dim`."""

    @property
    def path_dim(self) -> str:
        """The dimension of the path's columns."""

    @property
    def priors(self) -> dict[str, Prior]:
        """The parameters that are sampled."""

    def path_prior(self, sampled: Values, xp: ModuleType) -> PathPrior:
        """From the sampled parameters, or in NumPy from `parameters`."""

    def derived(self, sampled: Values, xp: ModuleType) -> Quantities:
        """Those of `parameters` that are not sampled themselves."""


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def spectral_radius(phi: Array) -> Array:
    """The largest modulus of an eigenvalue. A VAR(1) is stationary where it is below 1."""
    return np.abs(np.linalg.eigvals(phi)).max(axis=-1)
