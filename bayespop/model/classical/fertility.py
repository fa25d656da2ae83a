"""A random walk in ln TFR, with the last observed pattern by age."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import AGES, Array
from bayespop.model.classical.least_squares import Estimated, as_fit, filled, random_walk
from bayespop.model.component import ClassicalComponent, Normals, Paths
from bayespop.model.jump_off import fitted_rows
from bayespop.model.settings import Settings


class FertilityWalk(ClassicalComponent):
    name, dynamics = "fertility", Estimated(walk=True)

    def __init__(self, observations: Observations, settings: Settings) -> None:
        super().__init__(observations, settings)
        self.settings = settings.fertility.model_copy(update={"logit": False})
        self.births, self.target_index = settings.births(observations), {"tfr": 0}
        self.totals_years = self.births.totals_years

    def estimate(self) -> xr.DataTree:
        births, cells = self.births, ("year", "age")
        rates = births.without(self.window.skip_years).fertility_rates()
        rates[~rates.any(axis=1)] = np.nan
        estimates = random_walk(np.log(rates.sum(axis=1, keepdims=True)), drift=False)
        return as_fit(
            self.settings.method,
            estimates | {"tfr": (("year",), np.exp(estimates["path"][1][:, 0]))},
            {"year": births.years, "age": births.ages, "series": ["tfr"]},
            {"births": (cells, births.by_age.as_given()[0])},
            {
                "exposure": (cells, births.by_age.as_given()[1]),
                "fitted_rate": (cells, filled(rates)),
            },
        )

    @cached_property
    def shares(self) -> Array:
        rates = self.constant_data["fitted_rate"].reindex(age=AGES, fill_value=0.0).to_numpy()
        return rates / rates.sum(axis=1, keepdims=True)

    def indices(self, years: Array, sample: Array, state: Array) -> Array:
        return state

    def indicators(self, indices: Array, population: Array | float) -> dict[str, Array]:
        tfr, mean = np.exp(indices[..., 0]), self.shares[-1] @ (AGES + 0.5)
        variance = self.shares[-1] @ (AGES + 0.5 - mean) ** 2
        return {
            "tfr": tfr,
            "mean_age": np.full_like(tfr, mean),
            "variance": np.full_like(tfr, variance),
        }

    def rates(self, paths: Paths, innovations: Normals) -> dict[str, Array]:
        shares = self.shares[fitted_rows(self.fitted_years, paths.years)]
        return {"fertility_rate": np.exp(paths.indices) * shares}
