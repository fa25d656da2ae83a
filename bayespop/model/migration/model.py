"""The hierarchical model of migration."""

from typing import Any

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import AGES, GROSS, SEXES, Array
from bayespop.errors import InputError
from bayespop.model.base import Component
from bayespop.model.latent.likelihood import Counts, Likelihood, Measurements
from bayespop.model.latent.priors import Dims, Prior, Values
from bayespop.model.migration.curve import PER, FlowSeries, migration_rates, time_series
from bayespop.model.migration.schedule import Profile, observe_profiles, schedule_priors
from bayespop.model.settings import Settings


class MigrationComponent(Component):
    events, cells = "migrants", ("year", "flow")
    series: FlowSeries

    def __init__(self, observations: Observations, settings: Settings) -> None:
        self.settings = settings.migration
        self.migrants = settings.migrants(observations)
        years, flows, people = self.migrants.years, self.migrants.flows, self.migrants.population
        targets = self.settings.targets
        if flows != GROSS and (targets.immigration or targets.emigration):
            raise InputError(
                "migration.targets sets gross flows, but only net migration can be fitted to these "
                "data. Add migration_totals.csv, or set a target for net_migration alone."
            )
        self.population = people if self.settings.per_capita else np.full(len(years), people[-1])
        skipped = np.isin(years, settings.window_of("migration").skip_years)[:, None]
        self.observed = self._likelihood(self.migrants.count)
        self.likelihood = self._likelihood(np.where(skipped, np.nan, self.migrants.count))
        self.series = time_series(flows, self.settings)
        self.profiles = [
            Profile.of(cells, self.settings.schedule) for cells in self.migrants.by_age.values()
        ]
        self.coords = {
            "year": years,
            "flow": list(flows),
            "schedule": list(self.migrants.by_age),
            "sex": list(SEXES),
        }

    @property
    def priors(self) -> dict[str, Prior]:
        return self.series.priors | schedule_priors(self.settings.schedule, len(self.profiles))

    def model(self) -> Any:
        import pymc as pm

        from bayespop.model.latent import variables

        term = (lambda path, _, xp: migration_rates(path, self.series, xp), self.likelihood)
        with pm.Model(coords=self.coords) as model:
            (rate,) = variables.latent_curve(self.series, [term])
            if isinstance(self.likelihood, Counts):
                variables.observe_counts(self.events, rate, self.likelihood, self.cells)
            else:
                variables.observe_measurements("net_rate", rate, self.likelihood)
            observe_profiles(self.profiles, self.settings.schedule)
        return model

    def predict(self, sampled: Values) -> Array:
        return migration_rates(sampled["path"], self.series)

    def quantities(self, sampled: Values) -> dict[str, tuple[Dims, Array]]:
        return {"rate": (self.cells, self.predict(sampled))}

    def data_groups(self, sampled: Values) -> dict[str, xr.Dataset]:
        observed = {
            "migrants": (self.cells, self.migrants.count),
            "age_share": (("schedule", "sex", "age"), [p.share for p in self.profiles]),
        }
        return {
            "observed_data": xr.Dataset(observed, {**self.coords, "age": AGES}),
            "constant_data": xr.Dataset(
                {"population": ("year", self.population)}, {"year": self.migrants.years}
            ),
        }

    def _likelihood(self, count: Array) -> Likelihood:
        thousands = self.population[:, None] / PER
        if self.migrants.flows == GROSS:
            return Counts(np.nan_to_num(count), np.isfinite(count) * thousands)
        return Measurements(count / thousands, self.settings.net.noise)
