"""Future fertility rates from a stored fit."""

import numpy as np
import xarray as xr

from bayespop.components.base import Future, Paths
from bayespop.components.fertility.curve import SERIES, fertility_rates, time_series
from bayespop.components.jump_off import carried_forward
from bayespop.demography.grid import AGES, Array
from bayespop.inputs.settings import Settings


class FertilityFuture(Future):
    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        super().__init__(fit)
        self.settings = settings.fertility
        self.series = time_series(self.settings)
        self.bounds = dict(self.settings.bounds)

    def indicators(self, paths: Paths) -> dict[str, Array]:
        return {name: np.exp(paths.state[..., i]) for i, name in enumerate(SERIES)}

    def rates(self, paths: Paths) -> Array:
        """(draw, year, age) at all ages. The residuals reshape the curve and keep its TFR."""
        curve = fertility_rates(paths.state, self.settings)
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
