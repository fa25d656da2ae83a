"""The hierarchical model of net migration: `WanderingLevel`, for all populations.

Each has its own long-run level, and a volatility that shows in the level, trend and deviations.
The world's part of the level goes by a population's standing, and may have changed over the years.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import minimize

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.graph.build import declare
from bayespop.model.pooling.contrasts import MEAN, Contrasts, Spells, cosines, within_spells
from bayespop.model.pooling.history import Past
from bayespop.model.pooling.shares import Surprises
from bayespop.model.pooling.units import (
    DEGREES,
    log_factor,
    log_normal,
    predictive_sd,
    volatilities,
)
from bayespop.model.priors import Prior, within_one
from bayespop.model.settings import NetFlow, Pooling

_LEADERS = 0.9
"""The quantile of all populations' e0 that stands for the leaders'."""


class PooledNetMigration:
    def __init__(self, pasts: Mapping[str, Past], flow: NetFlow, given: Pooling) -> None:
        self.pasts, self.flow, self.given = list(pasts.values()), flow, given
        self.loadings = np.array([given.pace_loading, given.pace_loading, 1])
        self.spells = Spells([len(past.means) for past in self.pasts], MEAN)
        self.last_year = max(past.last_year for past in self.pasts)
        ago = [
            self.last_year - past.last_year + SPELL * np.arange(len(past.means))[::-1] + SPELL // 2
            for past in self.pasts
        ]
        self.ago, e0 = (
            self.spells.padded([one[:, None] for one in part])  # type: ignore[index]
            for part in (ago, [past.e0 for past in self.pasts])
        )
        self.gain, self.leaders = _leaders(
            -self.ago[self.spells.seen > 0], e0[self.spells.seen > 0]
        )
        self.knots, behind = given.knots["net_migration"], self.leaders - self.gain * self.ago - e0
        units = np.eye(len(self.knots))
        self.design = np.concatenate([np.interp(behind, self.knots, one) for one in units], axis=-1)
        self.coords: dict[str, Any] = {
            "behind": list(self.knots),
            "population": list(pasts),
            "part": ["level", "trend"],
            "shared": ["all"],
        }

    @property
    def priors(self) -> dict[str, Prior]:
        zeros = np.zeros(len(self.knots))
        return {
            "level": Prior(zeros, zeros + 3, ("behind",)),
            "earlier": Prior(zeros, zeros + 2, ("behind",)),
            "pull": Prior.of([self.given.pull["net_migration"]], "shared", positive=True),
            "phi_scaled": Prior.of([self.flow.phi], "shared"),
            "sd": Prior(np.log([2.0, 1.0]), np.array([0.5, 1]), ("part",), positive=True),
            "deviation_ratio": Prior.of([self.given.deviation_ratio], "shared", positive=True),
            "volatility_sd": Prior(np.zeros(1), np.array([0.5]), ("shared",), positive=True),
            "degrees": DEGREES,
        }

    def model(self) -> Any:
        with pm.Model(coords=self.coords) as model:
            world, spells = declare(self.priors), self.spells
            own = volatilities(self.pasts, world["volatility_sd"]) * self.loadings
            squares, degrees = (
                (self._sds(world, pt) * pt.exp(own))[:, None] ** 2,
                world["degrees"][0],
            )
            level = world["level"] + world["earlier"] * self.ago / self.given.years
            means = (self.design * level).sum(axis=-1, keepdims=True)
            errors = spells.padded([past.means for past in self.pasts]) - means
            variances = (
                self._variances(world, spells.contrasts, squares, spells.place) * spells.seen
            )
            pm.Potential("rates", spells.log_likelihood(errors, variances, np.eye(1), degrees))
            if counted := {i: p.yearly for i, p in enumerate(self.pasts) if p.yearly is not None}:
                unit, basis = (
                    np.repeat(list(counted), [*map(len, counted.values())]),
                    cosines(SPELL)[1:],
                )
                variances = self._variances(world, Contrasts(basis), squares[unit], slice(None))
                values = basis @ np.concatenate(list(counted.values()))
                pm.Potential("yearly", within_spells(values, variances, degrees))
        model.own_names = frozenset(model.named_vars)
        return model

    def keys(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """The predictive priors of a new population, as the keys of a model file's migration."""
        shift, turbulence = log_factor(draws["degrees"])
        log_sd, spread = (
            np.log(self._sds(draws, np)) + shift,
            draws["volatility_sd"] * self.loadings,
        )
        level = draws["level"].mean(axis=0)
        return {
            "net": {
                "pull": draws["pull"].mean(),
                # The sd is that at the usual volatility. Where it is wild, the trend outweighs it.
                "level": {
                    "mean": 0.0,
                    "sd": predictive_sd(draws["level"], np.exp(log_sd[:, 0])).mean(),
                },
                "standing": {
                    "leaders": self.leaders,
                    "year": self.last_year,
                    "gain": self.gain,
                    "behind": {"at": list(self.knots), "value": level},
                },
                "level_shock": log_normal(log_sd[:, 1], spread[:, 1]),
                "shock": log_normal(log_sd[:, 2], spread[:, 2]),
                "phi": {"mean": self._phi(draws).mean()},
            },
            "coupling": {"turbulence": turbulence},
        }

    def surprises(self, draws: Mapping[str, Array]) -> Surprises:
        """The rates less each population's own mean, which no shock makes."""
        rates = self.spells.padded([past.means - past.means.mean() for past in self.pasts])

        def parts(contrasts: Contrasts) -> list[Array]:
            is_mean = contrasts.of_constant > 1e-9
            return [1.0 * ~is_mean, 0.0 * is_mean, 1.0 * is_mean]

        return Surprises.of(rates, self.spells, [p.last_year for p in self.pasts], parts, MEAN)

    def _sds(self, world: Mapping[str, Tensor], xp: ModuleType) -> Tensor:
        """Of the levels, and of the shocks of the trend and of the deviations."""
        sd = world["sd"]
        return xp.concatenate([sd, sd[..., 1:] * world["deviation_ratio"]], axis=-1)

    def _phi(self, world: Mapping[str, Tensor]) -> Tensor:
        return within_one(world["phi_scaled"], self.flow.phi.mean)

    def _variances(
        self, world: Mapping[str, Tensor], contrasts: Contrasts, squares: Tensor, at: Array | slice
    ) -> Tensor:
        """Of some of the `contrasts`, from the squared sds of the parts."""
        moving = contrasts.of_ar1(pt.concatenate([1 - world["pull"], self._phi(world)]))
        parts = pt.concatenate([contrasts.of_constant, moving], axis=1)[at] * squares
        return parts.sum(axis=-1, keepdims=True) + self.flow.noise**2 * contrasts.of_noise[at]


def _leaders(years: Array, e0: Array) -> Array:
    """The slope and the intercept of the straight line that `_LEADERS` of the e0 lie under."""

    def loss(line: Array) -> float:
        above = e0 - np.polyval(line, years)
        return float((above * (_LEADERS - (above < 0))).sum())

    return minimize(loss, np.polyfit(years, e0, 1), method="Nelder-Mead").x
