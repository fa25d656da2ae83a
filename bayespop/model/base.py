"""The two faces of a component: one for fitting it, and one for running it forward."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.model.latent.likelihood import Likelihood
from bayespop.model.latent.priors import Dims, Prior, Values
from bayespop.model.latent.series import Dynamics, TimeSeries
from bayespop.model.posterior import samples, with_variables


def was_sampled(fit: xr.DataTree) -> bool:
    """False for the point estimates of a classical method."""
    return "method" not in fit.attrs


class Component(ABC):
    """Observations and priors, ready to be fitted. Making one checks the data, without PyMC."""

    series: TimeSeries
    coords: dict[str, Any]
    events: str
    cells: Dims
    observed: Likelihood
    """All observations in the window, with the dimensions `cells`."""
    likelihood: Likelihood
    """The same without the years that are left out."""

    @property
    def priors(self) -> dict[str, Prior]:
        """Of every sampled variable but the path."""
        return self.series.priors

    @abstractmethod
    def model(self) -> Any:
        """A new `pm.Model`."""

    @abstractmethod
    def predict(self, sampled: Values) -> Array:
        """The rate or mean of each cell, by (sample, *cells)."""

    @abstractmethod
    def quantities(self, sampled: Values) -> dict[str, tuple[Dims, Array]]:
        """The demographic quantities that the sampled variables imply."""

    @abstractmethod
    def data_groups(self, sampled: Values) -> dict[str, xr.Dataset]:
        """`observed_data` and `constant_data` of the stored fit."""

    def sampled(self, draws: xr.Dataset) -> dict[str, Array]:
        return samples(draws, ["path", *self.priors])

    def with_derived(self, draws: xr.Dataset) -> xr.Dataset:
        """Draws of the model's own variables, with all that follows from them."""
        sampled = self.sampled(draws)
        draws = with_variables(draws, self.series.derived(sampled) | self.quantities(sampled))
        coords = self.series.coords | self.coords
        return draws.assign_coords({dim: coords[dim] for dim in coords if dim in draws.dims})

    def complete(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        """The groups of the stored fit."""
        return {"posterior": self.with_derived(posterior)} | self.data_groups(
            self.sampled(posterior)
        )


@dataclass(frozen=True)
class Paths:
    """Latent states by year. Years that have data hold the fitted states."""

    years: Array
    sample: Array
    """(draw,), the posterior sample that each path continues."""
    state: Array
    """(draw, year, series)."""
    drivers: Array | None = None
    """(draw, year, driver), where judgement has moved them from what the states give."""

    def __getitem__(self, draws: slice | Array) -> "Paths":
        drivers = None if self.drivers is None else self.drivers[draws]
        return Paths(self.years, self.sample[draws], self.state[draws], drivers)

    def in_years(self, years: Array) -> "Paths":
        """A view of some successive years."""
        at = slice(years[0] - self.years[0], years[-1] - self.years[0] + 1)
        drivers = None if self.drivers is None else self.drivers[:, at]
        return Paths(years, self.sample, self.state[:, at], drivers)


class Future(ABC):
    """A stored fit, ready to be run forward. Needs NumPy alone.

    Judgement and bounds act on a few drivers, such as ln TFR or ln e0, and the rates follow them.
    """

    name: str
    settings: Any
    series: Dynamics
    states: tuple[str, ...] = ("path",)
    """The variables that say where the curve stood in each fitted year."""
    curve_constants: tuple[str, ...] = ()
    """The parameters of the age curves that do not change with time."""
    levers: Mapping[str, int]
    """For each indicator that can have a target, the driver that moves it."""

    def __init__(self, fit: xr.DataTree) -> None:
        posterior = fit["posterior"].to_dataset()
        self.constant_data = fit["constant_data"].to_dataset()
        self.fitted_years: Array = posterior["year"].to_numpy()
        names = [*self.states, *self.curve_constants, *self.series.parameters]
        self.draws = samples(posterior, names)

    def knowing(self, names: Collection[str]) -> Self:
        """The same, with those variables held at their posterior means."""
        known = copy.copy(self)
        known.draws = {
            name: np.broadcast_to(values.mean(axis=0), values.shape) if name in names else values
            for name, values in self.draws.items()
        }
        return known

    def passing_shocks(self, rng: np.random.Generator | None, years: int, draws: int) -> Array:
        """(draw, year, shock): those that are not carried on. Without `rng` they are zero."""
        return np.zeros((draws, years, 0))

    def passing_shift(self, sample: Array, shocks: Array) -> Array | float:
        """What the fitted passing shocks, and then `shocks`, add to the states."""
        return 0.0

    @abstractmethod
    def drivers(self, paths: Paths) -> Array:
        """(draw, year, driver), as the states give them."""

    @abstractmethod
    def indicators(self, drivers: Array, population: Array | float) -> dict[str, Array]:
        """What bounds and targets apply to, by (draw, year, ...), given the total population."""

    def judged_drivers(self, paths: Paths) -> Array:
        """As judgement left them, or else as the states give them."""
        return self.drivers(paths) if paths.drivers is None else paths.drivers

    def within_bounds(self, drivers: Array, years: Array) -> dict[str, Array]:
        """For each bound, whether each path keeps to it in all years past the data."""
        indicators = self.indicators(drivers[:, years > self.fitted_years[-1]], np.nan)
        inside = {}
        for name, (low, high) in self.settings.bounds:
            cells = (indicators[name] >= low) & (indicators[name] <= high)
            inside[name] = cells.all(axis=tuple(range(1, cells.ndim)))
        return inside
