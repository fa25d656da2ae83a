"""A VAR on yearly differences, with drift, or with a pull to a long-run level."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import LevelEffects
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
from bayespop.model.settings import Coupling, Series

_FIRST_STEP = 4.0
"""The sd of the first year's change, in prior shocks: wide, as it has no past to follow."""


@dataclass(frozen=True)
class DifferenceVar(TimeSeries):
    """z(t) = phi z(t-1) + shock(t), where z(t) = x(t) - x(t-1) - drift + pull (x(t-1) - level).

    The x are logarithms. The drift may have terms that depend on x(t-1). Without drift and pull
    this is the ARIMA(1,1,0) of Keilman and Pham (1998).
    """

    series: Mapping[str, Series]
    coupling: Coupling

    path_dim = "series"

    @property
    def _phi(self) -> Phi:
        diagonal = [series.phi for series in self.series.values()]
        return Phi(list(self.series), "series", diagonal, self.coupling)

    @property
    def _innovations(self) -> InnovationCovariance:
        sizes = [series.shock for series in self.series.values()]
        return InnovationCovariance(
            list(self.series),
            "series",
            sizes,
            self.coupling.shock_regression_sd,
            shock_regression=self.coupling.shock_regression or {},
        )

    @property
    def _trends(self) -> dict[str, Prior]:
        every = self.series.values()
        trends = {
            "drift": Prior.of([s.drift for s in every if s.drift], "drifting"),
            "level": Prior.of([s.level for s in every if s.pull], "pulled"),
        }
        return {name: prior for name, prior in trends.items() if prior.mean.size}

    @property
    def coords(self) -> dict[str, list[str]]:
        subsets = {
            "drifting": [name for name, series in self.series.items() if series.drift],
            "pulled": [name for name, series in self.series.items() if series.pull],
        }
        return (
            self._innovations.coords
            | self._phi.coords
            | {dim: names for dim, names in subsets.items() if names}
        )

    @property
    def priors(self) -> dict[str, Prior]:
        priors = self._phi.priors | self._innovations.priors | self._trends
        correlation = np.array([series.shock_phi_correlation for series in self.series.values()])
        if correlation.any() and "phi_scaled" in priors:
            # Changes over several years fix a blend of the two: small shocks that last, or large
            # ones that do not.
            weights = correlation[:, None] * self._phi.diagonal_places
            priors["shock_sd"] = replace(priors["shock_sd"], given=("phi_scaled", weights))
        return priors

    @cached_property
    def by_level(self) -> LevelEffects | None:
        curves = [series.drift_by_level for series in self.series.values()]
        return LevelEffects.of(list(self.series), [*curves, self.coupling.log_shock_by_level])

    def settled(self, parameters: Values) -> Array:
        every = self.series.values()
        usual = np.array([one.shock.median / (1 - one.phi.mean) for one in every])
        return usual / lasting_effect(parameters["innovation_cov"], parameters["phi"])

    @property
    def turbulence(self) -> float:
        return self.coupling.turbulence

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("phi", "innovation_cov", *self._trends)

    def path_prior(self, sampled: Values, xp: ModuleType = np) -> PathPrior:
        first = Prior.of([s.start or s.level for s in self.series.values()], "series")
        # Shocks that were learnt from five-year changes may be small beside the drift.
        shocks = _FIRST_STEP * (3 if self.by_level else 1)
        step = np.diag(1 / (shocks * self._innovations.priors["shock_sd"].median))
        return PathPrior.of(
            self.recursion({**sampled, "phi": self._phi.matrix(sampled)}, xp),
            self._innovations.whitener(sampled),
            start_whitener=np.block([[np.diag(1 / first.sd), 0 * step], [-step, step]]),
            start_mean=np.tile(first.mean, 2),
            xp=xp,
        )

    def derived(self, sampled: Values, xp: ModuleType = np) -> Quantities:
        square = ("series", "other_series")
        return {
            "phi": (square, self._phi.matrix(sampled)),
            "innovation_cov": (square, self._innovations.covariance(sampled, xp)),
        }

    def recursion(self, parameters: Values, xp: ModuleType = np) -> Recursion:
        pull = np.array([series.pull for series in self.series.values()])
        drifts = [bool(series.drift) for series in self.series.values()]
        spread = {"drift": np.eye(len(pull))[:, drifts], "level": np.diag(pull)[:, pull > 0]}
        trend: Tensor = np.zeros(len(pull))
        for name in self._trends:
            trend = trend + times(spread[name], parameters[name])
        phi = parameters["phi"]
        return Recursion(
            weights=xp.concatenate([phi * (pull - 1), phi + np.diag(1 - pull)], axis=-1),
            intercept=trend - times(phi, trend),
            phi=phi,
        )

    def covariance(self, parameters: Values) -> Array:
        return parameters["innovation_cov"]
