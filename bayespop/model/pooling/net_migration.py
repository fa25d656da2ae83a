"""The hierarchical model of net migration: `WanderingLevel`, for all populations.

Each has its own long-run level, and a volatility that shows in the level, trend and deviations.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.graph.build import declare
from bayespop.model.pooling.contrasts import MEAN, Contrasts, Spells, cosines, within_spells
from bayespop.model.pooling.history import Past
from bayespop.model.pooling.units import (
    DEGREES,
    log_factor,
    log_normal,
    predictive_sd,
    volatilities,
)
from bayespop.model.priors import Prior, within_one
from bayespop.model.settings import NetFlow, Pooling

_PARTS = ["level", "trend", "deviation"]


class PooledNetMigration:
    def __init__(self, pasts: Mapping[str, Past], flow: NetFlow, given: Pooling) -> None:
        self.pasts, self.flow, self.given = list(pasts.values()), flow, given
        self.loadings = np.array([given.pace_loading, given.pace_loading, 1])
        self.spells = Spells([len(past.means) for past in self.pasts], MEAN)
        self.coords: dict[str, Any] = {
            "population": list(pasts),
            "part": _PARTS,
            "shared": ["all"],
        }

    @property
    def priors(self) -> dict[str, Prior]:
        return {
            "level": Prior(np.zeros(1), np.array([3.0]), ("shared",)),
            "pull": Prior.of([self.given.pull["net_migration"]], "shared", positive=True),
            "phi_scaled": Prior.of([self.flow.phi], "shared"),
            "sd": Prior(np.log([2.0, 1.0, 1.0]), np.array([0.5, 1, 1]), ("part",), positive=True),
            "volatility_sd": Prior(np.zeros(1), np.array([0.5]), ("shared",), positive=True),
            "degrees": DEGREES,
        }

    def model(self) -> Any:
        with pm.Model(coords=self.coords) as model:
            world, spells = declare(self.priors), self.spells
            own = volatilities(self.pasts, world["volatility_sd"]) * self.loadings
            squares, degrees = (world["sd"] * pt.exp(own))[:, None] ** 2, world["degrees"][0]
            errors = spells.padded([past.means for past in self.pasts]) - world["level"]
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
        log_sd, spread = np.log(draws["sd"]) + shift, draws["volatility_sd"] * self.loadings
        between = np.exp(log_sd[:, 0] + spread[:, 0] ** 2)
        return {
            "net": {
                "pull": draws["pull"].mean(),
                "level": {
                    "mean": draws["level"].mean(),
                    "sd": predictive_sd(draws["level"][:, 0], between),
                },
                "level_shock": log_normal(log_sd[:, 1], spread[:, 1]),
                "shock": log_normal(log_sd[:, 2], spread[:, 2]),
                "phi": {"mean": self._phi(draws).mean()},
            },
            "coupling": {"turbulence": turbulence},
        }

    def _phi(self, world: Mapping[str, Tensor]) -> Tensor:
        return within_one(world["phi_scaled"], self.flow.phi.mean)

    def _variances(
        self, world: Mapping[str, Tensor], contrasts: Contrasts, squares: Tensor, at: Array | slice
    ) -> Tensor:
        """Of some of the `contrasts`, from the squared sds of the parts."""
        moving = contrasts.of_ar1(pt.concatenate([1 - world["pull"], self._phi(world)]))
        parts = pt.concatenate([contrasts.of_constant, moving], axis=1)[at] * squares
        return parts.sum(axis=-1, keepdims=True) + self.flow.noise**2 * contrasts.of_noise[at]
