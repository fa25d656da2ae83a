"""Future migration from a stored fit."""

import numpy as np
import xarray as xr

from bayespop.components.base import Future, Paths
from bayespop.components.latent.wandering import WanderingLevel
from bayespop.components.migration.curve import PER, age_shares, migration_rates, time_series
from bayespop.components.posterior import samples
from bayespop.demography.flows import Flow
from bayespop.demography.grid import Array
from bayespop.inputs.migrants import GROSS
from bayespop.inputs.settings import Settings


class MigrationFuture(Future):
    series: WanderingLevel

    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        super().__init__(fit)
        self.settings = settings.migration
        self.flows = tuple(self.posterior["flow"].to_numpy().tolist())
        self.schedules = self.posterior["schedule"].to_numpy().tolist()
        self.series = time_series(self.flows, self.settings)
        self.bounds = dict(self.settings.bounds)
        self.observed = fit["observed_data"].to_dataset()["migrants"]
        self.who = samples(self.posterior, ["log_shape", "male_share", "male_share_sd"])

    def indicators(self, paths: Paths) -> dict[str, Array]:
        arriving, leaving = self._in_and_out(migration_rates(paths.state, self.series))
        return {"net_rate": arriving - leaving}

    def rates(self, paths: Paths, sex_noise: Array) -> tuple[Flow, Flow]:
        """Immigration and emigration. `sex_noise` is standard normal, of shape (draw, year, 2).

        Years whose migrants have already been counted take the counts.
        """
        observed = self.observed.reindex(year=paths.years).to_numpy()
        rates = self._in_and_out(migration_rates(paths.state, self.series) * np.isnan(observed))
        counts = self._in_and_out(np.nan_to_num(observed))
        flows = []
        for name, rate, count in zip(GROSS, rates, counts, strict=True):
            i = self.schedules.index(name) if name in self.schedules else 0
            log_shape, male, sd = (values[paths.sample, i] for values in self.who.values())
            flows.append(
                Flow(
                    count=np.broadcast_to(count, rate.shape),
                    per_person=rate / PER,
                    male_share=np.clip(male[:, None] + sd[:, None] * sex_noise[..., i], 0, 1),
                    age_share=age_shares(log_shape, self.settings.schedule.last_age),
                )
            )
        return flows[0], flows[1]

    def _in_and_out(self, values: Array) -> tuple[Array, Array]:
        if self.flows == GROSS:
            return values[..., 0], values[..., 1]
        return np.maximum(values[..., 0], 0), np.maximum(-values[..., 0], 0)
