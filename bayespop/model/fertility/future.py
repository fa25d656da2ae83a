"""Future fertility rates from a stored fit. The drivers are the latent series themselves."""

import numpy as np
import xarray as xr

from bayespop.demography.grid import AGES, Array
from bayespop.model.base import Future, Paths
from bayespop.model.fertility.curve import curve_parameters, fertility_rates, time_series
from bayespop.model.jump_off import carried_forward
from bayespop.model.settings import Settings


class FertilityFuture(Future):
    name = "fertility"

    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        self.settings = settings.fertility
        self.series = time_series(self.settings)
        self.levers = {"tfr": 0}
        super().__init__(fit)

    def drivers(self, paths: Paths) -> Array:
        return paths.state

    def indicators(self, drivers: Array, population: Array | float) -> dict[str, Array]:
        return curve_parameters(drivers, self.settings)

    def rates(self, paths: Paths) -> Array:
        """(draw, year, age) at all ages. The residuals reshape the curve and keep its TFR."""
        curve = fertility_rates(self.judged_drivers(paths), self.settings)
        shape = curve * carried_forward(
            self.constant_data["residual"].to_numpy(),
            self.fitted_years,
            paths.years,
            self.settings.jump_off.half_life,
        )
        first, last = self.settings.ages
        rates = np.zeros((*curve.shape[:-1], len(AGES)))
        rates[..., first : last + 1] = shape * (curve.sum(axis=-1) / shape.sum(axis=-1))[..., None]
        return rates
