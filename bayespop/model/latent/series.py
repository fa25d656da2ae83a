"""What fitting and forecasting need of a time-series model."""

from types import ModuleType
from typing import Protocol

from bayespop.demography.grid import Array
from bayespop.model.latent.dynamics import PathPrior, Recursion
from bayespop.model.latent.priors import Dims, Prior, Values


class Dynamics(Protocol):
    """What a forecast needs."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters that a forecast uses, and that a plug-in forecast treats as known."""

    def recursion(self, parameters: Values, xp: ModuleType) -> Recursion: ...

    def covariance(self, parameters: Values) -> Array:
        """Of the shocks to all series, (..., k, k)."""


class TimeSeries(Dynamics, Protocol):
    @property
    def coords(self) -> dict[str, list[str]]:
        """Labels of the parameters' dimensions, and of `path_dim`."""

    @property
    def path_dim(self) -> str:
        """The dimension of the path's columns."""

    @property
    def priors(self) -> dict[str, Prior]:
        """The parameters that are sampled."""

    def path_prior(self, sampled: Values, xp: ModuleType) -> PathPrior: ...

    def derived(self, sampled: Values) -> dict[str, tuple[Dims, Array]]:
        """Those of `parameters` that are not sampled themselves."""
