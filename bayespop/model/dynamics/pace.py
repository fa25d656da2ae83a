"""The pace: a slow latent series that adds to a series' yearly change.

The drift by level is the world's pace, and this is the population's departure from it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.differences import DifferenceVar
from bayespop.model.dynamics.recursion import PathPrior, Recursion, TimeSeries, times
from bayespop.model.dynamics.stack import Stack
from bayespop.model.priors import InnovationCovariance, Prior, Quantities, Values
from bayespop.model.settings import Coupling, Series

WITH_PACE = "path_and_pace"
"""The name of the sampled path, where it has the paces as further columns."""


def persistence(half_life: float) -> float:
    """From one year to the next."""
    return 0.5 ** (1 / half_life)


def dynamics_of(series: Mapping[str, Series], coupling: Coupling) -> "DifferenceVar | Paced":
    changes = DifferenceVar(series, coupling)
    return Paced((changes, Paces(changes)), 2) if any(s.pace for s in series.values()) else changes


@dataclass(frozen=True)
class Paces(TimeSeries):
    """pace(t) = rho pace(t-1) + shock(t), from its stationary law, in units of `pace_sd`.

    The shocks are related as the prior takes those of the `changes` to be. Turbulence leaves
    them alone, so that a crisis is not taken for a trend.
    """

    changes: DifferenceVar

    path_dim = "pace"
    parameters = ("pace_sd",)

    @property
    def names(self) -> list[str]:
        return [name for name, series in self.changes.series.items() if series.pace]

    @property
    def coords(self) -> dict[str, list[str]]:
        return {self.path_dim: [f"pace of {name}" for name in self.names]}

    @property
    def priors(self) -> dict[str, Prior]:
        return {"pace_sd": Prior.of(self._related.size, self.path_dim, positive=True)}

    def path_prior(self, sampled: Values, xp: ModuleType = np) -> PathPrior:
        whitener, rho, count = self._whitener, self._rho, len(self.names)
        start = np.kron([[np.sqrt(1 - rho**2), 0], [-rho, 1]], whitener)
        prior = PathPrior.of(self.recursion(sampled), whitener, start, np.zeros(2 * count))
        return prior._replace(shaken=np.zeros(count))

    def derived(self, sampled: Values, xp: ModuleType = np) -> Quantities:
        return {}

    def recursion(self, parameters: Values, xp: ModuleType = np) -> Recursion:
        count = len(self.names)
        return Recursion(self._rho * np.eye(count, 2 * count, count), np.zeros(count))

    def covariance(self, parameters: Values) -> Array:
        factor = np.linalg.inv(self._whitener)
        return factor @ factor.mT

    @property
    def _rho(self) -> float:
        return persistence(self.changes.coupling.pace_half_life)

    @property
    def _related(self) -> InnovationCovariance:
        sizes = [series.pace for series in self.changes.series.values() if series.pace]
        regression = self.changes.coupling.shock_regression or {}
        return InnovationCovariance(self.names, self.path_dim, sizes, 1.0, "", regression)

    @property
    def _whitener(self) -> Array:
        means = {name: prior.mean for name, prior in self._related.priors.items()}
        sd = np.full(len(self.names), np.sqrt(1 - self._rho**2))
        return self._related.whitener(means | {"shock_sd": sd})


@dataclass(frozen=True)
class Paced(Stack):
    """A `DifferenceVar` whose drift in year t has pace(t-1) added, and then its `Paces`."""

    def path_prior(self, sampled: Values, xp: ModuleType = np) -> PathPrior:
        prior = super().path_prior(sampled, xp)
        enters = self._enters(sampled)
        whitener = prior.step[..., -len(prior.shaken) :]
        moved = [prior.carry @ enters, -(whitener @ enters), 0 * whitener]
        return prior._replace(step=prior.step + xp.concatenate(moved, axis=-1))

    def recursion(self, parameters: Values, xp: ModuleType = np) -> Recursion:
        apart = super().recursion(parameters, xp)
        enters = self._enters(parameters)
        moved = [-(apart.phi @ enters), enters]
        return Recursion(apart.weights + xp.concatenate(moved, axis=-1), apart.intercept, apart.phi)

    def _enters(self, values: Values) -> Tensor:
        """(..., state, state): takes each pace, at its size, to its series."""
        states = self.coords[self.path_dim]
        place = np.array([[pace == f"pace of {name}" for pace in states] for name in states], float)
        return place * times(self._places(1)[1], values["pace_sd"])[..., None, :]
