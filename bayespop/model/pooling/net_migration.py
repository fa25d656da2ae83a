"""The hierarchical model of net migration: each population's own level, trend and volatility.

A Kalman filter integrates the level and the trend out of the means over spells. Its errors have
Student's tails, and a spell far out in them, such as one of flight from war, moves the trend less.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.graph.build import declare
from bayespop.model.pooling.spell_means import MEAN, covariance
from bayespop.model.pooling.units import (
    DEGREES,
    log_factor,
    predictive_sd,
    student_t,
    unit_effects,
)
from bayespop.model.priors import Prior
from bayespop.model.settings import NetFlow

_PARTS = ["trend", "deviation"]
_LEAST_VARIANCE = 0.05**2


class PooledNetMigration:
    def __init__(self, means: Mapping[str, pd.DataFrame], vague: NetFlow) -> None:
        self.vague, longest = vague, max(map(len, means.values()))
        self.rates = np.full((longest, len(means)), np.nan)
        for i, table in enumerate(means.values()):
            self.rates[: len(table), i] = table["net_rate"]
        self.coords: dict[str, Any] = {
            "population": list(means),
            "part": _PARTS,
            "shared": ["all"],
            "tails": ["all"],
        }

    @property
    def priors(self) -> dict[str, Prior]:
        def one(median: float, log_sd: float) -> Prior:
            return Prior(np.log([median]), np.array([log_sd]), ("shared",), positive=True)

        return {
            "level": Prior(np.zeros(1), np.array([3.0]), ("shared",)),
            "level_spread": one(2.0, 0.7),
            "pull": one(0.05, 0.7),
            "sd": Prior(np.log([2.0, 2.0]), np.ones(2), ("part",), positive=True),
            "shock_spread": Prior(np.log([0.4, 0.4]), np.full(2, 0.5), ("part",), positive=True),
            "shared_shock_spread": one(0.7, 0.5),
            "degrees": DEGREES,
        }

    def model(self) -> Any:
        with pm.Model(coords=self.coords) as model:
            world, dims = declare(self.priors), ("population", "shared")
            rough = np.log(np.nanmean(np.abs(np.diff(self.rates, axis=0)), axis=0) + 0.05)[:, None]
            variance = 0.1 + (world["shock_spread"] ** 2).mean() / 2
            shared = unit_effects(
                "shared_shock", world["shared_shock_spread"], rough - rough.mean(), variance, dims
            ).reshape((-1, 1))
            own = unit_effects("own_shock", world["shock_spread"], 0.0, 0.6, ("population", "part"))
            variances = (world["sd"] * pt.exp(shared + own)) ** 2
            pm.Potential("rates", self._log_likelihood(world, variances[:, 0], variances[:, 1]))
        model.own_names = frozenset(model.named_vars)
        return model

    def keys(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """The predictive priors of a new population, as the keys of a model file's migration."""
        pull, (shift, turbulence) = 1 - np.exp(-draws["pull"].mean()), log_factor(draws["degrees"])
        gain = covariance(np.array([1 - pull, self.vague.phi.mean]), MEAN, 0) ** 0.5
        log_size, shared = np.log(draws["sd"] / gain) + shift, draws["shared_shock_spread"]
        log_sd = predictive_sd(log_size, draws["shock_spread"], shared)
        sizes = [
            {"median": median, "log_sd": sd}
            for median, sd in zip(np.exp(log_size.mean(axis=0)), log_sd, strict=True)
        ]
        level_sd = predictive_sd(draws["level"], draws["level_spread"])[0]
        return {
            "level_pull": pull,
            "net": {
                "level": {"mean": draws["level"].mean(), "sd": level_sd},
                "level_shock": sizes[0],
                "shock": sizes[1],
                "shock_correlation": (shared**2).mean() / log_sd.prod(),
            },
            "coupling": {"turbulence": turbulence},
        }

    def _log_likelihood(self, world: Mapping[str, Tensor], wander: Tensor, noise: Tensor) -> Tensor:
        """`wander` and `noise` are the variances of the trend around the level, and around that."""
        degrees, kept, zero = world["degrees"][0], pt.exp(-SPELL * world["pull"][0]), 0 * wander
        level, trend = zero + world["level"][0], zero
        of_level, of_both, of_trend = zero + world["level_spread"][0] ** 2, zero, wander
        total = 0.0
        for rates in self.rates:
            seen = np.isfinite(rates).astype(float)
            with_level, with_trend = of_level + of_both, of_both + of_trend
            variance = with_level + with_trend + noise + _LEAST_VARIANCE
            error = np.nan_to_num(rates) - level - trend
            square = error**2 / variance
            total += (seen * (student_t(square, degrees, 1) - pt.log(variance) / 2)).sum()
            weight = seen / variance
            step = weight * error * (degrees + 1) / (degrees + 1 + square)
            level, trend = level + with_level * step, kept * (trend + with_trend * step)
            of_level = of_level - with_level**2 * weight
            of_both = kept * (of_both - with_level * with_trend * weight)
            of_trend = kept**2 * (of_trend - with_trend**2 * weight) + (1 - kept**2) * wander
        return total
