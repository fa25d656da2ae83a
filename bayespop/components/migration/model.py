"""The hierarchical model of migration."""

from typing import Any

import numpy as np
import xarray as xr

from bayespop.components.base import Component
from bayespop.components.latent.likelihood import Counts, Measurements
from bayespop.components.latent.wandering import WanderingLevel
from bayespop.components.migration.curve import PER, migration_rates, time_series
from bayespop.components.migration.schedule import Profile, observe_profiles
from bayespop.components.posterior import samples, with_variables
from bayespop.demography.grid import AGES, SEXES
from bayespop.inputs.data import Data
from bayespop.inputs.migrants import GROSS, migrants
from bayespop.inputs.settings import Settings

_CELLS = ("year", "flow")


class MigrationComponent(Component):
    series: WanderingLevel

    def __init__(self, data: Data, settings: Settings) -> None:
        self.settings = settings.migration
        self.migrants = migrants(data, settings)
        self.series = time_series(self.migrants.flows, self.settings)
        self.profiles = [
            Profile.of(cells, self.settings.schedule) for cells in self.migrants.by_age.values()
        ]
        self.coords = {
            "year": self.migrants.years,
            "flow": list(self.migrants.flows),
            "schedule": list(self.migrants.by_age),
            "sex": list(SEXES),
        }

    def model(self) -> Any:
        import pymc as pm

        from bayespop.components.latent.variables import data, latent_curve, observe_counts

        count, thousands = self.migrants.count, self.migrants.population[:, None] / PER
        known = np.isfinite(count)
        likelihood = (
            Counts(np.nan_to_num(count), known * thousands)
            if self.migrants.flows == GROSS
            else Measurements(count / thousands, self.settings.net.noise)
        )
        with pm.Model(coords=self.coords) as model:
            rate = latent_curve(
                self.series, lambda path, _, xp: migration_rates(path, self.series, xp), likelihood
            )
            if isinstance(likelihood, Counts):
                observe_counts("migrants", rate, likelihood, _CELLS)
            else:
                observed = data("observed_net_rate", likelihood.value[known])
                fitted = rate if known.all() else rate[np.nonzero(known)]
                pm.Normal("net_rate", fitted.ravel(), likelihood.sd, observed=observed)
            observe_profiles(self.profiles, self.settings.schedule)
        return model

    def groups(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        rate = migration_rates(samples(posterior, ["path"])["path"], self.series)
        observed = {
            "migrants": (_CELLS, self.migrants.count),
            "age_share": (("schedule", "sex", "age"), [p.share for p in self.profiles]),
        }
        return {
            "posterior": with_variables(posterior, {"rate": (_CELLS, rate)}),
            "observed_data": xr.Dataset(observed, {**self.coords, "age": AGES}),
            "constant_data": xr.Dataset(
                {"population": ("year", self.migrants.population)}, {"year": self.migrants.years}
            ),
        }
