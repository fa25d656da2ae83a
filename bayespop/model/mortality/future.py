"""Future death rates from a stored fit. The drivers are ln e0 of women and of men."""

from abc import abstractmethod

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.demography.grid import FEMALE, MALE, Array
from bayespop.demography.survival import life_expectancy, with_e0
from bayespop.model.base import Future, Paths
from bayespop.model.jump_off import carried_forward
from bayespop.model.mortality.curve import MortalityCurve, time_series
from bayespop.model.mortality.passing import PassingShocks
from bayespop.model.settings import Settings


class DeathRates(Future):
    """What all models of mortality share."""

    name = "mortality"

    def __init__(self, fit: xr.DataTree) -> None:
        self.levers = {"e0_female": FEMALE, "e0_male": MALE}
        super().__init__(fit)

    def drivers(self, paths: Paths) -> Array:
        if self.settings.e0_model:
            return paths.state[..., -2:]
        e0 = in_chunks(lambda at: life_expectancy(self.schedule(paths[at])), len(paths.sample))
        return np.log(e0)

    def indicators(self, drivers: Array, population: Array | float) -> dict[str, Array]:
        e0 = np.exp(drivers)
        women, men = e0[..., FEMALE], e0[..., MALE]
        return {"e0": e0, "e0_female": women, "e0_male": men, "sex_gap": women - men}

    def rates(self, paths: Paths) -> Array:
        """(draw, year, sex, age): each path's own schedule, scaled to its e0 where that differs."""
        if paths.drivers is None and not self.settings.e0_model:
            return self.schedule(paths)
        drivers = self.judged_drivers(paths)
        return with_e0(self.schedule(paths), np.exp(drivers))

    @abstractmethod
    def schedule(self, paths: Paths) -> Array:
        """The rates as the states give them."""


class MortalityFuture(DeathRates):
    curve_constants = ("constants",)

    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        self.settings = settings.mortality
        self.series = series = time_series(self.settings)
        self.passing = PassingShocks.of(self.settings, series)
        self.states = ("path", "passing") if self.passing else ("path",)
        super().__init__(fit)
        basis = self.constant_data["spline_basis"].to_numpy()
        self.residual = self.constant_data["residual"].to_numpy()
        self.curve = MortalityCurve(self.settings, basis, self.fitted_years)

    def passing_shocks(self, rng: np.random.Generator | None, years: int, draws: int) -> Array:
        if self.passing and rng:
            return self.passing.draw(rng, years, draws)
        return np.zeros((draws, years, len(self.passing.names) if self.passing else 0))

    def passing_shift(self, sample: Array, shocks: Array) -> Array | float:
        if not self.passing:
            return 0.0
        return np.concatenate([self.draws["passing"][sample], shocks], axis=1) @ self.passing.place

    def schedule(self, paths: Paths) -> Array:
        """In single precision, as runs store them. That halves the time."""
        constants, half_life = (
            self.draws["constants"][paths.sample],
            self.settings.jump_off.half_life,
        )
        rates = self.curve.rates(paths.state, constants, paths.years, dtype="float32")
        factor = carried_forward(self.residual, self.fitted_years, paths.years, half_life)
        return np.multiply(rates, factor.astype(rates.dtype), out=rates)
