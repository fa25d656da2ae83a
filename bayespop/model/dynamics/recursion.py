"""Recursions: the form that every time-series model here reduces to.

They are linear and Gaussian, but for the effects of the level and of turbulent spells.
Leading axes, such as posterior draws, broadcast. `xp` is NumPy or `pytensor.tensor`.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import LevelEffects
from bayespop.model.priors import Prior, Quantities, Values


@dataclass(frozen=True)
class Recursion:
    """x(t) = intercept + weights [x(t-p), ..., x(t-1)] + shock(t), for k series and p lags."""

    weights: Tensor
    """(..., k, p k), the oldest lag first."""
    intercept: Tensor
    """(..., k)."""
    phi: Tensor = None
    """(..., k, k): how much of last year's change beyond its drift carries over, if any."""

    @property
    def lags(self) -> int:
        return int(self.weights.shape[-1] // self.weights.shape[-2])

    def run(
        self,
        history: Array,
        shocks: Array,
        by_level: LevelEffects | None = None,
        irreversible: bool = False,
    ) -> Array:
        """The states (..., year, k) that follow `history` (..., year, k) under `shocks`.

        Where they are `irreversible`, the effects of the level are those of the lowest so far.
        """
        k = history.shape[-1]
        recent = history[..., -self.lags :, :].reshape(*history.shape[:-2], -1)
        states, levels = np.empty_like(shocks), recent
        for year in range(shocks.shape[-2]):
            state = self.intercept + np.vecdot(self.weights, recent[..., None, :])
            shock = shocks[..., year, :]
            if by_level:
                (before, _), (drift, log_size) = (
                    by_level(levels[..., at]) for at in (slice(k), slice(k, None))
                )
                shock = drift - times(self.phi, before) + np.exp(log_size)[..., None] * shock
            state = state + shock
            states[..., year, :] = state
            recent = np.concatenate([recent[..., k:], state], axis=-1)
            level = np.minimum(state, levels[..., -k:]) if irreversible else state
            levels = np.concatenate([levels[..., k:], level], axis=-1)
        return states


class PathPrior(NamedTuple):
    """The density of a path, as linear maps from it to independent standard normal numbers."""

    start_whitener: Tensor
    """(p k, p k), lower triangular: whitens the first p states, less `start_mean`."""
    start_mean: Tensor
    step: Tensor
    """(k, (p + 1) k): step [x(t-p), ..., x(t)] - offset is the whitened shock of year t."""
    offset: Tensor
    """(k,), or (year, k) for the years after the first p once the prior is `along` a path."""
    carry: Tensor
    """(k, k), the whitened phi, for drift by level."""
    log_size: Tensor
    """The turbulence in the years after the first p. Until it is known, one zero. Once the prior
    is `along` a path, (year, k): the log size of each shock."""
    shaken: Tensor
    """(k,): 1 for the series on which turbulence acts, of which the first is one, and else 0."""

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
        carry = whitener if recursion.phi is None else whitener @ recursion.phi
        offset, k = (
            times(whitener, recursion.intercept),
            (whitener.type if hasattr(whitener, "type") else whitener).shape[-1],
        )
        return cls(start_whitener, start_mean, step, offset, carry, np.zeros(1), np.ones(k))

    def along(
        self, path: Tensor, by_level: LevelEffects | None, xp: ModuleType = np
    ) -> "PathPrior":
        """The linear Gaussian prior that has the drifts and the shocks' sizes of this `path`.

        At the path itself its density is exact.
        """
        offset, log_size = self.offset[..., None, :], self.log_size[..., None] * self.shaken
        if by_level:
            drift, own = by_level(path[..., :-1, :], xp)
            whitener = self.step[..., -len(by_level.pick) :]
            offset = offset + drift[..., 1:, :] @ whitener.mT - drift[..., :-1, :] @ self.carry.mT
            log_size = log_size + own[..., 1:, None]
        return self._replace(offset=offset, log_size=log_size)

    def normal_equations(
        self, years: int, k: int, lags: int, xp: ModuleType = np
    ) -> tuple[Tensor, ...]:
        """The precision P, and P times the mean.

        P is a matrix on the first p years, and another times a weight on each run of p + 1. It
        leaves out the later shocks of the series that are not `shaken`: see `calm_precision`.
        """
        start = self.start_whitener.mT @ self.start_whitener
        weights, step = xp.exp(-2 * self.log_size[..., 0]), self.step * self.shaken[:, None]
        first = times(start, self.start_mean)
        linear = np.eye(years, lags) @ first.reshape(
            (*(first.shape[:-1] if xp is np else ()), lags, k)
        )
        windows = (weights[..., None] * self.offset) @ self.step
        for lag in range(lags + 1):
            linear = (
                linear + np.eye(years, years - lags, -lag) @ windows[..., lag * k : (lag + 1) * k]
            )
        return start, step.mT @ step, weights, linear

    def calm_precision(self, years: int) -> Array:
        """What `normal_equations` leave out of P, densely. Those series have a mean of zero."""
        first = self.step.shape[1] - len(self.step)
        rows = self.as_regression(years)[0][first:]
        rows = rows[np.resize(self.shaken, len(rows)) == 0]
        return rows.T @ rows

    def as_regression(self, years: int) -> tuple[Array, Array]:
        """Dense M and b such that M path.ravel() - b is standard normal. NumPy only."""
        k, width = self.step.shape
        first = width - k
        scales = np.broadcast_to(np.exp(-self.log_size), (years - first // k, k))
        matrix = np.zeros((years * k, years * k))
        matrix[:first, :first] = self.start_whitener
        for row, scale in zip(range(first, years * k, k), scales, strict=True):
            matrix[row : row + k, row - first : row + k] = self.step * scale[:, None]
        start = self.start_whitener @ self.start_mean
        return matrix, np.concatenate([start, (scales * self.offset).ravel()])


class Dynamics(Protocol):
    """What a forecast needs of a time-series model."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters that a forecast uses, and that a plug-in forecast treats as known."""

    @property
    def by_level(self) -> LevelEffects | None:
        return None

    def settled(self, parameters: Values) -> Array | float:
        """(..., k): the factors that give the shocks the lasting effect of the world's."""
        return 1.0

    @property
    def turbulence(self) -> float:
        """The sd of the logarithm of each spell's factor on the shocks."""
        return 0.0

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


def lasting_effect(covariance: Array, phi: Array) -> Array:
    """(..., k): the sd of what each series' own shock adds up to over all later years."""
    sd = np.linalg.diagonal(np.linalg.cholesky(covariance))
    return sd / np.abs(1 - np.linalg.diagonal(phi))
