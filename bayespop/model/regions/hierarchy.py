"""One hierarchy over the regions for their departures in fertility, mortality and migration.

A departure is a lasting level, an AR(1) around it, and noise. The first two are the logarithm of
events over those at the nation's rates, and the third is net migration per 1,000 beyond the
region's share of the nation's. The states are integrated out, and filtered afterwards.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayespop.data.regions import Regions
from bayespop.demography.grid import Array, Tensor
from bayespop.model.posterior import samples, with_variables
from bayespop.model.priors import Prior, Values
from bayespop.model.settings import COMPONENTS, Regional

NAME = "regions"
CONTINUED = ("phi", "shock", "level", "deviation", "level_sd")
_SIZE_ELASTICITY = "calmer_by_size"
"""The name in stored fits of minus the slope of a region's log shock sd in its log size."""
_HIGHEST_PHI = 0.97
_MOVERS = 0.06
"""The usual share of people who move in or out in a year, which sets the noise of net migration."""


class RegionalHierarchy:
    """Arrays are by (component, region, year)."""

    def __init__(self, regions: Regions, settings: Regional) -> None:
        self.regions, self.settings, accounts = regions, settings, regions.accounts
        at, people = slice(-settings.years, None), accounts.people + 1
        self.years = accounts.years[at]
        broken = accounts.breaks & settings.find_breaks
        self.broken = (broken | np.isin(accounts.years, settings.skip_years)[:, None])[at]
        events = (
            (accounts.births, accounts.expected_births),
            (accounts.deaths, accounts.expected_deaths),
        )
        series = [np.log((count + 1) / (expected + 1)) for count, expected in events]
        series.append(1000 * accounts.moved.sum(axis=(2, 3)) / people)
        noise = [*(1 / (expected + 1) for _, expected in events), 1e6 * _MOVERS / people]
        self.series, self.noise = (np.stack(part)[:, at].mT for part in (series, noise))
        self.series[-1][self.broken.T] = np.nan
        self.log_size = np.log(people[-1]) - np.log(people[-1]).mean()
        self.coords = {"component": list(COMPONENTS), "region": regions.labels}

    @property
    def priors(self) -> dict[str, Prior]:
        own, ones = [getattr(self.settings, name) for name in COMPONENTS], np.ones(len(COMPONENTS))
        dims = ("component",)
        return {
            "level_sd": Prior.of([one.level for one in own], *dims, positive=True),
            "shock_sd": Prior.of([one.shock for one in own], *dims, positive=True),
            "logit_phi": Prior(np.array([2.0, 2.0, 1.2]), 0.8 * ones, dims),
            "noise_factor": Prior(0 * ones, np.array([0.2, 0.2, 0.6]), dims, positive=True),
            _SIZE_ELASTICITY: Prior(0.1 * ones, 0.15 * ones, dims),
            "volatility_sd": Prior(np.log(0.25) * ones, 0.4 * ones, dims, positive=True),
        }

    def model(self) -> Any:
        """A series' cosine coefficients are taken as independent, which they nearly are."""
        import pymc as pm
        import pytensor.tensor as pt

        from bayespop.model.graph.build import declare
        from bayespop.model.pooling.units import unit_effects

        with pm.Model(coords=self.coords) as model:
            values, zeros = declare(self.priors), np.zeros(self.series.shape[:2])
            values["volatility"] = unit_effects(
                "volatility",
                values["volatility_sd"][:, None],
                zeros,
                zeros + 0.2,
                tuple(self.coords),
            )
            phi, shock = self._dynamics(values, pt)
            total = 0.0
            for i, series in enumerate(self.series):
                seen = np.isfinite(series).any(axis=0)
                filled = pd.DataFrame(series[:, seen].T).interpolate(limit_direction="both")
                if (n := len(filled)) < 2:
                    continue
                basis, lags = scipy.fft.dct(np.eye(n), norm="ortho", axis=0), np.arange(n)
                at_lag = np.abs(lags[:, None] - lags) == lags[:, None, None]
                weights = np.einsum("ks,kt,lst->kl", basis, basis, at_lag * 1.0)
                spectrum = (weights * pt.exp(pt.log(phi[i]) * lags)).sum(axis=1) / (1 - phi[i] ** 2)
                variance = shock[i][:, None] ** 2 * spectrum
                variance += values["level_sd"][i] ** 2 * n * (lags == 0)
                variance += values["noise_factor"][i] ** 2 * (self.noise[i][:, seen] @ basis.T**2)
                squares = (filled.fillna(0).to_numpy().T @ basis.T) ** 2
                total -= (squares / variance + pt.log(variance)).sum() / 2
            pm.Potential("departures", total)
        return model

    def groups(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """With each draw's `phi`, `shock` and last states."""
        each, found = tuple(self.coords), self.continued(posterior, rng)
        derived = {name: (each, found[name]) for name in ("shock", "level", "deviation")}
        observed = {"departure": ((*each, "year"), self.series)}
        return {
            "posterior": with_variables(posterior, derived | {"phi": (each[:1], found["phi"])}),
            "observed_data": xr.Dataset(observed, self.coords | {"year": self.years}),
        }

    def continued(self, posterior: Any, rng: np.random.Generator, plug_in: bool = False) -> Values:
        """What a forecast goes on from, by sample: `CONTINUED`."""
        values = self._parameters(posterior, plug_in)
        phi, shock = self._dynamics(values, np)
        _, level, deviation, a, b, c = deque(self._filtered(values), 1).pop()
        one, other = rng.standard_normal((2, *shock.shape))
        deviation = deviation + b / a**0.5 * one + np.sqrt(np.maximum(c - b**2 / a, 0)) * other
        parts = (phi, shock, level + a**0.5 * one, deviation, values["level_sd"])
        return dict(zip(CONTINUED, parts, strict=True))

    def surprises(self, posterior: Any) -> Array:
        """Each departure less its forecast from the years before, in sds, at the posterior mean."""
        values = {name: one[:1] for name, one in self._parameters(posterior, True).items()}
        return np.stack([year[0][0] for year in self._filtered(values)], axis=-1)

    def shared_by_parent(self) -> Array:
        """(component,): the correlation of the yearly changes of regions with a common parent."""
        parents = np.array(self.regions.parents)
        pairs = (parents[:, None] == parents) & (parents != "") & ~np.eye(len(parents), dtype=bool)
        steps = np.nan_to_num(np.diff(self.series))
        steps /= np.sqrt((steps**2).sum(axis=-1, keepdims=True)) + 1e-12
        return np.clip((steps @ steps.mT * pairs).sum(axis=(1, 2)) / max(pairs.sum(), 1), 0, 0.9)

    def _dynamics(self, values: Values, xp: Any) -> tuple[Tensor, Tensor]:
        own = values["volatility"] - values[_SIZE_ELASTICITY][..., None] * self.log_size
        phi = _HIGHEST_PHI / (1 + xp.exp(-values["logit_phi"]))
        return phi, values["shock_sd"][..., None] * xp.exp(own)

    def _parameters(self, posterior: Any, plug_in: bool) -> Values:
        values = samples(posterior, [*self.priors, "volatility"])
        if not plug_in:
            return values
        return {name: np.broadcast_to(one.mean(axis=0), one.shape) for name, one in values.items()}

    def _filtered(self, values: Values) -> Iterator[tuple[Array, ...]]:
        """A Kalman filter. Each year's standardised error, the means of the level and the
        deviation, and `a`, `b`, `c`: the first one's variance, the covariance, and the other's."""
        phi, shock = self._dynamics(values, np)
        phi, (level, deviation, b) = phi[..., None], np.zeros((3, *shock.shape))
        a, c = values["level_sd"][..., None] ** 2 + b, shock**2 / (1 - phi**2)
        for seen, noise in zip(self.series.T.mT, self.noise.T.mT, strict=True):
            deviation, b, c = phi * deviation, phi * b, phi**2 * c + shock**2
            variance = a + 2 * b + c + noise * values["noise_factor"][..., None] ** 2
            weight, first, second = np.isfinite(seen) / variance, a + b, b + c
            miss = seen - level - deviation
            error = weight * np.nan_to_num(miss)
            level, deviation = level + first * error, deviation + second * error
            a, b, c = a - weight * first**2, b - weight * first * second, c - weight * second**2
            yield miss / np.sqrt(variance), level, deviation, a, b, c
