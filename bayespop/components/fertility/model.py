"""The hierarchical model of births by the mother's age."""

from typing import Any

import numpy as np
import xarray as xr

from bayespop.components.base import Component
from bayespop.components.fertility.curve import SERIES, fertility_rates, time_series
from bayespop.components.jump_off import filtered_residuals
from bayespop.components.latent.likelihood import Counts
from bayespop.components.posterior import samples, with_variables
from bayespop.inputs import observations
from bayespop.inputs.data import Data
from bayespop.inputs.settings import Settings

_CELLS = ("year", "age")


class FertilityComponent(Component):
    def __init__(self, data: Data, settings: Settings) -> None:
        self.settings = settings.fertility
        self.births = observations.births(data, settings.window, self.settings.ages)
        self.series = time_series(self.settings)
        self.coords = {"year": self.births.years, "age": self.births.ages}

    def model(self) -> Any:
        import pymc as pm

        from bayespop.components.latent.variables import latent_curve, observe_counts

        births = Counts(self.births.count, self.births.exposure)
        with pm.Model(coords=self.coords) as model:
            rate = latent_curve(
                self.series, lambda path, _, xp: fertility_rates(path, self.settings, xp), births
            )
            observe_counts("births", rate, births, _CELLS)
        return model

    def groups(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        path = samples(posterior, ["path"])["path"]
        curve = fertility_rates(path.mean(axis=0), self.settings)
        count, exposure = self.births.count, self.births.exposure
        residuals = filtered_residuals(count, curve * exposure, self.settings.jump_off)
        constant = {"exposure": exposure, "fitted_rate": curve, "residual": residuals}
        return {
            "posterior": with_variables(
                posterior,
                {name: (("year",), np.exp(path[..., i])) for i, name in enumerate(SERIES)},
            ),
            "observed_data": xr.Dataset({"births": (_CELLS, count)}, self.coords),
            "constant_data": xr.Dataset(
                {name: (_CELLS, values) for name, values in constant.items()}, self.coords
            ),
        }
