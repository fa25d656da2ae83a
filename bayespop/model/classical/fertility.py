"""A random walk in ln TFR, with the last observed pattern by age."""

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import AGES, Array
from bayespop.model.base import Future, Paths
from bayespop.model.classical.series import Estimated, as_fit, filled, random_walk
from bayespop.model.jump_off import fitted_rows
from bayespop.model.settings import Settings


def estimate(observations: Observations, settings: Settings) -> xr.DataTree:
    window, cells = settings.window_of("fertility"), ("year", "age")
    births = observations.births(window, settings.fertility.ages)
    rates = births.without(window.skip_years).fertility_rates()
    rates[~rates.any(axis=1)] = np.nan
    estimates = random_walk(np.log(rates.sum(axis=1, keepdims=True)), drift=False)
    return as_fit(
        settings.fertility.method,
        estimates | {"tfr": (("year",), np.exp(estimates["path"][1][:, 0]))},
        {"year": births.years, "age": births.ages, "series": ["tfr"]},
        {"births": (cells, births.as_given()[0])},
        {"exposure": (cells, births.as_given()[1]), "fitted_rate": (cells, filled(rates))},
    )


class FertilityWalk(Future):
    name = "fertility"

    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        self.settings = settings.fertility.model_copy(update={"logit": False})
        self.series, self.levers = Estimated(walk=True), {"tfr": 0}
        super().__init__(fit)
        rates = self.constant_data["fitted_rate"].reindex(age=AGES, fill_value=0.0).to_numpy()
        self.shares = rates / rates.sum(axis=1, keepdims=True)

    def drivers(self, paths: Paths) -> Array:
        return paths.state

    def indicators(self, drivers: Array, population: Array | float) -> dict[str, Array]:
        tfr, mean = np.exp(drivers[..., 0]), self.shares[-1] @ (AGES + 0.5)
        variance = self.shares[-1] @ (AGES + 0.5 - mean) ** 2
        return {
            "tfr": tfr,
            "mean_age": np.full_like(tfr, mean),
            "variance": np.full_like(tfr, variance),
        }

    def rates(self, paths: Paths) -> Array:
        shares = self.shares[fitted_rows(self.fitted_years, paths.years)]
        return np.exp(self.judged_drivers(paths)) * shares
