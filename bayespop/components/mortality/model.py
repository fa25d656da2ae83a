"""The hierarchical model of deaths by sex and age."""

from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayespop.components.base import Component
from bayespop.components.jump_off import filtered_residuals
from bayespop.components.latent.likelihood import Counts
from bayespop.components.mortality.curve import MortalityCurve, spline_basis
from bayespop.components.posterior import in_chunks, samples, with_variables
from bayespop.demography.grid import SEXES, Array, Tensor
from bayespop.demography.life_table import life_table
from bayespop.inputs import observations
from bayespop.inputs.data import Data
from bayespop.inputs.settings import Settings

_CELLS = ("year", "sex", "age")


class MortalityComponent(Component):
    def __init__(self, data: Data, settings: Settings) -> None:
        self.settings = settings.mortality
        self.deaths = observations.deaths(data, settings.window)
        basis = spline_basis(self.settings.spline, self.deaths.count.sum(axis=(0, 1)))
        self.curve = MortalityCurve(self.settings, basis, self.deaths.years)
        self.series = self.curve.time_series
        self.coords = {"year": self.deaths.years, "sex": list(SEXES), "age": self.deaths.ages}

    def model(self) -> Any:
        import pymc as pm

        from bayespop.components.latent.variables import data, latent_curve, observe_counts

        deaths = Counts(self.deaths.count, self.deaths.exposure, self.settings.overdispersion)
        names, constants = self.curve.constants
        with pm.Model(coords={**self.coords, "constant": names}) as model:
            symbolic = replace(self.curve, basis=data("spline_basis", self.curve.basis))

            def rates(path: Tensor, constants: Tensor, xp: ModuleType) -> Tensor:
                curve = self.curve if xp is np else symbolic
                return curve.rates(path, constants, self.deaths.years, xp)

            rate = latent_curve(self.series, rates, deaths, constants)
            observe_counts("deaths", rate, deaths, _CELLS)
        return model

    def groups(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        path, constants = samples(posterior, ["path", "constants"]).values()
        e0 = in_chunks(lambda at: life_table(self._rates(path[at], constants[at])).e0, len(path))
        derived: dict[str, tuple[tuple[str, ...], Array]] = {"e0": (("year", "sex"), e0)}
        for name, value in sorted(self.curve.parameters(path, constants).items()):
            moves = name in self.curve.moving
            derived[name] = (
                (("year", "sex"), value[..., 0]) if moves else (("sex",), value[:, 0, :, 0])
            )

        curve = self._rates(path.mean(axis=0), constants.mean(axis=0))
        count, exposure = self.deaths.count, self.deaths.exposure
        residuals = [
            filtered_residuals(count[:, sex], (curve * exposure)[:, sex], self.settings.jump_off)
            for sex in range(len(SEXES))
        ]
        constant = {
            "exposure": (_CELLS, exposure),
            "fitted_rate": (_CELLS, curve),
            "residual": (_CELLS, np.stack(residuals, axis=1)),
            "spline_basis": (("age", "spline"), self.curve.basis),
        }
        return {
            "posterior": with_variables(posterior, derived).assign_coords(sex=list(SEXES)),
            "observed_data": xr.Dataset({"deaths": (_CELLS, count)}, self.coords),
            "constant_data": xr.Dataset(constant, self.coords),
        }

    def _rates(self, path: Array, constants: Array) -> Array:
        return self.curve.rates(path, constants, self.deaths.years)
