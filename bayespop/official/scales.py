"""From a model file and the data to the error process of each component."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import AGES, FEMALE, GROSS, MALE, SEXES, Array
from bayespop.demography.life_table import life_table
from bayespop.errors import InputError
from bayespop.model.assumptions import Across, Errors, Limit
from bayespop.model.model_file import override
from bayespop.model.settings import Settings
from bayespop.official import error_process as model
from bayespop.official.central import Central
from bayespop.official.error_process import Process, correlations
from bayespop.official.naive import Naive, fitted_scale, naive_errors
from bayespop.results.statistics import normal_reach

_LARGEST_LOG_SD = 3.0
_ROUNDING = 1e-3
"""The part by which a range may narrow, as rounded assumptions do, without being said to."""


@dataclass(frozen=True)
class Index:
    """One number a year that stands for a component's cells, such as ln TFR."""

    name: str
    naive: Naive
    past: Callable[[], Array]
    under: Callable[[str], Array]
    """By year, under the assumption of a letter."""
    is_log: bool = True


class Scales:
    """The four processes, and sentences that say what they are."""

    def __init__(
        self,
        fits: Mapping[str, xr.DataTree],
        observations: Observations,
        settings: Settings,
    ) -> None:
        assert settings.scaled_error
        central = Central(fits, observations, settings)
        self.central, self.observations, self.settings = (
            central,
            observations,
            settings.scaled_error,
        )
        years = {"window": {"years": self.settings.years}}
        self._past = override(settings, dict.fromkeys(central.last, years))
        self.sentences: list[str] = []
        self.fertility, self.mortality = self._fertility(), self._mortality()
        self.migration, start = self._migration(), self.settings.jump_off
        self.jump_off = Process("jump-off", np.full((1, 1), start.sd), *_across(start, AGES))

    def _fertility(self) -> Process:
        central, window = self.central, self._past.window_of("fertility")
        ages, rates = central.start.mother_ages, central.fertility()[central.ahead][0]

        def past() -> Array:
            births = self.observations.births(window, self._past.fertility.ages)
            return _logarithm(births.without(window.skip_years).fertility_rates().sum(axis=1))

        def under(letter: str) -> Array:
            return np.log(central.fertility(letter).sum(axis=1))

        index = Index("the TFR", "value", past, under)
        (_, by_age), profile = _across(self.settings.fertility, ages)
        loadings = self._loadings(
            "fertility", index, _gain(rates[ages] / rates.sum() * profile, by_age)
        )
        return Process("fertility", loadings, [by_age], profile)

    def _mortality(self) -> Process:
        central, window = self.central, self._past.window_of("mortality")
        rates = central.mortality()[central.ahead][0]
        weights = life_table(rates).e0_gradient * rates
        weights /= weights.sum(axis=1, keepdims=True)

        matrices, profile = _across(self.settings.mortality, AGES)

        def loadings(sex: int, whose: str) -> Array:
            def past() -> Array:
                deaths = self.observations.deaths(window).without(window.skip_years)
                seen = deaths.death_rates()[:, sex]
                return _logarithm(seen / np.maximum(np.nanmean(seen, axis=0), 1e-12) @ weights[sex])

            def under(letter: str) -> Array:
                return np.log(central.mortality(letter)[:, sex] @ weights[sex])

            index = Index(f"{whose} death rates", "trend", past, under)
            return self._loadings("mortality", index, _gain(weights[sex] * profile, matrices[1]))

        both = [loadings(FEMALE, "women's"), loadings(MALE, "men's")]
        return Process("mortality", np.stack(both, axis=1), matrices, profile)

    def _migration(self) -> Process:
        central, errors = self.central, self.settings.migration
        matrices, profile = _across(errors, AGES)

        def past(signs: Array) -> Array:
            seen = self._past.migrants(self.observations)
            if seen.flows != GROSS and errors.flows == "gross":
                raise InputError(
                    "scaled_error.migration: the data have no gross flows to take scales from. "
                    'Set flows = "net", or choose other scales.'
                )
            skipped = np.isin(seen.years, self._past.window_of("migration").skip_years)
            return np.where(skipped, np.nan, seen.count @ signs[: len(seen.flows)])

        def loadings(name: str, flow: int, signs: Array, is_log: bool) -> Array:
            scale = _logarithm if is_log else np.asarray
            index = Index(
                name,
                "mean",
                lambda: scale(past(signs)),
                lambda letter: scale(central.migration(letter).sum(axis=(2, 3)) @ signs),
                is_log,
            )
            gain = _gain((central.shares[flow] * profile).ravel(), np.kron(*matrices))
            return self._loadings("migration", index, gain)

        if errors.flows == "net":
            net = loadings("net migration", 0, np.array([1, -1]), False)
            return Process("migration", net, matrices, profile)
        if not central.is_gross:
            raise InputError(
                'scaled_error.migration.flows is "gross", but the central path has net migration '
                'alone. Assume immigration and emigration, or set flows = "net".'
            )
        both = [loadings(flow, i, np.eye(2)[i], True) for i, flow in enumerate(GROSS)]
        flows = correlations(len(GROSS), errors.flow_correlation)
        return Process("migration", np.stack(both, axis=1), [flows, *matrices], profile)

    def _loadings(self, component: str, index: Index, gain: float) -> Array:
        """(year, shock). `gain` is the index's standard deviation where each cell's is 1."""
        errors: Errors = getattr(self.settings, component)
        years, last, limit = self.central.years, self.central.last[component], errors.limit
        leads = max(int(years[-1]) - last, 1)
        if gain < 1e-3 and errors.scales in ("naive", "range"):
            raise InputError(
                f"scaled_error.{component}: the errors cancel over ages or sexes. Raise the "
                "correlations."
            )
        scale, switch = (
            errors.scale,
            (limit.after_years or None) if isinstance(limit, Limit) else None,
        )
        if errors.scales == "naive":
            past = naive_errors(index.past(), index.naive, component)
            switches = range(1, len(past.cases) + 1) if limit == "fitted" else [switch]
            scale, switch = fitted_scale(past, errors.kappa, switches)
            scale /= gain
        limit = Limit(after_years=switch or False) if limit == "fitted" else limit
        # Past a switch in a stated year, no variance is needed.
        needed = min(leads, switch or leads)
        scales = np.full(needed, scale or 0.0)
        if errors.scales in ("variances", "range"):
            scales = model.scales_of(self._variances(component, index, needed, gain), errors.kappa)
        larger = self.settings.larger or {}
        factors = np.array([larger.get(str(last + lead + 1), 1.0) for lead in range(leads)])
        lasting = factors if self.settings.larger_lasts else 1.0
        scales = np.pad(scales, (0, leads - needed)) * lasting
        loadings, held = _limited(model.scaled_loadings(scales, errors.kappa), limit, last)
        loadings *= (factors / lasting)[:, None]

        sd = model.standard_deviations(loadings)
        if index.is_log and sd.max() > _LARGEST_LOG_SD:
            raise InputError(
                f"scaled_error.{component}: the logarithm of a rate gets a standard deviation of "
                f"{sd.max():.3g}, which is absurd. Lower the scales, or set a limit."
            )
        sizes = [f"{100 * s:.1f}%" if index.is_log else f"{s:,.0f}" for s in gain * sd[[0, -1]]]
        self.sentences.append(
            f"Errors in {index.name} have a standard deviation of {sizes[0]} in {last + 1} and "
            f"{sizes[1]} in {last + leads} ({errors.scales} scales, kappa {errors.kappa:g}{held})."
        )
        return np.vstack([np.zeros(leads + 1), loadings])[np.clip(years - last, 0, None)]

    def _variances(self, component: str, index: Index, leads: int, gain: float) -> Array:
        errors: Errors = getattr(self.settings, component)
        key, last = f"scaled_error.{component}", self.central.last[component]
        if errors.scales == "variances":
            if len(errors.variances) < leads:
                raise InputError(
                    f"{key}.variances has {len(errors.variances)} years, and {leads} are needed "
                    f"({last + 1}-{last + leads}). Add more, or set limit.after_years."
                )
            return np.array(errors.variances[:leads])
        if not self.central.has_range(component):
            raise InputError(f'{key}.scales is "range", but no low and high are assumed.')
        rows = (
            np.minimum(last + 1 + np.arange(leads), self.central.years[-1]) - self.central.years[0]
        )
        width = np.nan_to_num(np.abs(index.under("H") - index.under("L"))[rows])
        widest = np.maximum.accumulate(width)
        if (narrower := width < widest * (1 - _ROUNDING)).any():
            lead = int(narrower.argmax())
            raise InputError(
                f"{key}: the range of {index.name} narrows in {last + lead + 1}, so that its "
                f"variances fall. Set limit.after_years = {lead} or less, or widen the range."
            )
        return (widest / (2 * normal_reach(errors.range_level)) / gain) ** 2


def _limited(loadings: Array, limit: Limit | Literal[False], last: int) -> tuple[Array, str]:
    """With the words for it. A factor is two standard deviations, as in Alho and Spencer."""
    if not limit:
        return loadings, ""
    sd = float(np.log(limit.factor) / 2 if limit.factor else limit.sd)
    if limit.form == "ornstein-uhlenbeck":
        return model.as_ornstein_uhlenbeck(loadings, sd), ", Ornstein-Uhlenbeck"
    sizes = model.standard_deviations(loadings)
    lead = limit.after_years or int(np.abs(sizes - sd).argmin()) + 1
    if lead >= len(loadings) or not (limit.after_years or sizes[-1] > sd):
        return loadings, ""
    return model.switched_to_ar1(loadings, lead), f", AR(1) from {last + lead}"


def _across(errors: Across, ages: Array) -> tuple[list[Array], Array]:
    """The correlations of the sexes and of the ages, and each age's factor."""
    given = dict(sorted((int(age), factor) for age, factor in errors.by_age.items())) or {0: 1.0}
    return [
        correlations(len(SEXES), errors.sex_correlation),
        correlations(len(ages), errors.age_correlation, errors.age_form),
    ], np.interp(ages, list(given), list(given.values()))


def _gain(weights: Array, correlation: Array) -> float:
    """The standard deviation of a weighted sum of cells that each have one of 1."""
    return float(np.sqrt(max(weights @ correlation @ weights, 0)))


def _logarithm(values: Array) -> Array:
    return np.log(np.where(values > 0, values, np.nan))
