"""The hierarchical model of deaths by sex and age."""

from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.observations import Observations
from bayespop.demography.grid import SEXES, Array, Tensor
from bayespop.demography.survival import life_expectancy
from bayespop.model.base import Component
from bayespop.model.jump_off import filtered_residuals
from bayespop.model.latent.likelihood import Counts
from bayespop.model.latent.priors import Dims, Prior, Values
from bayespop.model.mortality.curve import MortalityCurve, spline_basis, time_series
from bayespop.model.mortality.e0_model import measured_log_e0
from bayespop.model.mortality.passing import PassingShocks
from bayespop.model.posterior import samples
from bayespop.model.settings import Settings


class MortalityComponent(Component):
    events, cells = "deaths", ("year", "sex", "age")
    observed: Counts
    likelihood: Counts

    def __init__(self, observations: Observations, settings: Settings) -> None:
        self.settings, window = settings.mortality, settings.window_of("mortality")
        deaths = observations.deaths(window)
        self.used = deaths.without(window.skip_years)
        self.observed = Counts(*deaths.as_given(), self.settings.overdispersion)
        self.likelihood = Counts(*self.used.as_given(), self.settings.overdispersion)
        self.pooling = deaths.pooling
        basis = spline_basis(self.settings.spline, self.used.count.sum(axis=(0, 1)))
        self.curve = MortalityCurve(self.settings, basis, deaths.years)
        self.series = time_series(self.settings)
        self.passing = PassingShocks.of(self.settings, self.series)
        self.coords = {"year": deaths.years, "sex": list(SEXES), "age": deaths.ages}

    @property
    def priors(self) -> dict[str, Prior]:
        return self.series.priors | {"constants": self.curve.constants[1]}

    def model(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from bayespop.model.latent import variables
        from bayespop.model.mortality.fused import can_fuse, fused_log_likelihood

        names, constants = self.curve.constants
        with pm.Model(coords={**self.coords, "constant": names}) as model:
            symbolic = replace(self.curve, basis=variables.data("spline_basis", self.curve.basis))

            def rates(path: Tensor, constants: Tensor, xp: ModuleType) -> Tensor:
                curve = self.curve if xp is np else symbolic
                return curve.rates(path, constants, self.used.years, xp)

            terms: list = [(variables.pooled(rates, self.pooling), self.likelihood)]
            if self.settings.e0_model:
                terms.append((lambda path, _, xp: path[:, -2:], measured_log_e0(self.used)))
            shift = self.passing.declare() if self.passing else None
            rate, *log_e0 = variables.latent_curve(self.series, terms, constants, shift)
            variables.observe_counts(self.events, rate, self.likelihood, self.cells)
            if can_fuse(self.curve) and not self.pooling:
                path = pt.specify_shape(model["path"], model["path_mode"].type.shape)
                inputs = (model[name] for name in ("constants", "count", "exposure"))
                fused = fused_log_likelihood(
                    symbolic, path if shift is None else path + shift, *inputs
                )
                model.fused = {self.events: fused + model["log_likelihood_constant"].sum()}
            if log_e0:
                variables.observe_measurements("log_e0", log_e0[0], terms[1][1])
        return model

    def sampled(self, draws: xr.Dataset) -> dict[str, Array]:
        return super().sampled(draws) | samples(draws, ["passing"] if self.passing else [])

    def predict(self, sampled: Values) -> Array:
        rates = self.curve.rates(self._states(sampled), sampled["constants"], self.used.years)
        return self.pooling.rates(rates) if self.pooling else rates

    def quantities(self, sampled: Values) -> dict[str, tuple[Dims, Array]]:
        path, constants = self._states(sampled), sampled["constants"]

        def e0(at: slice) -> Array:
            if self.settings.e0_model:
                return np.exp(path[at, :, -2:])
            return life_expectancy(self.curve.rates(path[at], constants[at], self.used.years))

        derived: dict[str, tuple[Dims, Array]] = {"e0": (("year", "sex"), in_chunks(e0, len(path)))}
        for name, value in sorted(self.curve.parameters(path, constants).items()):
            if name in self.settings.moving:
                derived[name] = (("year", "sex"), value[..., 0])
            else:
                derived[name] = (("sex",), value[:, 0, :, 0])
        return derived

    def data_groups(self, sampled: Values) -> dict[str, xr.Dataset]:
        mean = {name: values.mean(axis=0) for name, values in sampled.items()}
        curve = self.curve.rates(self._states(mean), mean["constants"], self.used.years)
        count, expected = self.used.count, curve * self.used.exposure
        residuals = [
            filtered_residuals(count[:, sex], expected[:, sex], self.settings.jump_off)
            for sex in range(len(SEXES))
        ]
        constant = {
            "exposure": (self.cells, self.observed.exposure),
            "fitted_rate": (self.cells, curve),
            "residual": (self.cells, np.stack(residuals, axis=1)),
            "spline_basis": (("age", "spline"), self.curve.basis),
        }
        return {
            "observed_data": xr.Dataset({"deaths": (self.cells, self.observed.count)}, self.coords),
            "constant_data": xr.Dataset(constant, self.coords),
        }

    def _states(self, sampled: Values) -> Array:
        return sampled["path"] + (sampled["passing"] @ self.passing.place if self.passing else 0)
