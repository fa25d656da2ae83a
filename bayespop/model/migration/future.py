"""Future migration from a stored fit. The drivers are the log gross rates, or the net rate."""

import numpy as np
import xarray as xr

from bayespop.demography.flows import Flow
from bayespop.demography.grid import GROSS, Array
from bayespop.model.base import Future, Paths
from bayespop.model.migration.curve import PER, FlowSeries, age_shares, time_series
from bayespop.model.settings import Settings


class Flows(Future):
    """What all models of migration share."""

    name = "migration"
    curve_constants = ("log_shape", "male_share", "male_share_sd")

    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        self.settings = settings.migration
        self.observed = fit["observed_data"].to_dataset()["migrants"]
        self.flows = tuple(self.observed["flow"].to_numpy().tolist())
        self.schedules = fit["posterior"]["schedule"].to_numpy().tolist()
        # Where flows are gross, a target for net migration moves immigration.
        self.levers = {flow: i for i, flow in enumerate(self.flows)} | {"net_migration": 0}
        super().__init__(fit)
        self.last_population = float(self.constant_data["population"][-1])

    def indicators(self, drivers: Array, population: Array | float) -> dict[str, Array]:
        arriving, leaving = self._in_and_out(self._natural(drivers))
        thousands = (population if self.settings.per_capita else self.last_population) / PER
        return {
            "net_rate": arriving - leaving,
            "immigration": arriving * thousands,
            "emigration": leaving * thousands,
            "net_migration": (arriving - leaving) * thousands,
        }

    def rates(self, paths: Paths, sex_noise: Array) -> tuple[Flow, Flow]:
        """Immigration and emigration. `sex_noise` is standard normal, of shape (draw, year, 2).

        Years whose migrants have already been counted take the counts.
        """
        observed = self.observed.reindex(year=paths.years).to_numpy()
        drivers = self.judged_drivers(paths)
        rates = self._in_and_out(self._natural(drivers) * np.isnan(observed) / PER)
        counts = self._in_and_out(np.nan_to_num(observed))
        per_capita = self.settings.per_capita
        flows = []
        for name, rate, count in zip(GROSS, rates, counts, strict=True):
            i = self.schedules.index(name) if name in self.schedules else 0
            log_shape, male, sd = (self.draws[key][paths.sample, i] for key in self.curve_constants)
            flows.append(
                Flow(
                    count=count + rate * (0 if per_capita else self.last_population),
                    per_person=rate * per_capita,
                    male_share=np.clip(male[:, None] + sd[:, None] * sex_noise[..., i], 0, 1),
                    age_share=age_shares(log_shape, self.settings.schedule.last_age),
                )
            )
        return flows[0], flows[1]

    def _natural(self, drivers: Array) -> Array:
        return np.exp(drivers) if self.flows == GROSS else drivers

    def _in_and_out(self, values: Array) -> tuple[Array, Array]:
        if self.flows == GROSS:
            return values[..., 0], values[..., 1]
        return np.maximum(values[..., 0], 0), np.maximum(-values[..., 0], 0)


class MigrationFuture(Flows):
    series: FlowSeries

    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        self.series = time_series(fit["posterior"]["flow"].to_numpy().tolist(), settings.migration)
        super().__init__(fit, settings)

    def drivers(self, paths: Paths) -> Array:
        return self.series.total(paths.state)
