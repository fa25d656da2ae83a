"""The two models of gross migration of Keilman, Pham and Hetland (2001, equations 5.1 and 5.2)."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayespop.demography.grid import GROSS, Array, Tensor
from bayespop.model.dynamics.recursion import PathPrior, Recursion, TimeSeries
from bayespop.model.priors import Prior, Quantities, Values
from bayespop.model.settings import Arma, LogNormal

_TREND, _NOISE, _EMIGRATION = np.eye(3)


@dataclass(frozen=True)
class ArmaFlows(TimeSeries):
    """ln immigration is ARMA(1,1) and ln emigration a random walk with drift, independently.

    The ARMA(1,1) is written as an AR(1) plus white noise. The two are the same process wherever
    0 < theta < phi, as in the paper (0.30 and 0.95), and `theta` is derived.
    """

    settings: Arma
    level: LogNormal

    flows = GROSS
    path_dim = "series"
    parameters = ("phi", "level", "drift", "shock_sd")

    @property
    def coords(self) -> dict[str, list[str]]:
        return {
            "series": ["immigration trend", "immigration noise", "emigration"],
            "pulled": ["immigration"],
            "other_pulled": ["immigration"],
            "drifting": ["emigration"],
        }

    @property
    def priors(self) -> dict[str, Prior]:
        phi, shock = Prior.of([self.settings.phi], "pulled"), self.settings.shock
        return {
            "phi": Prior(phi.mean[None], phi.sd[None], ("pulled", "other_pulled")),
            "level": Prior.of([self.level], "pulled"),
            "drift": Prior.of([self.settings.drift], "drifting"),
            "shock_sd": Prior.of([shock, self.settings.noise, shock], "series", positive=True),
        }

    def path_prior(self, sampled: Values, xp: ModuleType = np) -> PathPrior:
        whitener = np.eye(3) / sampled["shock_sd"][..., None, :]
        return PathPrior.of(
            self.recursion(sampled, xp),
            whitener,
            start_whitener=whitener * _NOISE + np.diag(1 - _NOISE) / self.level.log_sd,
            start_mean=np.log(self.level.median) * (1 - _NOISE),
            xp=xp,
        )

    def derived(self, sampled: Values, xp: ModuleType = np) -> Quantities:
        phi, variance = sampled["phi"][..., 0], sampled["shock_sd"] ** 2
        trend, noise = variance[..., :1], variance[..., 1:2]
        # Minus the first autocorrelation of the moving-average part, theta / (1 + theta^2).
        rho = phi * noise / (trend + (1 + phi**2) * noise)
        return {"theta": (("pulled",), 2 * rho / (1 + xp.sqrt(1 - 4 * rho**2)))}

    def recursion(self, parameters: Values, xp: ModuleType = np) -> Recursion:
        phi = parameters["phi"]
        constant = (1 - phi[..., 0]) * parameters["level"]
        return Recursion(
            weights=phi * np.diag(_TREND) + np.diag(_EMIGRATION),
            intercept=constant * _TREND + parameters["drift"] * _EMIGRATION,
        )

    def covariance(self, parameters: Values) -> Array:
        return parameters["shock_sd"][..., None] ** 2 * np.eye(3)

    def total(self, path: Tensor) -> Tensor:
        """The logarithms of the two flows, of shape (..., flow)."""
        return path @ np.stack([_TREND + _NOISE, _EMIGRATION], axis=-1)
