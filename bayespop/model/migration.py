"""Migration: yearly rates per 1,000 people, the sexes' shares and Rogers-Castro age schedules."""

from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayespop.data.events import left_out
from bayespop.data.observations import Observations
from bayespop.demography.flows import Flow, migration_base
from bayespop.demography.grid import AGES, GROSS, SEXES, Array, Tensor
from bayespop.errors import InputError
from bayespop.model import migration_schedule as schedule
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.beliefs import by_year
from bayespop.model.component import Component, Normals, Paths
from bayespop.model.departures import PastDepartures
from bayespop.model.dynamics.arma import ArmaFlows
from bayespop.model.dynamics.standing import level_by_standing
from bayespop.model.dynamics.wandering import WanderingLevel
from bayespop.model.likelihood import Counts, Likelihood, Measurements, Term
from bayespop.model.priors import Prior, Quantities, Values
from bayespop.model.settings import Settings

PER = 1000


class Flows(Component):
    """What all models of migration share. The indices are the log gross rates, or the net rate."""

    name, curve_constants = "migration", ("log_shape", "male_share", "male_share_sd")

    def __init__(self, observations: Observations, settings: Settings) -> None:
        super().__init__(observations, settings)
        self.migrants, self._observations = settings.migrants(observations), observations
        self._sex_ratio, self._chance = (
            settings.fertility.sex_ratio_at_birth,
            settings.forecast.chance,
        )
        self.counts_people = bool(self.settings.per_capita or self.settings.most_leaving)
        years, people = self.migrants.years, self.migrants.population
        self.flows = self.migrants.flows
        for kind in ("targets", "paths") if self.flows != GROSS else ():
            if by_year(getattr(self.settings, kind)).keys() & set(GROSS):
                raise InputError(
                    f"migration.{kind} sets gross flows, but only net migration can be fitted "
                    "to these data. Add migration_totals.csv, or set net_migration alone."
                )
        self.population = people if self.settings.per_capita else np.full(len(years), people[-1])
        skipped = left_out(years, self.migrants.period, self.window.skip_years)[:, None]
        self.used = np.where(skipped, np.nan, self.migrants.count)
        self.schedules = list(self.migrants.by_age)
        self.labels = {
            "year": years,
            "flow": list(self.flows),
            "schedule": self.schedules,
            "sex": list(SEXES),
            "age": AGES,
            "shape_parameter": list(schedule.SHAPE_PARAMETERS),
        }
        # Where flows are gross, a target for net migration moves immigration.
        self.target_index = {flow: i for i, flow in enumerate(self.flows)} | {"net_migration": 0}

    @cached_property
    def profiles(self) -> list[schedule.Profile]:
        by_age = self.migrants.by_age.values()
        return [schedule.Profile.of(cells, self.settings.schedule) for cells in by_age]

    def indicators(self, indices: Array, population: Array | float) -> dict[str, Array]:
        arriving, leaving = self._in_and_out(self._natural(indices))
        thousands = (population if self.settings.per_capita else self._last_population) / PER
        return {
            "net_rate": arriving - leaving,
            "immigration": arriving * thousands,
            "emigration": leaving * thousands,
            "net_migration": (arriving - leaving) * thousands,
        }

    def counts(self, years: Array) -> Array:
        """(year, flow), or NaN."""
        stored = self.fit["observed_data"]["migrants"].to_numpy()
        rows = years - self.fitted_years[0]
        inside = (rows >= 0) & (rows < len(stored))
        return np.where(inside[:, None], stored[rows * inside], np.nan)

    def capped(self, paths: Paths, innovations: Normals) -> dict[str, Array]:
        if not (highest := self.settings.highest_rate):
            return {}
        return {"highest_rate": (np.abs(self._natural(paths.indices)) >= highest).any(axis=(1, 2))}

    def shared_as(self, columns: int) -> Array:
        """Immigration's trend and deviation move with those of other countries' net migration."""
        return np.array([0, 2, 1, 3]) if columns == 2 * len(GROSS) else np.arange(columns)

    def base(self, population: Array) -> Array:
        return migration_base(population, population[:, :1], self.settings.most_growth)

    def rates(self, paths: Paths, innovations: Normals) -> dict[str, Any]:
        flows = self._flows(paths, innovations.normal("sex", paths.years, 2))
        return dict(zip(GROSS, flows, strict=True)) | {
            "counted": np.isfinite(self.counts(paths.years)).all(axis=1),
            "age_pattern": self.departures and self.departures.pattern(paths.years, innovations),
        }

    @cached_property
    def departures(self) -> PastDepartures | None:
        """From the mean schedules. None where no year's accounts can be drawn up."""
        if not (section := self.settings.departures):
            return None
        residual = self._observations.net_residual(self._sex_ratio)
        years = np.intersect1d(residual["year"], self.fitted_years)
        if not len(years := np.setdiff1d(years, self.window.skip_years)[-section.years :]):
            return None
        mean = self.at_posterior_mean([*self.states, *self.curve_constants])
        past = years, np.zeros(1, int), mean.draws["path"][:1, years - self.fitted_years[0]]
        flows = mean._flows(Paths(*past, mean.indices(*past)), np.zeros((1, len(years), 2)))
        residual = residual.sel(year=years)
        return PastDepartures.of(section, residual, self._observations, flows, self._chance)

    def _flows(self, paths: Paths, sex_noise: Array) -> tuple[Flow, Flow]:
        """Immigration and emigration. Years whose migrants have been counted take the counts."""
        observed = self.counts(paths.years)
        rates = self._in_and_out(self._natural(paths.indices) * np.isnan(observed) / PER)
        counts = self._in_and_out(np.nan_to_num(observed))
        per_capita, flows = self.settings.per_capita, []
        for name, rate, count in zip(GROSS, rates, counts, strict=True):
            i = self.schedules.index(name) if name in self.schedules else 0
            log_shape, male, sd = (self.draws[key][paths.sample, i] for key in self.curve_constants)
            flows.append(
                Flow(
                    count=count + rate * (0 if per_capita else self._last_population),
                    per_person=rate * per_capita,
                    male_share=np.clip(male[:, None] + sd[:, None] * sex_noise[..., i], 0, 1),
                    age_share=schedule.age_shares(log_shape, self.settings.schedule.last_age),
                    most_growth=self.settings.most_growth,
                    most_leaving=self.settings.most_leaving if name == GROSS[1] else 0,
                    by_cohort=per_capita and self.settings.cohort_emigration,
                )
            )
        return flows[0], flows[1]

    @property
    def _last_population(self) -> float:
        return float(self.constant_data["population"].to_numpy()[-1])

    def _natural(self, indices: Array) -> Array:
        highest = self.settings.highest_rate or np.inf
        return np.clip(np.exp(indices) if self.flows == GROSS else indices, -highest, highest)

    def _in_and_out(self, values: Array) -> tuple[Array, Array]:
        if self.flows == GROSS:
            return values[..., 0], values[..., 1]
        return np.maximum(values[..., 0], 0), np.maximum(-values[..., 0], 0)


class RogersCastro(Flows, BayesianComponent):
    events, cells = "migrants", ("year", "flow")
    dynamics: WanderingLevel | ArmaFlows

    def __init__(self, observations: Observations, settings: Settings) -> None:
        super().__init__(observations, settings)
        section, self.observed = settings.migration, self._likelihood(self.migrants.count)
        if section.arma and self.flows == GROSS:
            self.dynamics = ArmaFlows(section.arma, section.gross.level)
        else:
            flow = section.gross if self.flows == GROSS else section.net
            pull = (self.flows != GROSS and section.net.pull) or section.level_pull
            standing = None
            if self.flows != GROSS and section.net.standing:
                deaths, years = settings.deaths(observations), section.net.standing_years
                standing = level_by_standing(section.net.standing, deaths, years)
            self.dynamics = WanderingLevel(self.flows, flow, pull, section.coupling, standing)

    def curve(self, values: Values, xp: ModuleType = np) -> Tensor:
        """(..., year, flow). Gross flows move on the log scale, and net migration as it is."""
        total = self.dynamics.total(values["states"])
        return xp.exp(total) if self.flows == GROSS else total

    @property
    def path_terms(self) -> list[Term]:
        name = self.events if self.flows == GROSS else "net_rate"
        return [
            Term(name, self.curve, self._likelihood(self.used), self.cells, self.migrants.cell_map)
        ]

    @property
    def other_terms(self) -> list[Term]:
        return schedule.schedule_terms(self.profiles, self.settings.schedule)

    @property
    def other_priors(self) -> dict[str, Prior]:
        return schedule.schedule_priors(self.settings.schedule, len(self.schedules))

    @property
    def inputs(self) -> dict[str, Array]:
        return schedule.schedule_inputs(self.profiles)

    def quantities(self, values: Values, xp: ModuleType) -> Quantities:
        return {"rate": (self.cells, self.curve(values, xp))}

    def data_groups(self, values: Values) -> dict[str, xr.Dataset]:
        observed = {
            "migrants": (self.cells, self.migrants.count),
            "age_share": (("schedule", "sex", "age"), [p.share for p in self.profiles]),
        }
        coords = {dim: self.labels[dim] for dim in (*self.cells, "schedule", "sex", "age")}
        return {
            "observed_data": xr.Dataset(observed, coords),
            "constant_data": xr.Dataset(
                {"population": ("year", self.population)}, {"year": self.migrants.years}
            ),
        }

    def indices(self, years: Array, sample: Array, state: Array) -> Array:
        indices = self.dynamics.total(state)
        if self.settings.compounding or not self.settings.per_capita:
            return indices
        # `grown` is the factor by which the path's own migration has changed the population.
        indices, grown = indices.copy(), np.ones(len(indices))
        for row in np.flatnonzero(years > self.fitted_years[-1]):
            arriving, leaving = self._in_and_out(self._natural(indices[:, row]))
            net = arriving - leaving
            net *= np.minimum(np.where(net > 0, 1 / grown, grown), 1)
            if self.flows == GROSS:
                # The larger flow takes the change.
                least = np.minimum(arriving, leaving)[:, None]
                indices[:, row] = np.log(least + np.maximum(net[:, None] * [1, -1], 0))
            else:
                indices[:, row, 0] = net
            grown *= np.exp(net / PER)
        return indices

    def _likelihood(self, count: Array) -> Likelihood:
        count, thousands = np.nan_to_num(count), np.isfinite(count) * self.population[:, None] / PER
        if cells := self.migrants.cell_map:
            count, thousands = cells.totals(count), cells.totals(thousands)
        if self.flows == GROSS:
            return Counts(count, thousands)
        return Measurements(
            count / np.where(thousands > 0, thousands, np.nan), self.settings.net.noise
        )
