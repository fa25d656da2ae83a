"""Two independent time-series models of one order, as one path."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import LevelEffects
from bayespop.model.dynamics.recursion import PathPrior, Recursion, TimeSeries, times
from bayespop.model.priors import Prior, Quantities, Values


@dataclass(frozen=True)
class Stack(TimeSeries):
    """The columns of the first model, then the second's. Their parameters differ in name."""

    parts: tuple[TimeSeries, TimeSeries]
    lags: int

    path_dim = "state"

    @property
    def coords(self) -> dict[str, list[str]]:
        state = [name for part in self.parts for name in part.coords[part.path_dim]]
        return self.parts[0].coords | self.parts[1].coords | {self.path_dim: state}

    @property
    def priors(self) -> dict[str, Prior]:
        return self.parts[0].priors | self.parts[1].priors

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.parts[0].parameters + self.parts[1].parameters

    @property
    def by_level(self) -> LevelEffects | None:
        """The first part's, whose factors on the shocks serve both."""
        own = self.parts[0].by_level
        return own and own.with_more_series(self._places(1)[1].shape[1])

    def settled(self, parameters: Values) -> Array:
        first, second = self._places(1)
        return times(first, self.parts[0].settled(parameters)) + second.sum(axis=1)

    @property
    def turbulence(self) -> float:
        return self.parts[0].turbulence

    def path_prior(self, sampled: Values, xp: ModuleType = np) -> PathPrior:
        priors = [part.path_prior(sampled, xp) for part in self.parts]
        return PathPrior(
            self._matrix([prior.start_whitener for prior in priors], self.lags, self.lags),
            self._vector([prior.start_mean for prior in priors], self.lags),
            self._matrix([prior.step for prior in priors], 1, self.lags + 1),
            self._vector([prior.offset for prior in priors], 1),
            self._matrix([prior.carry for prior in priors], 1, 1),
            priors[0].log_size,
            np.concatenate([prior.shaken for prior in priors]),
        )

    def derived(self, sampled: Values, xp: ModuleType = np) -> Quantities:
        return self.parts[0].derived(sampled, xp) | self.parts[1].derived(sampled, xp)

    def recursion(self, parameters: Values, xp: ModuleType = np) -> Recursion:
        recursions = [part.recursion(parameters, xp) for part in self.parts]
        return Recursion(
            self._matrix([recursion.weights for recursion in recursions], 1, self.lags),
            self._vector([recursion.intercept for recursion in recursions], 1),
            self._places(1)[0] @ recursions[0].phi @ self._places(1)[0].T,
        )

    def covariance(self, parameters: Values) -> Array:
        return self._matrix([part.covariance(parameters) for part in self.parts], 1, 1)

    def _places(self, years: int) -> list[Array]:
        """For each part, the matrix that puts its states of some years among those of both."""
        first, second = (len(part.coords[part.path_dim]) for part in self.parts)
        return [np.kron(np.eye(years), own) for own in np.hsplit(np.eye(first + second), [first])]

    def _vector(self, vectors: list[Tensor], years: int) -> Tensor:
        first, second = map(times, self._places(years), vectors)
        return first + second

    def _matrix(self, matrices: list[Tensor], row_years: int, column_years: int) -> Tensor:
        parts = zip(self._places(row_years), matrices, self._places(column_years), strict=True)
        first, second = (rows @ matrix @ columns.T for rows, matrix, columns in parts)
        return first + second
