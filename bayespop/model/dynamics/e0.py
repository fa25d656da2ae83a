"""The bivariate model of life expectancy of Keilman, Pham and Hetland (2001, equation 4.1)."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayespop.data.events import Events
from bayespop.demography.grid import SEXES, Array, Tensor
from bayespop.demography.life_table import life_table
from bayespop.model.dynamics.recursion import PathPrior, Recursion, TimeSeries
from bayespop.model.likelihood import Measurements
from bayespop.model.priors import InnovationCovariance, Prior, Quantities, Values
from bayespop.model.settings import E0Model

_FIRST_E0, _FIRST_LOG_SD, _FIRST_STEP_SD = 70.0, 0.5, 0.05


@dataclass(frozen=True)
class E0Series(TimeSeries):
    """ln e(t) = phi1 ln e(t-1) + phi2 ln e(t-2) + shock(t) for each sex, with correlated shocks.

    As in the paper there is no constant, and the trend lies in phi1 + phi2 being a little above 1.
    That excess, which data fix far better than either phi, is sampled as `e0_growth`.
    """

    settings: E0Model

    path_dim = "e0_series"
    parameters = ("e0_phi1", "e0_phi2", "e0_innovation_cov")

    @property
    def _innovations(self) -> InnovationCovariance:
        return InnovationCovariance(
            SEXES, "sex", [self.settings.shock] * 2, self.settings.shock_regression_sd, prefix="e0_"
        )

    @property
    def coords(self) -> dict[str, list[str]]:
        return {self.path_dim: [f"e0 {sex}" for sex in SEXES], **self._innovations.coords}

    @property
    def priors(self) -> dict[str, Prior]:
        return {
            "e0_growth": Prior.of([self.settings.growth] * 2, "sex"),
            "e0_phi2": Prior.of([self.settings.phi2] * 2, "sex"),
            **self._innovations.priors,
        }

    def path_prior(self, sampled: Values, xp: ModuleType = np) -> PathPrior:
        first = np.array([[1 / _FIRST_LOG_SD, 0], [-1 / _FIRST_STEP_SD, 1 / _FIRST_STEP_SD]])
        return PathPrior.of(
            self.recursion({**sampled, "e0_phi1": self._phi1(sampled)}, xp),
            self._innovations.whitener(sampled),
            start_whitener=np.kron(first, np.eye(2)),
            start_mean=np.full(4, np.log(_FIRST_E0)),
            xp=xp,
        )

    def derived(self, sampled: Values, xp: ModuleType = np) -> Quantities:
        return {
            "e0_phi1": (("sex",), self._phi1(sampled)),
            "e0_innovation_cov": (("sex", "other_sex"), self._innovations.covariance(sampled, xp)),
        }

    def recursion(self, parameters: Values, xp: ModuleType = np) -> Recursion:
        lags = [parameters[name][..., None] * np.eye(2) for name in ("e0_phi2", "e0_phi1")]
        return Recursion(xp.concatenate(lags, axis=-1), np.zeros(2))

    def covariance(self, parameters: Values) -> Array:
        return parameters["e0_innovation_cov"]

    @staticmethod
    def _phi1(sampled: Values) -> Tensor:
        if "e0_phi1" in sampled:
            return sampled["e0_phi1"]
        return 1 + sampled["e0_growth"] - sampled["e0_phi2"]


def measured_log_e0(deaths: Events) -> Measurements:
    """ln e0 of each year's life table, with its Poisson error by the delta method."""
    table = life_table(deaths.death_rates())
    variance = np.maximum(deaths.count, 0.5) / np.maximum(deaths.exposure, 1) ** 2
    sd = np.sqrt((table.e0_gradient**2 * variance * (deaths.exposure > 0)).sum(axis=-1)) / table.e0
    return Measurements(np.log(table.e0), np.nan_to_num(sd, nan=1.0))
