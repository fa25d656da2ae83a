"""The hierarchical model of how a curve's parameters change from one spell to the next.

change = drift(level of the leading series) - pull (own level) + population's own drift + error.
The errors of the series are correlated, carry over in part, have each
population's own size times one that depends on the level, and have Student's tails.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL, ramps
from bayespop.model.graph.build import declare, whitened_normal
from bayespop.model.pooling.spell_means import CHANGE, correlation, covariance
from bayespop.model.pooling.units import (
    DEGREES,
    log_factor,
    predictive_sd,
    student_t,
    unit_effects,
)
from bayespop.model.priors import InnovationCovariance, Prior
from bayespop.model.settings import LogNormal, Series

KNOTS = {
    "tfr": (2.0, 2.6, 3.5, 5.0, 6.2, 7.2),
    "A both": (0.0004, 0.0012, 0.004, 0.015, 0.045, 0.12),
}
"""Of the leading series. Below the first, a series has its `drift`, or its `level` and `pull`."""
_DRIFTING = ("A both", "D both", "G both", "H both")
"""They have no long-run level. Their pull acts only within the range that has been seen."""
_LEAST_PULL = 0.01
"""Of a series with a long-run level, so that the level is one that a forecast can near."""
_MOST_CARRIED = 0.8
_HIGHEST_PHI = 0.8
_OUTLIER = 6.0
"""In median absolute errors: four sds of a normal distribution."""
_PHI_SD = {"tfr": 1.0, "A both": 0.3}
"""Between populations, as a share of 1 - phi, by leading series. Means over spells cannot tell it.
Counts are rougher from year to year than estimates, and only mortality has transitory shocks to
take that up."""


class PooledChanges:
    def __init__(self, means: Mapping[str, pd.DataFrame], vague: Mapping[str, Series]) -> None:
        """`means` are by population. The leading series comes first."""
        self.vague, self.names = vague, list(vague)
        tables = [table[self.names].to_numpy() for table in means.values()]
        levels = np.concatenate([table[:-1] for table in tables])
        self.change = np.concatenate([np.diff(table, axis=0) for table in tables]) / SPELL
        self.unit = np.repeat(np.arange(len(tables)), [len(table) - 1 for table in tables])
        self.follows = (np.diff(self.unit, prepend=-1) == 0)[:, None].astype(float)
        self.knots = np.log(KNOTS[self.names[0]])
        self.ramps = ramps(levels[:, :1], self.knots[:-1], self.knots[1:])
        self.design = np.column_stack([np.ones(len(levels)), self.ramps])

        self.drifts = np.isin(self.names, _DRIFTING)
        self.least_pull = _LEAST_PULL * ~self.drifts
        self.seen = np.quantile(levels, [0.02, 0.98], axis=0)
        own = np.where(self.drifts, np.clip(levels, *self.seen), levels)
        own[:, 0] *= not self.drifts[0]
        self.reference = own[levels[:, 0] <= np.quantile(levels[:, 0], 0.25)].mean(axis=0)
        self.own = own - self.reference

        self.scale = self.change.std(axis=0) + 1e-6
        sizes = [LogNormal(median=0.6 * scale, log_sd=1.0) for scale in self.scale]
        self.innovations = InnovationCovariance(
            self.names, "series", sizes, shock_regression_sd=1.0
        )
        terms = ["lowest", *(f"rise to {knot:g}" for knot in KNOTS[self.names[0]][1:])]
        self.coords: dict[str, Any] = self.innovations.coords | {
            "population": list(means),
            "ramp": terms[1:],
            "term": [f"{name}: {term}" for name in self.names for term in terms],
            "tails": ["all"],
            "shared": ["all"],
        }

    @property
    def priors(self) -> dict[str, Prior]:
        ones, ramp = np.ones(len(self.names)), np.ones(self.ramps.shape[1])
        pull = np.where(self.drifts, 0.005, 0.01)
        return self.innovations.priors | {
            "pull": Prior(np.log(pull), 0.7 * ones, ("series",), positive=True),
            "logit_carried": Prior(0 * ones, ones, ("series",)),
            "log_shock_rise": Prior(0 * ramp, 0.3 * ramp, ("ramp",)),
            "drift_spread": Prior(np.log(0.2 * self.scale), 0.7 * ones, ("series",), True),
            "shock_spread": Prior(np.log(0.3 * ones), 0.5 * ones, ("series",), True),
            "shared_shock_spread": Prior(np.log([0.3]), np.array([0.5]), ("shared",), True),
            "degrees": DEGREES,
        }

    def model(self) -> Any:
        with pm.Model(coords=self.coords) as model:
            world, k = declare(self.priors), len(self.names)
            unpulled = self._unpulled(world)
            residual = self._errors(unpulled, self._drift(unpulled))
            by_level = (self.ramps - self.ramps.mean(axis=0)) @ world["log_shock_rise"]
            log_size = self._log_sizes(world, by_level[:, None])[self.unit] + by_level[:, None]

            rho = _carried(world, pt)
            log_size -= (1 - self.follows) * pt.log(1 - rho**2) / 2
            slope = (1 - rho * self.follows) * pt.exp(-log_size)

            def shocks(errors: Tensor) -> Tensor:
                before = errors[np.arange(len(self.unit)) - 1] * self.follows
                return (errors - rho * before) * pt.exp(-log_size)

            variance = 1 / self._by_unit(self._weights * slope**2)
            estimate = self._by_unit(self._weights * slope * shocks(residual)) * variance
            own = unit_effects(
                "own_drift", world["drift_spread"], estimate, variance, ("population", "series")
            )
            whitener = self.innovations.whitener(world | {"shock_sd": np.ones(k)})
            squares = ((shocks(residual - own[self.unit]) @ whitener.T) ** 2).sum(axis=1)
            pm.Potential("changes", student_t(squares, world["degrees"], k).sum() - log_size.sum())
        model.own_names = frozenset(model.named_vars)
        return model

    def keys(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """The predictive priors of a new population, as the keys of a model file's component."""
        drift = draws["drift"].reshape(len(draws["drift"]), len(self.names), -1)
        lowest, rises = drift[..., 0].mean(axis=0), drift[..., 1:].mean(axis=0)
        curves = np.pad(rises.cumsum(axis=1), ((0, 0), (1, 0)))
        drift_sd = predictive_sd(drift[..., 0], draws["drift_spread"])
        slope = np.minimum(draws["pull"].mean(axis=0) + self.least_pull, 0.9 / SPELL)
        pull = 1 - (1 - SPELL * slope) ** (1 / SPELL)
        # A change was read at the level where it starts, and holds half a spell further on.
        pace = lowest[0] + curves[0] - slope[0] * (self.knots - self.reference[0]) * ~self.drifts[0]
        at = np.sort(np.exp(self.knots + SPELL / 2 * pace))
        lead, keys = self.names[0], self._shock_keys(draws)
        for i, (name, vague) in enumerate(self.vague.items()):
            if self.drifts[i]:
                by_level = {lead: {"at": at, "value": curves[i]}}
                if i and np.ptp(ends := self.seen[:, i]) > 0.01:
                    catching_up = slope[i] * (self.reference[i] - ends)
                    by_level[name] = {"at": np.exp(ends), "value": catching_up}
                trend = {"drift": {"mean": lowest[i], "sd": drift_sd[i]}, "pull": 0.0}
            else:
                by_level = {lead: {"at": at, "value": curves[i] * pull[i] / slope[i]}}
                level = np.exp(self.reference[i] + lowest[i] / slope[i])
                trend = {
                    "level": {"median": level, "log_sd": drift_sd[i] / slope[i]},
                    "pull": pull[i],
                    "start": vague.level.model_dump(),
                }
            keys[name] |= trend | {"drift_by_level": by_level}
        sizes = np.pad(draws["log_shock_rise"].mean(axis=0).cumsum(), (1, 0))
        keys["coupling"] = {
            "shock_regression": dict(
                zip(self.coords["series_pair"], draws["link"].mean(axis=0), strict=True)
            ),
            "log_shock_by_level": {lead: {"at": at, "value": sizes}},
            "turbulence": log_factor(draws["degrees"])[1],
        }
        return keys

    def _shock_keys(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """Yearly shocks and a yearly phi that give the errors of the spells.

        Phi is that of least squares, with outliers such as wars drawn in. Student's likelihood
        listens to the smoothest spells, which in estimates were interpolated between surveys.
        """
        mean = {name: values.mean(axis=0) for name, values in draws.items()}
        errors = self._errors(self._unpulled(mean), mean["drift"]) - mean["own_drift"][self.unit]
        before, after = (part[self.follows[1:, 0] > 0] for part in (errors[:-1], errors[1:]))
        limit = _OUTLIER * np.median(np.abs(errors), axis=0)
        before, after = np.clip(before, -limit, limit), np.clip(after, -limit, limit)
        carried = (before * after).sum(axis=0) / np.sqrt((before**2).sum(0) * (after**2).sum(0))
        grid = np.linspace(0.01, _HIGHEST_PHI, 200)
        phi = np.interp(carried, correlation(grid, CHANGE), grid)
        phi_sd = _PHI_SD[self.names[0]] * (1 - phi)
        # A population with a higher phi gets the same changes from smaller yearly shocks.
        gain, higher = (np.log(covariance(at, CHANGE, 0)) / 2 for at in (phi, phi + 1e-4))
        from_phi = (higher - gain) / 1e-4 * phi_sd

        lowest = -draws["log_shock_rise"] @ self.ramps.mean(axis=0)
        log_size = np.log(draws["shock_sd"]) - np.log(1 - _carried(draws, np) ** 2) / 2
        log_size += lowest[:, None] + log_factor(draws["degrees"])[0]
        spread = predictive_sd(log_size, draws["shock_spread"], draws["shared_shock_spread"])
        median, log_sd = np.exp(log_size.mean(axis=0) - gain), np.hypot(spread, from_phi)
        return {
            name: {
                "shock": {"median": median[i], "log_sd": log_sd[i]},
                "phi": {"mean": phi[i], "sd": phi_sd[i]},
                "shock_phi_correlation": -from_phi[i] / log_sd[i],
            }
            for i, name in enumerate(self.names)
        }

    def _unpulled(self, world: Mapping[str, Tensor]) -> Tensor:
        return self.change + self.own * (world["pull"] + self.least_pull)

    def _errors(self, unpulled: Tensor, drift: Tensor) -> Tensor:
        return unpulled - self.design @ drift.reshape((len(self.names), -1)).T

    def _drift(self, changes: Tensor) -> Tensor:
        """The world's drift at the lowest level and its rises, whitened by least squares."""
        sd = np.r_[2.0, np.full(self.ramps.shape[1], 0.5)]
        spread = np.linalg.inv(self.design.T @ self.design + np.diag(sd**-2))
        factor = block_diag(*(scale * np.linalg.cholesky(spread) for scale in self.scale))
        prior = Prior(np.zeros(len(factor)), np.outer(self.scale, sd).ravel(), ("term",))
        return whitened_normal("drift", prior, (changes.T @ (self.design @ spread)).ravel(), factor)

    def _log_sizes(self, world: Mapping[str, Tensor], by_level: Tensor) -> Tensor:
        """Of each population's errors, by (population, series)."""
        k, counts = len(self.names), np.bincount(self.unit)[:, None]
        rough = np.log(self._typical_steps)
        rough = rough - rough.mean(axis=0) - self._by_unit(by_level * np.ones(k)) / counts
        own_sd, variance = world["shock_spread"], 1 / counts
        shared = unit_effects(
            "shared_shock",
            world["shared_shock_spread"],
            rough.mean(axis=1, keepdims=True),
            ((own_sd**2).mean() + variance) / k,
            ("population", "shared"),
        ).reshape((-1, 1))
        own = unit_effects("own_shock", own_sd, rough - shared, variance, ("population", "series"))
        return pt.log(world["shock_sd"]) + shared + own

    def _by_unit(self, rows: Tensor) -> Tensor:
        return pt.zeros((self.unit[-1] + 1, len(self.names)))[self.unit].inc(rows)

    @cached_property
    def _steps(self) -> Array:
        """A rough picture of the shocks, from which the sampler's coordinates are made."""
        centred = self.change - self.change.mean(axis=0)
        return np.abs(centred - 0.7 * np.roll(centred, 1, axis=0) * self.follows)

    @cached_property
    def _typical_steps(self) -> Array:
        return pd.DataFrame(self._steps).groupby(self.unit).median().to_numpy() + self.scale / 100

    @cached_property
    def _weights(self) -> Array:
        """Student's, which are low in a spell of war."""
        squares = ((self._steps / self._typical_steps[self.unit] / 1.5) ** 2).mean(axis=1)
        return (1.5 / (0.5 + squares))[:, None].clip(max=1.5)


def _carried(world: Mapping[str, Tensor], xp: Any) -> Tensor:
    """The share of one spell's error that the next keeps."""
    return _MOST_CARRIED / (1 + xp.exp(-world["logit_carried"]))
