"""The two faces of a component: one for fitting it, and one for running it forward."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayespop.components.latent.series import TimeSeries
from bayespop.components.posterior import samples, with_variables
from bayespop.demography.grid import Array

COMPONENTS = ("fertility", "mortality", "migration")


class Component(ABC):
    """Observations and priors, ready to be fitted. Making one checks the data, without PyMC."""

    series: TimeSeries

    @abstractmethod
    def model(self) -> Any:
        """A new `pm.Model`."""

    @abstractmethod
    def groups(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        """The posterior with its demographic quantities, `observed_data` and `constant_data`."""

    def complete(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        """The groups of the stored fit, from the draws of the model's own variables."""
        derived = self.series.derived(samples(posterior, self.series.priors))
        return self.groups(with_variables(posterior, derived))


@dataclass(frozen=True)
class Paths:
    """Latent states from the jump-off on. Years that have data hold the fitted states."""

    years: Array
    sample: Array
    """(draw,), the posterior sample that each path continues."""
    state: Array
    """(draw, year, series)."""

    def __getitem__(self, draws: slice | Array) -> "Paths":
        return Paths(self.years, self.sample[draws], self.state[draws])


class Future(ABC):
    """A stored fit, ready to be run forward. Needs NumPy alone."""

    series: TimeSeries
    bounds: Mapping[str, tuple[float, float]]

    def __init__(self, fit: xr.DataTree) -> None:
        self.posterior = fit["posterior"].to_dataset()
        self.constant_data = fit["constant_data"].to_dataset()
        self.fitted_years: Array = self.posterior["year"].to_numpy()
        self.fitted_path = samples(self.posterior, ["path"])["path"]

    @abstractmethod
    def indicators(self, paths: Paths) -> dict[str, Array]:
        """What `bounds` apply to, each of shape (draw, year, ...)."""

    def within_bounds(self, paths: Paths) -> dict[str, Array]:
        """For each bound, whether each path keeps to it in all years past the data."""
        ahead = paths.years > self.fitted_years[-1]
        # A path that overflows is out of bounds, which is all that is asked of it here.
        with np.errstate(all="ignore"):
            indicators = self.indicators(paths)
        inside = {}
        for name, (low, high) in self.bounds.items():
            values = indicators[name][:, ahead]
            inside[name] = ((values >= low) & (values <= high)).all(
                axis=tuple(range(1, values.ndim))
            )
        return inside
