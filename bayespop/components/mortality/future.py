"""Future death rates from a stored fit."""

import xarray as xr

from bayespop.components.base import Future, Paths
from bayespop.components.jump_off import carried_forward
from bayespop.components.mortality.curve import MortalityCurve
from bayespop.components.posterior import in_chunks, samples
from bayespop.demography.grid import FEMALE, MALE, Array
from bayespop.demography.life_table import life_table
from bayespop.inputs.settings import Settings


class MortalityFuture(Future):
    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        super().__init__(fit)
        self.settings = settings.mortality
        basis = self.constant_data["spline_basis"].to_numpy()
        self.curve = MortalityCurve(self.settings, basis, self.fitted_years)
        self.series = self.curve.time_series
        self.bounds = dict(self.settings.bounds)
        self.constants = samples(self.posterior, ["constants"])["constants"]

    def indicators(self, paths: Paths) -> dict[str, Array]:
        e0 = in_chunks(lambda at: life_table(self.rates(paths[at])).e0, len(paths.sample))
        return {"e0": e0, "sex_gap": e0[..., FEMALE] - e0[..., MALE]}

    def rates(self, paths: Paths) -> Array:
        """(draw, year, sex, age)."""
        curve = self.curve.rates(paths.state, self.constants[paths.sample], paths.years)
        return curve * carried_forward(
            self.constant_data["residual"].to_numpy(),
            self.fitted_years,
            paths.years,
            self.settings.jump_off.half_life,
        )
