"""The hierarchical model of births by the mother's age."""

from typing import Any

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.base import Component
from bayespop.model.fertility.curve import curve_parameters, fertility_rates, time_series
from bayespop.model.jump_off import filtered_residuals
from bayespop.model.latent.likelihood import Counts
from bayespop.model.latent.priors import Dims, Values
from bayespop.model.settings import Settings


class FertilityComponent(Component):
    events, cells = "births", ("year", "age")
    observed: Counts
    likelihood: Counts

    def __init__(self, observations: Observations, settings: Settings) -> None:
        self.settings, window = settings.fertility, settings.window_of("fertility")
        births = observations.births(window, self.settings.ages)
        self.used = births.without(window.skip_years)
        self.observed = Counts(*births.as_given())
        self.likelihood = Counts(*self.used.as_given())
        self.pooling = births.pooling
        self.series = time_series(self.settings)
        self.coords = {"year": births.years, "age": births.ages}
        if self.settings.logit:
            self._require_within(*self.settings.logit)

    def model(self) -> Any:
        import pymc as pm

        from bayespop.model.latent.variables import latent_curve, observe_counts, pooled

        with pm.Model(coords=self.coords) as model:
            rates = pooled(
                lambda path, _, xp: fertility_rates(path, self.settings, xp), self.pooling
            )
            (rate,) = latent_curve(self.series, [(rates, self.likelihood)])
            observe_counts(self.events, rate, self.likelihood, self.cells)
        return model

    def predict(self, sampled: Values) -> Array:
        rates = fertility_rates(sampled["path"], self.settings)
        return self.pooling.rates(rates) if self.pooling else rates

    def quantities(self, sampled: Values) -> dict[str, tuple[Dims, Array]]:
        parameters = curve_parameters(sampled["path"], self.settings)
        return {name: (("year",), values) for name, values in parameters.items()}

    def data_groups(self, sampled: Values) -> dict[str, xr.Dataset]:
        curve = fertility_rates(sampled["path"].mean(axis=0), self.settings)
        expected = curve * self.used.exposure
        constant = {
            "exposure": self.observed.exposure,
            "fitted_rate": curve,
            "residual": filtered_residuals(self.used.count, expected, self.settings.jump_off),
        }
        return {
            "observed_data": xr.Dataset({"births": (self.cells, self.observed.count)}, self.coords),
            "constant_data": xr.Dataset(
                {name: (self.cells, values) for name, values in constant.items()}, self.coords
            ),
        }

    def _require_within(self, low: float, high: float) -> None:
        exposure = self.used.exposure
        tfr = (self.used.count / np.where(exposure > 0, exposure, np.inf)).sum(axis=1)
        outside = (tfr >= high) | ((tfr <= low) & (exposure > 0).all(axis=1))
        if outside.any():
            raise InputError(
                f"fertility.logit is [{low:g}, {high:g}], but the TFR was {tfr[outside][0]:.2f} in "
                f"{self.used.years[outside][0]}. Widen the limits, or fit other years."
            )
