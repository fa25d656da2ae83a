"""The hierarchical model of how a curve's parameters change: `DifferenceVar`, for all populations.

change = drift(level) - pull (own level) + own drift + pace + shocks, in yearly terms.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL, ramps
from bayespop.model.dynamics.differences import DifferenceVar
from bayespop.model.dynamics.pace import persistence
from bayespop.model.graph.build import declare, whitened_normal
from bayespop.model.pooling.contrasts import CHANGE, Contrasts, Spells, cosines, within_spells
from bayespop.model.pooling.history import Past
from bayespop.model.pooling.shares import Surprises
from bayespop.model.pooling.units import (
    DEGREES,
    log_factor,
    log_normal,
    predictive_sd,
    volatilities,
)
from bayespop.model.priors import InnovationCovariance, Prior
from bayespop.model.settings import LogNormal, Pooling

_WITHIN = cosines(SPELL - 1)[1:]
"""Of the four yearly changes within a spell. Without their mean, the drift drops out."""


class PooledChanges:
    def __init__(self, pasts: Mapping[str, Past], dynamics: DifferenceVar, given: Pooling) -> None:
        """The first of the series leads: every drift and size is a function of its level."""
        self.dynamics, self.given, self.names = dynamics, given, list(dynamics.series)
        self.pasts, means = list(pasts.values()), [past.means for past in pasts.values()]
        self.spells = spells = Spells([len(one) - 1 for one in means], CHANGE)
        self.rows = spells.seen[..., 0] > 0
        self.ends = [
            spells.padded([one[at] for one in means]) for at in (slice(-1), slice(1, None))
        ]
        self.change = (self.ends[1] - self.ends[0]) / SPELL
        self.knots = np.log(given.knots[self.names[0]])

        # A change is the mean of the drifts at its two ends.
        ones = np.ones((*self.rows.shape, 1))
        self.design = np.concatenate([ones, sum(map(self._ramps, self.ends)) / 2], axis=-1)
        self.pulled = [name for name in self.names if name in given.pull]
        levels = self.ends[0][self.rows]
        lowest = levels[levels[:, 0] <= np.quantile(levels[:, 0], 0.25)]
        self.reference = self._pulled_part(lowest).mean(axis=0)
        self.gap = sum(map(self._pulled_part, self.ends)) / 2 - self.reference

        change = self.change[self.rows]
        self.scale = 1.5 * np.median(np.abs(change - np.median(change, axis=0)), axis=0) + 1e-6
        sizes = [LogNormal(median=0.6 * scale, log_sd=0.4) for scale in self.scale]
        self.innovations = InnovationCovariance(self.names, "series", sizes, 1.0)
        terms = ["lowest", *(f"rise to {knot:g}" for knot in np.exp(self.knots[1:]))]
        self.coords: dict[str, Any] = self.innovations.coords | {
            "population": list(pasts),
            "pulled": self.pulled,
            "ramp": terms[1:],
            "term": [f"{name}: {term}" for name in self.names for term in terms],
            "shared": ["all"],
        }

    @property
    def priors(self) -> dict[str, Prior]:
        def sizes(share: float, log_sd: float) -> Prior:
            return Prior(np.log(share * self.scale), 0 * self.scale + log_sd, ("series",), True)

        phi = np.array([one.phi.mean for one in self.dynamics.series.values()])
        rises = np.zeros(len(self.knots) - 1)
        return self.innovations.priors | {
            # What is taken back a year later is a transitory shock, so the world's phi is positive.
            "phi_odds": Prior(np.log(phi / (1 - phi)), 0 * phi + 0.3, ("series",), True),
            "pull": Prior.of([self.given.pull[name] for name in self.pulled], "pulled", True),
            "pace_sd": sizes(0.6, 0.4),
            "transitory_sd": sizes(1.0, 0.5),
            "drift_spread": sizes(0.15, 0.4),
            "log_shock_rise": Prior(rises, rises + 0.3, ("ramp",)),
            "volatility_sd": Prior(np.log([0.5]), np.array([0.5]), ("shared",), True),
            "degrees": DEGREES,
        }

    def model(self) -> Any:
        with pm.Model(coords=self.coords) as model:
            world, spells, k = declare(self.priors), self.spells, len(self.names)
            pull = world["pull"] @ np.eye(k)[np.isin(self.names, self.pulled)]
            drift = self._drift(self.change + pull * self.gap).reshape((k, -1)).T
            volatility = volatilities(self.pasts, world["volatility_sd"])
            size = world["shock_sd"] * pt.exp(volatility)
            pace = world["pace_sd"] * pt.exp(self.given.pace_loading * volatility)
            errors = self.change + pull * self.gap - self.design @ drift

            phi, contrasts, at = (
                self._phi(world),
                spells.contrasts,
                spells.place,
            )
            variances = size[:, None] ** 2 * contrasts.of_ar1(phi)[at]
            variances += pace[:, None] ** 2 * self._of_pace(contrasts)[at]
            variances *= spells.weighted(self._by_level(world, self.ends[0]) ** 2)
            variances += world["drift_spread"] ** 2 * contrasts.of_constant[at] * spells.seen
            whitener = self.innovations.whitener(world | {"shock_sd": np.ones(k)})
            whitener, degrees = pt.specify_shape(whitener, (k, k)), world["degrees"][0]
            pm.Potential("changes", spells.log_likelihood(errors, variances, whitener, degrees))
            pm.Potential("jacobian", self._log_jacobian(pull, drift[1:, 0]))
            if any(past.yearly is not None for past in self.pasts):
                pm.Potential("yearly", self._yearly(world, size, pace, whitener))
        model.own_names = frozenset(model.named_vars)
        return model

    def keys(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """The predictive priors of a new population, as the keys of a model file's component."""
        mean, lead = {name: values.mean(axis=0) for name, values in draws.items()}, self.names[0]
        at, (shift, turbulence) = np.exp(self.knots), log_factor(draws["degrees"])
        centre = self._ramps(self.ends[0][self.rows]).mean(axis=0)
        lowest = shift - (draws["log_shock_rise"] @ centre)[:, None]
        shock, pace = (np.log(draws[name]) + lowest for name in ("shock_sd", "pace_sd"))
        pace -= shift  # The tails are those of the shocks.
        keys, sizes = (
            self._trends(draws),
            np.pad(draws["log_shock_rise"], ((0, 0), (1, 0))).cumsum(axis=1),
        )
        for i, name in enumerate(self.names):
            keys[name] |= {
                "shock": log_normal(shock[:, i], draws["volatility_sd"][:, 0]),
                "phi": {"mean": self._phi(draws)[:, i].mean()},
                "pace": log_normal(pace[:, i]),
            }
        keys["coupling"] = {
            "shock_regression": dict(zip(self.coords["series_pair"], mean["link"], strict=True)),
            "log_shock_by_level": {
                lead: {"at": at, "value": sizes.mean(axis=0), "sd": sizes.std(axis=0)}
            },
            "turbulence": turbulence,
            "centred_spells": True,  # The tails are those of the changes between spells' means.
        }
        if any(past.yearly is not None for past in self.pasts):
            found = zip(self.names, np.median(draws["transitory_sd"], axis=0), strict=True)
            size = {name.split()[0]: one for name, one in found if name in self.given.transitory}
            keys["transitory_shocks"] = {"size": size}
        return keys

    def surprises(self, draws: Mapping[str, Array]) -> Surprises:
        """What the world's drifts leave of the changes, at the posterior mean."""
        world, k = {name: values.mean(axis=0) for name, values in draws.items()}, len(self.names)
        pull = world["pull"] @ np.eye(k)[np.isin(self.names, self.pulled)]
        errors = self.change + pull * self.gap - self.design @ world["drift"].reshape(k, -1).T
        errors /= np.exp(self._ramps(self.ends[0]) @ world["log_shock_rise"][:, None])
        at = np.isin(self.names, self.given.together)

        def parts(contrasts: Contrasts) -> list[Array]:
            shocks = world["shock_sd"] ** 2 * contrasts.of_ar1(self._phi(world))
            pace = world["pace_sd"] ** 2 * self._of_pace(contrasts)
            own = world["drift_spread"] ** 2 * contrasts.of_constant
            return [part[:, at] for part in (shocks, pace, own)]

        last_years = [past.last_year for past in self.pasts]
        return Surprises.of(errors[..., at], self.spells, last_years, parts, CHANGE)

    def _trends(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        drift = draws["drift"].reshape(len(draws["drift"]), len(self.names), -1).cumsum(axis=-1)
        unit = self.innovations.covariance({**draws, "shock_sd": 1 + 0 * draws["shock_sd"]}, np)
        spread, keys = draws["drift_spread"] * np.linalg.diagonal(unit) ** 0.5, {}
        for i, (name, series) in enumerate(self.dynamics.series.items()):
            lowest, pull = drift[:, i, 0], draws["pull"] @ np.equal(self.pulled, name)
            value = (drift[:, i] - lowest[:, None]).mean(axis=0)
            value += (i == 0) * pull.mean() * (self.knots - self.knots[0])
            curves = {
                self.names[0]: {
                    "at": np.exp(self.knots),
                    "value": value,
                    "sd": drift[:, i].std(axis=0),
                }
            }
            if ends := self.given.catching_up.get(name):
                faster = pull.mean() * (self.reference[i] - np.log(ends))
                curves[name] = {"at": np.array(ends), "value": faster}
            if ends or name not in self.pulled:
                sd = predictive_sd(lowest, spread[:, i])
                trend = {"drift": {"mean": lowest.mean(), "sd": sd}, "pull": 0.0}
            else:
                level = self.reference[i] + lowest.mean() / pull.mean()
                log_sd = predictive_sd(lowest / pull, spread[:, i] / pull)
                trend = {
                    "level": {"median": np.exp(level), "log_sd": log_sd},
                    "pull": pull.mean(),
                    "start": series.level.model_dump(),
                }
            keys[name] = trend | {"drift_by_level": curves}
        return keys

    def _phi(self, world: Mapping[str, Tensor]) -> Tensor:
        return world["phi_odds"] / (1 + world["phi_odds"])

    def _ramps(self, levels: Array) -> Array:
        return ramps(levels[..., :1], self.knots[:-1], self.knots[1:])

    def _pulled_part(self, levels: Array) -> Array:
        """The leading series is pulled only below its first knot, where its drift has no curve."""
        ends = np.log([self.given.catching_up.get(name, (1e-300, 1e300)) for name in self.names]).T
        ends[1, 0] = self.knots[0]
        return np.clip(levels, *ends)

    def _by_level(self, world: Mapping[str, Tensor], levels: Array) -> Tensor:
        """The factor on the sizes of all shocks."""
        centred = self._ramps(levels) - self._ramps(self.ends[0][self.rows]).mean(axis=0)
        return pt.exp(centred @ world["log_shock_rise"][:, None])

    def _of_pace(self, contrasts: Contrasts) -> Array:
        kept = persistence(self.dynamics.coupling.pace_half_life)
        return contrasts.of_ar1(kept) * (1 - kept**2)

    def _drift(self, changes: Tensor) -> Tensor:
        """The world's drift at the lowest level and its rises, whitened by least squares."""
        design, sd = self.design[self.rows], np.r_[3.0, np.full(len(self.knots) - 1, 1.0)]
        spread = np.linalg.inv(design.T @ design / 4 + np.diag(sd**-2))
        factor = block_diag(*(scale * np.linalg.cholesky(spread) for scale in self.scale))
        prior = Prior(np.zeros(len(factor)), np.outer(self.scale, sd).ravel(), ("term",))
        weights = (self.design * self.spells.seen).reshape(-1, len(sd)) @ spread / 4
        mode = changes.reshape((-1, len(self.names))).T @ weights
        return whitened_normal("drift", prior, mode.ravel(), factor)

    def _log_jacobian(self, pull: Tensor, rises: Tensor) -> Tensor:
        """A spell's mean is on both sides of its equation. To second order."""
        later = self.ends[1][self.rows]
        inside = self._ramps(later) % 1 > 0
        slope = (inside / np.diff(self.knots) @ rises)[:, None] * np.eye(len(self.names))[0]
        half = SPELL / 2 * (slope - pull * (self._pulled_part(later) == later))
        return -(half + half**2 / 2).sum()

    def _yearly(
        self, world: Mapping[str, Tensor], size: Tensor, pace: Tensor, whitener: Tensor
    ) -> Tensor:
        """The changes within spells, in which each series is taken alone."""
        counted = {i: past for i, past in enumerate(self.pasts) if past.yearly is not None}
        unit = np.repeat(list(counted), [len(past.means) for past in counted.values()])
        means, yearly, noise = (np.concatenate([p[n] for p in counted.values()]) for n in (1, 2, 3))
        factor = eye = np.eye(len(self.names))
        for _ in self.names[1:]:
            factor = eye + (eye - whitener) @ factor
        of_changes, of_levels = (
            Contrasts(_WITHIN),
            Contrasts(_WITHIN @ np.diff(np.eye(SPELL), axis=0)),
        )
        lasting = size[unit, None] ** 2 * of_changes.of_ar1(self._phi(world))
        lasting += pace[unit, None] ** 2 * self._of_pace(of_changes)
        lasting *= self._by_level(world, means)[:, None] ** 2
        passing = (world["transitory_sd"] ** 2 + noise)[:, None] * of_levels.of_noise
        variances = lasting * (factor**2).sum(axis=1) + passing
        return within_spells(_WITHIN @ np.diff(yearly, axis=1), variances, world["degrees"][0])
