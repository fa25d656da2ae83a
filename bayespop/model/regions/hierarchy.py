"""One hierarchy over the regions for their departures in fertility, mortality and migration.

A departure is a level that fades slowly, an AR(1) around it, and noise. Those of fertility and
mortality are the logarithm of events over those at the nation's rates, and that of migration is net
migration per 1,000 beyond the region's share of the nation's. The states and each region's
volatility are integrated out, and drawn afterwards. Groups have wider priors.
docs/methods/regions.md has the equations.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import xarray as xr

from bayespop.chunks import chunks
from bayespop.data.regional_tables import REST
from bayespop.data.regions import Accounts, Regions
from bayespop.demography.grid import Array, Tensor
from bayespop.model.posterior import samples, with_variables
from bayespop.model.priors import Prior, Values
from bayespop.model.regions.arrivals import Arrivals
from bayespop.model.regions.cosines import Cosines
from bayespop.model.regions.settings import Regional
from bayespop.model.schema import LogNormal
from bayespop.model.settings import COMPONENTS

NAME = "regions"
CONTINUED = ("phi", "shock", "level", "deviation")
_SIZE_ELASTICITY = "calmer_by_size"
"""The name in stored fits of minus the slope of a region's log shock sd in its log size."""
KEYS_OF_PRIORS = {
    "level_sd": "level",
    "shock_sd": "shock",
    "logit_phi": "logit_phi",
    "noise_factor": "noise",
    _SIZE_ELASTICITY: "size_elasticity",
    "volatility_sd": "volatility",
    **{name: name for name in ("size_slope", "level_loading", "level_half_life")},
}
"""Each variable of the fit, and the key of its prior. The last three may be switched off."""


def reach_of(accounts: Accounts, settings: Regional) -> Array:
    return accounts.reach(settings.moves.reach_sd, settings.moves.reach_limits)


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
        self.moved, moves = accounts.moved(reach_of(accounts, settings))[at], settings.moves
        self.arrivals = Arrivals(regions, settings.groups) if settings.groups.streams else None
        if self.arrivals:
            self._without(self.arrivals.past(self.years))
        series = [one[at] for one in series] + [1000 * self.moved.sum(axis=(2, 3)) / people[at]]
        noise = [*(1 / (expected + 1) for _, expected in events), 1e6 * moves.movers / people]
        self.series, self.noise = np.stack(series).mT, np.stack(noise)[:, at].mT
        self.series[-1][self.broken.T] = np.nan
        # The rest of a nation only mirrors the regions that were given, and tells nothing more.
        self.is_rest = np.array(regions.labels) == REST
        self.series[:, self.is_rest] = np.nan
        self.log_size = np.log(people[-1]) - np.log(people[-1]).mean()
        self.own = [getattr(settings, name) for name in COMPONENTS]
        usual = np.exp(np.log(people[-1]).mean())
        sizes = [usual if accounts.are_groups else one.reference_size or usual for one in self.own]
        added = np.array([[one.reference_size and settings.small_size] for one in self.own])
        self.log_scale = np.log((people[-1] + added) / (np.array(sizes)[:, None] + added))
        self.coords = {"component": list(COMPONENTS), "region": regions.labels}

    def _without(self, arrived: Array) -> None:
        """With counted immigrants the rest is emigration: the whole's rates, and departures."""
        accounts, counted = self.regions.accounts, np.isfinite(arrived).all(axis=(1, 2, 3))
        rest = accounts.net[-len(arrived) :] - np.nan_to_num(arrived)
        cohorts = accounts.cohorts[-len(arrived) :] + 1e-6
        self.leaving = -rest[counted].sum(axis=(0, 1)) / (cohorts[counted] + 1).sum(axis=(0, 1))
        self.moved = rest - rest.sum(axis=1, keepdims=True) * cohorts / cohorts.sum(
            1, keepdims=True
        )
        self.broken |= ~counted[:, None]

    @cached_property
    def priors(self) -> dict[str, Prior]:
        found = {}
        for name, key in KEYS_OF_PRIORS.items():
            if self._has(key).any():
                # Where a component goes without it, its number has another's prior and no effect.
                given = [getattr(one, key) for one in self.own]
                given = [one or next(filter(None, given)) for one in given]
                found[name] = Prior.of(given, "component", isinstance(given[0], LogNormal))
        return self._of_groups(found) if self.regions.accounts.are_groups else found

    def _of_groups(self, priors: dict[str, Prior]) -> dict[str, Prior]:
        """Levels are farther apart. Where there are data, what regions taught counts for less."""
        spread = self.settings.groups.spread
        vaguer = np.where(np.isfinite(self.series).any(axis=(1, 2)), spread, 1)
        found = {name: replace(prior, sd=prior.sd * vaguer) for name, prior in priors.items()}
        level, volatility = found["level_sd"], priors["volatility_sd"]
        found["level_sd"] = replace(level, mean=level.mean + np.log(spread))
        found["volatility_sd"] = replace(volatility, mean=volatility.mean + np.log(vaguer))
        return found

    def _has(self, key: str) -> Array:
        """(component,). Size says nothing of a group, nor of a region beside the whole rest."""
        unsized = key == "size_slope" and (self.regions.accounts.are_groups or self.is_rest.any())
        return np.array([bool(getattr(one, key)) and not unsized for one in self.own])

    def _or_zero(self, values: Values, key: str) -> Tensor:
        return self._has(key) * values.get(key, values["level_sd"])

    def fade(self, values: Values, xp: Any = np, otherwise: float = 1.0) -> Tensor:
        """(..., component): what a level keeps from one year to the next."""
        has, life = self._has(key := "level_half_life"), values.get(key, values["level_sd"])
        return xp.exp(np.log(0.5) / life) * has + otherwise * ~has

    def model(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from bayespop.model.graph.build import declare

        with pm.Model(coords=self.coords) as model:
            pm.Potential("departures", self.log_likelihood(declare(self.priors), pt))
        return model

    def log_likelihood(self, values: Values, xp: Any = np) -> Tensor:
        """Up to a constant, summed over the values that each region's volatility may have."""
        return sum(
            xp.log(xp.exp(one).sum(axis=-1) + 1e-300).sum(axis=-1)
            for _, _, one in self._by_node(values, xp)
        )

    def exact_log_likelihood(self, values: Values) -> Array:
        """(..., component, region), given the volatilities. It is too slow to sample with."""
        terms = (year[0] ** 2 + np.log(year[-1]) for year in self._filtered(values))
        return -sum(np.nan_to_num(one) for one in terms) / 2  # type: ignore[return-value]

    def against_exact(self, posterior: Any) -> tuple[float, Array]:
        """Weights each sample by the exact likelihood over the sampled one. Gives the effective
        share of the samples, and by how many sds the weights move each parameter's mean."""
        values = samples(posterior, list(self.priors))
        sd, exact = values["volatility_sd"][..., None], np.array(-np.inf)
        for z in self._nodes:
            given = self.exact_log_likelihood({**values, "volatility": z * sd + 0 * self.log_size})
            exact = np.logaddexp(exact, given - z**2 / 2)
        weights = scipy.special.softmax(exact.sum(axis=(1, 2)) - self.log_likelihood(values))
        every = np.hstack(list(values.values()))
        shifts = np.abs(weights @ every - every.mean(axis=0)) / every.std(axis=0)
        return 1 / (len(weights) * weights @ weights), shifts

    @cached_property
    def _nodes(self) -> Array:
        """The standardised volatilities. Many regions pin their spread down, and need fewer."""
        return np.linspace(-4, 4, np.clip(1500 // len(self.log_size), 13, 61))

    @cached_property
    def _cosines(self) -> list[Cosines | None]:
        return [Cosines.of(*one, self.years) for one in zip(self.series, self.noise, strict=True)]

    def _by_node(self, values: Values, xp: Any) -> Iterator[tuple[int, Array, Tensor]]:
        """By component: its regions with data, and by (..., region, node) the logarithm of the
        likelihood times the node's prior."""
        usual = {**values, "volatility": np.zeros_like(self.log_size)}
        (phi, shock), (mean, spread) = self._dynamics(usual, xp), self.levels(usual, xp)
        fade, swing = self.fade(values, xp), shock**2 / (1 - phi[..., None] ** 2)
        for i, own in enumerate(self._cosines):
            if own is None:
                continue
            factor = 2 * values["volatility_sd"][..., i, None, None, None] * self._nodes[:, None]
            passing, lasting = (
                size[..., i, own.rows, None] * own.spectrum(kept[..., i], xp)[..., None, :]
                for size, kept in ((swing, phi), (spread**2, fade))
            )
            loading = self._or_zero(values, "level_loading")[..., i, None, None, None]
            variance = (
                passing[..., None, :] * xp.exp(factor)
                + lasting[..., None, :] * xp.exp(loading * factor)
                + values["noise_factor"][..., i, None, None, None] ** 2 * own.noise[:, None]
            )
            found = own.log_likelihood(mean[..., i, own.rows], variance, xp)
            yield i, own.rows, found - self._nodes**2 / 2

    def _volatilities(self, posterior: xr.Dataset, rng: np.random.Generator) -> Array:
        """(sample, component, region), each from its distribution given the sample."""
        values = samples(posterior, list(self.priors))
        found = rng.standard_normal((len(values["level_sd"]), *self.series.shape[:2]))
        for at in chunks(len(found), max(3000 // len(self.log_size), 1)):
            for i, rows, one in self._by_node({k: v[at] for k, v in values.items()}, np):
                below = scipy.special.softmax(one, axis=-1).cumsum(axis=-1)[..., :-1]
                node = (below < scipy.special.ndtr(found[at, i, rows])[..., None]).sum(axis=-1)
                found[at, i, rows] = self._nodes[node]
        return found * values["volatility_sd"][..., None]

    def levels(self, values: Values, xp: Any = np) -> tuple[Tensor, Tensor]:
        """The mean and the sd of each region's level, before its own data."""
        slope, loading = (
            self._or_zero(values, k)[..., None] for k in ("size_slope", "level_loading")
        )
        factor = xp.exp(loading * values["volatility"])
        return slope * self.log_size, values["level_sd"][..., None] * factor

    def groups(self, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """With each draw's `volatility`, `phi`, `shock` and last states."""
        each = tuple(self.coords)
        posterior = posterior.assign_coords(self.coords)
        posterior = with_variables(
            posterior, {"volatility": (each, self._volatilities(posterior, rng))}
        )
        found = self.continued(posterior, rng)
        derived = {name: (each, found[name]) for name in ("shock", "level", "deviation")}
        observed = {"departure": ((*each, "year"), self.series)}
        return {
            "posterior": with_variables(posterior, derived | {"phi": (each[:1], found["phi"])}),
            "observed_data": xr.Dataset(observed, self.coords | {"year": self.years}),
        }

    def continued(self, posterior: Any, rng: np.random.Generator, plug_in: bool = False) -> Values:
        """What a forecast goes on from, by sample: `CONTINUED`."""
        values = self.parameters(posterior, plug_in)
        phi, shock = self._dynamics(values, np)
        _, level, deviation, a, b, c, _ = deque(self._filtered(values), 1).pop()
        one, other = rng.standard_normal((2, *shock.shape))
        deviation = deviation + b / a**0.5 * one + np.sqrt(np.maximum(c - b**2 / a, 0)) * other
        parts = (phi, shock, level + a**0.5 * one, deviation)
        return dict(zip(CONTINUED, parts, strict=True))

    def surprises(self, posterior: Any) -> Array:
        """Each departure less its forecast from the years before, in sds, at the posterior mean."""
        values = {name: one[:1] for name, one in self.parameters(posterior, True).items()}
        return np.stack([year[0][0] for year in self._filtered(values)], axis=-1)

    def shared_by_parent(self) -> Array:
        """(component,): the correlation of the yearly changes of regions with a common parent."""
        parents = np.array(self.regions.parents)
        pairs = (parents[:, None] == parents) & (parents != "") & ~np.eye(len(parents), dtype=bool)
        steps = np.nan_to_num(np.diff(self.series))
        steps /= np.sqrt((steps**2).sum(axis=-1, keepdims=True)) + 1e-12
        return np.clip((steps @ steps.mT * pairs).sum(axis=(1, 2)) / max(pairs.sum(), 1), 0, 1)

    def _dynamics(self, values: Values, xp: Any) -> tuple[Tensor, Tensor]:
        phi = self.settings.highest_phi / (1 + xp.exp(-values["logit_phi"]))
        return phi, values["shock_sd"][..., None] * xp.exp(self._log_volatility(values))

    def _log_volatility(self, values: Values) -> Tensor:
        return values["volatility"] - values[_SIZE_ELASTICITY][..., None] * self.log_scale

    def parameters(self, posterior: Any, plug_in: bool) -> Values:
        values = samples(posterior, [*self.priors, "volatility"])
        if not plug_in:
            return values
        return {name: np.broadcast_to(one.mean(axis=0), one.shape) for name, one in values.items()}

    def _filtered(self, values: Values) -> Iterator[tuple[Array, ...]]:
        """A Kalman filter. Each year's standardised error, the means of the level and the
        deviation, `a`, `b`, `c`: the first one's variance, the covariance and the other's, and the
        error's variance."""
        phi, shock = self._dynamics(values, np)
        phi, (deviation, b) = phi[..., None], np.zeros((2, *shock.shape))
        (mean, spread), fade = self.levels(values), self.fade(values)[..., None]
        level, a, c = mean, spread**2, shock**2 / (1 - phi**2)
        for seen, noise in zip(self.series.T.mT, self.noise.T.mT, strict=True):
            level, a = mean + fade * (level - mean), fade**2 * a + (1 - fade**2) * spread**2
            deviation, b, c = phi * deviation, fade * phi * b, phi**2 * c + shock**2
            variance = a + 2 * b + c + noise * values["noise_factor"][..., None] ** 2
            weight, first, second = np.isfinite(seen) / variance, a + b, b + c
            miss = seen - level - deviation
            error = weight * np.nan_to_num(miss)
            level, deviation = level + first * error, deviation + second * error
            a, b, c = a - weight * first**2, b - weight * first * second, c - weight * second**2
            yield miss / np.sqrt(variance), level, deviation, a, b, c, variance
