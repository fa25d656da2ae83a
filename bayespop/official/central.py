"""Rates that follow a model file's assumptions, with no error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.flows import Counted
from bayespop.demography.grid import AGES, GROSS, Array
from bayespop.demography.survival import life_expectancy, with_e0
from bayespop.errors import InputError
from bayespop.model.assumptions import LETTERS, Assumptions
from bayespop.model.registry import fitted_components
from bayespop.model.settings import Settings
from bayespop.projection.nation import Start
from bayespop.simulation.innovations import NOTHING, Innovations
from bayespop.simulation.judgement import Projected
from bayespop.simulation.rate_forecast import RateForecast, Rates, Simulated

RECENT = 10
"""The years whose mean level, or trend, a naive forecast continues."""
ASSUMED = {
    "fertility": ("tfr",),
    "mortality": ("e0_female", "e0_male"),
    "migration": (*GROSS, "net_migration"),
}
_RATES = {"fertility": "fertility_rate", "mortality": "death_rate"}


class Given(RateForecast):
    """Rates that come from a function of the draws and years, and not from a fit's paths."""

    def __init__(
        self, years: Array, rates: Callable[[slice, Array], Rates], lines: Sequence[str] = ()
    ) -> None:
        self.years, self._rates, self._lines = years, rates, lines

    def rates(self, draws: slice, years: Array) -> Rates:
        return self._rates(draws, years)

    def sentences(self) -> list[str]:
        return list(self._lines)


class Central:
    """Each component under a letter, in `years`: from the earliest last year of data to the end.

    The pattern by age is a user's table, or else the fit's own with no shocks.
    """

    def __init__(
        self,
        fits: Mapping[str, xr.DataTree],
        observations: Observations,
        settings: Settings,
    ) -> None:
        start = replace(Start.of(observations, settings), chance=False, age_group_sd=0)
        self.start, self.assumed = start, settings.assumptions or Assumptions()
        self.migrants = settings.migrants(observations)
        self._fitted = fitted_components(fits, observations, settings)
        self.last = {name: int(one.fitted_years[-1]) for name, one in self._fitted.items()}
        self.years = np.arange(min(start.years[0], *self.last.values()), start.years[-1] + 1)
        self.ahead = self.years >= start.years[0]
        self._skipped = settings.window_of("migration").skip_years
        gross = [self._is_assumed(flow) for flow in GROSS]
        if self.migrants.flows != GROSS and sum(gross) == 1:
            raise InputError(
                "The data have no gross migration, so assume both immigration and emigration, or "
                "net_migration alone."
            )
        self.is_gross = (self.migrants.flows == GROSS or all(gross)) and not self._is_assumed(
            "net_migration"
        )

    def has_range(self, component: str) -> bool:
        variants = (getattr(self.assumed, name) for name in ASSUMED[component])
        return any(one and one.low for one in variants)

    def fertility(self, letter: str = "M") -> Array:
        """(year, age)."""
        if letter == "C":
            return self._constant(self.fertility(), "fertility")
        rates, ages = (
            self._tabled("fertility_rate", self._without_shocks("fertility")["fertility_rate"][0]),
            self.start.mother_ages,
        )
        inside = np.zeros_like(rates)
        np.add.at(inside.T, np.clip(AGES, ages[0], ages[-1]), rates.T)
        tfr = inside.sum(axis=1)
        if not tfr.all():
            year = self.years[tfr.argmin()]
            raise InputError(f"assumptions.tables.fertility_rate has only zeros in {year}.")
        return inside * (self._path("tfr", letter, tfr, "fertility") / tfr)[:, None]

    def mortality(self, letter: str = "M") -> Array:
        """(year, sex, age)."""
        if letter == "C":
            return self._constant(self.mortality(), "mortality")
        rates = self._tabled(
            "death_rate", self._without_shocks("mortality")["death_rate"][0].astype(float)
        )
        by_sex = zip(ASSUMED["mortality"], life_expectancy(rates).T, strict=True)
        e0 = np.column_stack([self._path(name, letter, own, "mortality") for name, own in by_sex])
        return with_e0(rates, e0)

    def migration(self, letter: str = "M") -> Array:
        """(year, flow, sex, age reached)."""
        if letter in "E0":
            flows = self.migration()
            totals = flows.sum(axis=(2, 3))
            wanted = np.repeat(totals[:, :1] * (letter == "E"), len(GROSS), axis=1)
            future = (self.years > self.last["migration"])[:, None]
            return self._scaled(flows, np.where(future, wanted, totals))
        observed = self._observed_flows
        if letter == "C":
            held = observed[min(self.last["migration"] - self.years[0], len(observed) - 1)]
            if self.migrants.flows != GROSS and self.is_gross:
                return self._constant(self.migration(), "migration")
            future = (self.years > self.last["migration"])[:, None]
            return np.where(future, held, observed)[..., None, None] * self.shares
        flows = observed[..., None, None] * self.shares
        if self.assumed.tables.net_migration:
            net = self._tabled("net_migration", flows[:, 0] - flows[:, 1])
            flows = np.maximum(np.stack([net, -net], axis=1), 0)
        flows = np.stack([self._tabled(flow, flows[:, i]) for i, flow in enumerate(GROSS)], axis=1)
        arriving, leaving = flows.sum(axis=(2, 3)).T
        if self.assumed.net_migration:
            net = self._path("net_migration", letter, arriving - leaving, "migration")
            kept = self.migrants.flows == GROSS or bool(self.assumed.tables.net_migration)
            arriving = np.maximum(net + leaving * kept, 0)
            return self._scaled(flows, np.column_stack([arriving, arriving - net]))
        own = zip(GROSS, (arriving, leaving), strict=True)
        paths = [self._path(flow, letter, values, "migration") for flow, values in own]
        return self._scaled(flows, np.column_stack(paths))

    def forecast(
        self, component: str, values: Callable[[slice], Array], lines: Sequence[str] = ()
    ) -> RateForecast:
        """For the projector. `values` gives arrays as above, with a first axis of some draws."""
        first = min(self.last[component] + 1, self.start.years[0])
        # Emigrants who are given by age are taken as they are.
        as_given = bool(self.assumed.tables.emigration or self.assumed.tables.net_migration)

        def rates(draws: slice, years: Array) -> Rates:
            cells = values(draws)[:, years[0] - self.years[0] : years[-1] - self.years[0] + 1]
            if component in _RATES:
                return {_RATES[component]: cells}
            leaving = Counted(cells[:, :, 1], follows_cohorts=not as_given)
            return {"immigration": Counted(cells[:, :, 0]), "emigration": leaving}

        return Given(self.years[self.years >= first], rates, lines)

    @cached_property
    def shares(self) -> Array:
        """(flow, sex, age): as observed in recent years, or else the fitted schedule."""
        seen = {flow: cells.sum(axis=0) for flow, cells in self.migrants.by_age.items()}
        if gross := [seen[flow] for flow in GROSS if flow in seen]:
            return np.stack([cells / cells.sum() for cells in (gross[0], gross[-1])])
        rates = self._without_shocks("migration")
        flows = [rates[flow] for flow in GROSS]
        male = [flow.male_share[0, 0] for flow in flows]
        return np.array([[[1 - m], [m]] for m in male]) * [flow.age_share[0] for flow in flows]

    @cached_property
    def _observed_flows(self) -> Array:
        """(year, flow): the counts, and after them their recent mean."""
        known = np.isfinite(self.migrants.count).all(axis=1)
        years, count = self.migrants.years[known], self.migrants.count[known]
        recent = count[~np.isin(years, self._skipped)][-RECENT:].mean(axis=0)
        flows = np.column_stack(
            [np.interp(self.years, years, c, right=r) for c, r in zip(count.T, recent, strict=True)]
        )
        return flows if self.migrants.flows == GROSS else np.maximum(flows * [1, -1], 0)

    def _is_assumed(self, name: str) -> bool:
        return bool(getattr(self.assumed, name) or getattr(self.assumed.tables, name))

    def _without_shocks(self, component: str) -> Rates:
        calm, people = Innovations.of(0, 1, NOTHING), Projected(self.start.population.sum())
        forecast = Simulated(self._fitted[component], self.years, calm, people)
        return forecast.rates(slice(0, 1), self.years)

    def _constant(self, values: Array, component: str) -> Array:
        """As in the first year past the data."""
        return values[np.minimum(self.years, self.last[component] + 1) - self.years[0]]

    def _scaled(self, flows: Array, totals: Array) -> Array:
        own = flows.sum(axis=(2, 3), keepdims=True)
        shares = np.where(own > 0, flows / np.where(own > 0, own, 1), self.shares)
        return shares * totals[..., None, None]

    def _tabled(self, name: str, own: Array) -> Array:
        """A user's table, in straight lines between its years, and `own` before it starts."""
        if not (table := getattr(self.assumed.tables, name)):
            return own
        years = np.array(sorted(map(int, table)))
        self._require_cover(f"tables.{name}", years[-1])
        if years[0] > self.start.years[0]:
            raise InputError(
                f"assumptions.tables.{name} starts in {years[0]}, after the jump-off in "
                f"{self.start.years[0]}. Add that year."
            )
        given = np.array([table[str(year)] for year in years])
        values = np.column_stack([np.interp(self.years, years, cell) for cell in given.T])
        before = (self.years < years[0]).reshape(-1, *[1] * (own.ndim - 1))
        return np.where(before, own, values.reshape(own.shape))

    def _path(self, name: str, letter: str, own: Array, component: str) -> Array:
        """Straight lines from the last year of data through the assumed values."""
        if not (variants := getattr(self.assumed, name)):
            return own
        variant = LETTERS[letter] if variants.low else "medium"
        given = {int(year): value for year, value in getattr(variants, variant).items()}
        self._require_cover(f"{name}.{variant}", max(given))
        last = self.last[component]
        if last >= self.years[-1]:
            return own
        points = {year: given[year] for year in sorted(given) if year > last}
        if name not in GROSS or self.migrants.flows == GROSS:
            points = {last: own[last - self.years[0]]} | points
        path = np.interp(self.years, list(points), list(points.values()))
        return np.where(self.years > last, path, own)

    def _require_cover(self, key: str, last: int) -> None:
        if last < self.years[-1]:
            raise InputError(
                f"assumptions.{key} ends in {last}, and the forecast runs to {self.years[-1]}. Add "
                f"a value for {self.years[-1]} or later, or stop earlier with --to."
            )
