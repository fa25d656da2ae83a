"""A VAR(1) of transitory deviations around levels that themselves wander."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.recursion import (
    PathPrior,
    Recursion,
    TimeSeries,
    lasting_effect,
    times,
)
from bayespop.model.priors import (
    InnovationCovariance,
    Phi,
    Prior,
    Quantities,
    Values,
)
from bayespop.model.settings import Coupling, GrossFlow, NetFlow

_FIRST_DEVIATION = 1.5
"""The sd of the first deviation, in shocks: that of an AR(1) whose phi is 0.75."""


@dataclass(frozen=True)
class WanderingLevel(TimeSeries):
    """y(t) = trend(t) + deviation(t) for each flow. The path holds the trends, then deviations.

    trend(t) = trend(t-1) - pull (trend(t-1) - level) + level_shock(t), from its stationary law;
    deviation(t) = phi deviation(t-1) + shock(t).
    """

    flows: Sequence[str]
    flow: GrossFlow | NetFlow
    pull: float
    coupling: Coupling
    standing: float | None = None
    """What the population's standing adds to the prior mean of `level`."""

    path_dim = "series"

    @property
    def _phi(self) -> Phi:
        return Phi(self.flows, "flow", [self.flow.phi] * self._n, self.coupling)

    @property
    def _innovations(self) -> tuple[InnovationCovariance, InnovationCovariance]:
        n, sd = len(self.flows), self.coupling.shock_regression_sd
        return (
            InnovationCovariance(
                self.flows, "flow", [self.flow.level_shock] * n, sd, prefix="level_"
            ),
            InnovationCovariance(self.flows, "flow", [self.flow.shock] * n, sd),
        )

    @property
    def coords(self) -> dict[str, list[str]]:
        series = [f"{flow} {part}" for part in ("trend", "deviation") for flow in self.flows]
        return {"series": series, **self._innovations[0].coords, **self._phi.coords}

    @property
    def priors(self) -> dict[str, Prior]:
        n = len(self.flows)
        lasting, transitory = self._innovations
        level = Prior.of([self.flow.level] * n, "flow")
        if self.standing is not None:
            level = replace(level, mean=level.mean + self.standing, from_data=True)
        priors = {**self._phi.priors, "level": level, **lasting.priors, **transitory.priors}
        if isinstance(self.flow, NetFlow) and (tied := self.flow.shocks_correlation):
            priors["shock_sd"] = replace(
                priors["shock_sd"], given=("level_shock_sd", tied * np.eye(n))
            )
        return priors

    @property
    def turbulence(self) -> float:
        """Gross flows have none: their shocks are factors already."""
        return self.coupling.turbulence * isinstance(self.flow, NetFlow)

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("phi", "level", "level_innovation_cov", "innovation_cov")

    def path_prior(self, sampled: Values, xp: ModuleType = np) -> PathPrior:
        whitener = self._diagonal(*(shocks.whitener(sampled) for shocks in self._innovations))
        narrower = np.repeat([np.sqrt(1 - (1 - self.pull) ** 2), 1 / _FIRST_DEVIATION], self._n)
        return PathPrior.of(
            self.recursion({**sampled, "phi": self._phi.matrix(sampled)}, xp),
            whitener,
            start_whitener=whitener * narrower,
            start_mean=times(self._halves[0], sampled["level"]),
            xp=xp,
        )

    def derived(self, sampled: Values, xp: ModuleType = np) -> Quantities:
        square = ("flow", "other_flow")
        return {"phi": (square, self._phi.matrix(sampled))} | {
            f"{shocks.prefix}innovation_cov": (square, shocks.covariance(sampled, xp))
            for shocks in self._innovations
        }

    def recursion(self, parameters: Values, xp: ModuleType = np) -> Recursion:
        return Recursion(
            weights=self._diagonal((1 - self.pull) * np.eye(self._n), parameters["phi"]),
            intercept=times(self.pull * self._halves[0], parameters["level"]),
        )

    def covariance(self, parameters: Values) -> Array:
        return self._diagonal(parameters["level_innovation_cov"], parameters["innovation_cov"])

    def settled(self, parameters: Values) -> Array:
        """At most 1: booms end, but a large population's rates stay calm."""
        usual = [self.flow.level_shock.median, self.flow.shock.median / (1 - self.flow.phi.mean)]
        phi = self._diagonal(np.zeros((self._n, self._n)), parameters["phi"])
        own = lasting_effect(self.covariance(parameters), phi)
        return np.minimum(np.repeat(usual, self._n) / own, 1)

    def total(self, path: Tensor) -> Tensor:
        """y, of shape (..., flow)."""
        return path[..., : self._n] + path[..., self._n :]

    @property
    def _n(self) -> int:
        return len(self.flows)

    @property
    def _halves(self) -> list[Array]:
        return np.hsplit(np.eye(2 * self._n), 2)

    def _diagonal(self, upper: Tensor, lower: Tensor) -> Tensor:
        first, second = self._halves
        return first @ upper @ first.T + second @ lower @ second.T
