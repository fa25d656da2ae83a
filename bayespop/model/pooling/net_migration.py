"""The hierarchical model of net migration: each population's own level, trend and volatility.

A Kalman filter integrates all three out of the means over spells. Its errors have Student's tails.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import scipy

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.graph.build import declare
from bayespop.model.pooling.spell_means import MEAN, correlation, covariance
from bayespop.model.pooling.units import (
    DEGREES,
    log_factor,
    predictive_sd,
    student_t,
    unit_effects,
)
from bayespop.model.priors import Prior

_PARTS = ["level", "trend", "deviation"]
_LOADINGS = np.array([0.5, 0.5, 1.0])
"""How a population's log volatility shows in each part: large swings are mostly transitory."""
_LEAST_PULL = 0.05
"""What outlasts a slower trend would be the level. A few decades cannot tell the two apart."""
_HIGHEST_PHI = 0.55
"""A wave of migrants lasts a few years. What lasts longer belongs to the trend."""
_PHI_SD = 0.15
"""Between populations. Means over spells cannot tell it."""
_LEAST_VARIANCE = 0.05**2


class PooledNetMigration:
    def __init__(self, means: Mapping[str, pd.DataFrame]) -> None:
        longest = max(map(len, means.values()))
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
            "pull": one(0.02, 0.7),
            "logit_phi": Prior(np.zeros(1), np.array([1.2]), ("shared",)),
            "sd": Prior(np.log([2.0, 2.0, 2.0]), np.ones(3), ("part",), positive=True),
            "shock_spread": one(1.0, 0.5),
            "degrees": DEGREES,
        }

    def model(self) -> Any:
        with pm.Model(coords=self.coords) as model:
            world, dims = declare(self.priors), ("population", "shared")
            rough = np.log(np.nanmedian(np.abs(np.diff(self.rates, axis=0)), axis=0) + 0.1)[:, None]
            own = unit_effects("own_shock", world["shock_spread"], rough - rough.mean(), 0.3, dims)
            variances = (world["sd"] * pt.exp(own.reshape((-1, 1)) * _LOADINGS)) ** 2
            pm.Potential("rates", self._log_likelihood(world, variances))
        model.own_names = frozenset(model.named_vars)
        return model

    def keys(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """The predictive priors of a new population, as the keys of a model file's migration."""
        pull = 1 - np.exp(-_LEAST_PULL - draws["pull"].mean())
        shift, turbulence = log_factor(draws["degrees"])
        phi = _HIGHEST_PHI * scipy.special.expit(draws["logit_phi"]).mean()
        gain = covariance(np.array([1 - pull, phi]), MEAN, 0) ** 0.5
        log_size = np.log(draws["sd"][:, 1:] / gain) + shift
        spread = draws["shock_spread"] * _LOADINGS
        log_sd = predictive_sd(log_size, spread[:, 1:])
        sizes = [
            {"median": median, "log_sd": sd}
            for median, sd in zip(np.exp(log_size.mean(axis=0)), log_sd, strict=True)
        ]
        level_sd = predictive_sd(draws["level"], draws["sd"][:, :1] * np.exp(spread[:, :1] ** 2))[0]
        return {
            "net": {
                "pull": pull,
                "level": {"mean": draws["level"].mean(), "sd": level_sd},
                "level_shock": sizes[0],
                "shock": sizes[1],
                "phi": {"mean": phi, "sd": _PHI_SD},
            },
            "coupling": {"turbulence": turbulence},
        }

    def _log_likelihood(self, world: Mapping[str, Tensor], variances: Tensor) -> Tensor:
        """The states are level, trend and deviation. `variances` are their stationary ones."""
        rho = correlation(_HIGHEST_PHI * pt.sigmoid(world["logit_phi"]), MEAN, pt)
        kept = pt.concatenate([np.ones(1), pt.exp(-SPELL * (_LEAST_PULL + world["pull"])), rho])
        ones = np.ones((len(self.coords["population"]), 1))
        mean, spread = ones * np.eye(3)[0] * world["level"], variances[..., None] * np.eye(3)
        renewed, total = spread * (1 - kept**2), 0.0
        for rates in self.rates:
            seen, with_rate = np.isfinite(rates).astype(float), spread.sum(axis=-1)
            variance = with_rate.sum(axis=-1) + _LEAST_VARIANCE
            error = np.nan_to_num(rates) - mean.sum(axis=-1)
            density = student_t(error**2 / variance, world["degrees"][0], 1) - pt.log(variance) / 2
            total += (seen * density).sum()
            gain = with_rate * (seen / variance)[:, None]
            mean = kept * (mean + gain * error[:, None])
            spread = (spread - gain[..., None] * with_rate[:, None]) * pt.outer(
                kept, kept
            ) + renewed
        return total
