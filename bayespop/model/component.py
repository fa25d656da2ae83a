"""What a forecast needs of a component, whichever method fitted it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import TURBULENCE
from bayespop.model.dynamics.crisis import CRISIS
from bayespop.model.dynamics.pace import WITH_PACE
from bayespop.model.dynamics.recursion import Dynamics, spectral_radius
from bayespop.model.dynamics.transitory import NAME, TransitoryShocks
from bayespop.model.posterior import samples
from bayespop.model.priors import Values
from bayespop.model.settings import Settings


def was_sampled(fit: xr.DataTree) -> bool:
    """False for the point estimates of a classical method."""
    return "method" not in fit.attrs


class Normals(Protocol):
    """Standard normal numbers for some draws. `simulation.innovations` makes them."""

    def normal(self, purpose: str, years: Array, *series: int, source: str = ...) -> Array: ...

    def once(self, purpose: str, *series: int, source: str = ...) -> Array: ...


@dataclass(frozen=True)
class Paths:
    """Latent states by year. Years that have data hold the fitted states."""

    years: Array
    sample: Array
    """(draw,), the posterior sample that each path continues."""
    state: Array
    """(draw, year, series)."""
    indices: Array
    """(draw, year, index)."""
    judged: bool = False
    """Whether judgement has moved the indices from what the states give."""

    def __getitem__(self, draws: slice | Array) -> "Paths":
        parts = self.sample[draws], self.state[draws], self.indices[draws]
        return Paths(self.years, *parts, self.judged)

    def in_years(self, years: Array) -> "Paths":
        """A view of some successive years."""
        at = slice(years[0] - self.years[0], years[-1] - self.years[0] + 1)
        return Paths(years, self.sample, self.state[:, at], self.indices[:, at], self.judged)


class Component(ABC):
    """Latent series, their dynamics, and the rates that follow from them. Needs NumPy alone.

    Judgement and bounds act on a few summary indices, such as ln TFR or ln e0, and the rates
    follow them. The methods that take paths need a fit: see `fitted`.
    """

    name: str
    dynamics: Dynamics
    transitory: TransitoryShocks | None = None
    crisis_years: Array = np.zeros(0, int)
    totals_years = 0
    """How many of the last fitted years have only a total, and no rates by age."""
    shaken: Array | float = 1.0
    """For each column of the path, whether turbulence acts on it."""
    curve_constants: tuple[str, ...] = ()
    """The parameters of the age curves that do not change with time."""
    target_index: Mapping[str, int]
    """For each indicator that can have a target, the index that moves it."""
    counts_people = False
    """Whether its indicators depend on the projected population."""

    def __init__(self, observations: Observations, settings: Settings) -> None:
        self.settings: Any = getattr(settings, self.name)
        self.window, self.lives = settings.window_of(self.name), observations.lives

    @property
    def states(self) -> tuple[str, ...]:
        """The variables that say where the curve stood in each fitted year."""
        return "path", *[NAME] * bool(self.transitory), *[CRISIS] * bool(len(self.crisis_years))

    @property
    def has_pace(self) -> bool:
        return "pace_sd" in self.dynamics.parameters

    @property
    def path_name(self) -> str:
        """Of the path in a model and a fit. Where it has paces, `path` there has the rest alone."""
        return WITH_PACE if self.has_pace else "path"

    def samples(self, posterior: xr.Dataset, names: Collection[str]) -> dict[str, Array]:
        """Of the `states` and of those other variables."""
        found = samples(posterior, [self.path_name, *self.states[1:], *names])
        return {"path": found.pop(self.path_name), **found}

    def past_shocks(self, sampled: Values, years: Array) -> Tensor:
        """What transitory shocks and a crisis add to the path in the fitted `years`."""
        added = self.transitory.shift(sampled[NAME]) if self.transitory else 0.0
        if len(self.crisis_years):
            added = added + (years[:, None] == self.crisis_years) * 1.0 @ sampled[CRISIS]
        return added

    def future_shocks(self, states: Array, years: Array, innovations: Normals) -> Array | float:
        """What passes of the future `states`, by (draw, year, column)."""
        if not (shocks := self.transitory):
            return 0.0
        return shocks.future(innovations.normal(NAME, years, len(shocks.names)))

    def capped(self, paths: Paths, innovations: Normals) -> dict[str, Array]:
        """For each key of the model that caps paths, whether it did so in each."""
        if not ((shocks := self.transitory) and (limits := shocks.settings.limits)):
            return {}
        years = paths.years[paths.years > self.fitted_years[-1]]
        sizes = shocks.in_scales(innovations.normal(NAME, years, len(shocks.names)))
        return {"transitory_shocks.limits": (sizes != sizes.clip(*limits)).any(axis=(1, 2))}

    def fitted(self, fit: xr.DataTree) -> Self:
        """The same with a fit's draws, ready to be run forward."""
        made, posterior = copy.copy(self), fit["posterior"].to_dataset()
        made.fit, made.constant_data = fit, fit["constant_data"].to_dataset()
        made.fitted_years = posterior["year"].to_numpy()
        names = [*self.curve_constants, *self.dynamics.parameters]
        made.draws = self.samples(posterior, names + [TURBULENCE] * (TURBULENCE in posterior))
        return made

    fit: xr.DataTree
    constant_data: xr.Dataset
    fitted_years: Array
    draws: dict[str, Array]

    def keep_for_rates(self) -> None:
        """Let go of what only the drawing of paths needs."""
        self.fit = self.fit.drop_nodes(["posterior", "sample_stats"], errors="ignore")

    def at_posterior_mean(self, names: Collection[str]) -> Self:
        """The same with those variables known. Draws that no path would use are left out."""
        if not names:
            return self
        known, usable = copy.copy(self), spectral_radius(self.draws["phi"]) < 1
        usable |= not usable.any()
        known.draws = self.draws | {
            name: np.broadcast_to(values[usable].mean(axis=0), values.shape)
            for name, values in self.draws.items()
            if name in names
        }
        return known

    @abstractmethod
    def indices(self, years: Array, sample: Array, state: Array) -> Array:
        """(draw, year, index), as the states of `Paths` give them."""

    @abstractmethod
    def rates(self, paths: Paths, innovations: Normals) -> dict[str, Any]:
        """Its part of `simulation.rate_forecast.Rates`."""

    @abstractmethod
    def indicators(self, indices: Array, population: Array | float) -> dict[str, Array]:
        """What bounds and targets apply to, by (draw, year, ...), given the total population."""

    def indicator(
        self, name: str, paths: tuple[Array, Array, Array], rows: Array, population: Array | float
    ) -> Array:
        """(draw, row): one that judgement can state, from the years, samples and states."""
        return self.indicators(self.indices(*paths)[:, rows], population)[name]

    def can_state(self, name: str) -> bool:
        return name in self.target_index

    def shared_as(self, columns: int) -> Array:
        """For each column of the path, the innovation that it shares with other countries."""
        return np.arange(columns)

    def base(self, population: Array) -> Array:
        """The people that `indicators` takes, given the projected totals by (draw, year)."""
        return population

    def within_bounds(self, indices: Array, years: Array) -> dict[str, Array]:
        """For each bound, whether each path keeps to it in all years past the data."""
        indicators = self.indicators(indices[:, years > self.fitted_years[-1]], np.nan)
        inside = {}
        for name, (low, high) in self.settings.bounds:
            cells = (indicators[name] >= low) & (indicators[name] <= high)
            inside[name] = cells.all(axis=tuple(range(1, cells.ndim)))
        return inside


class ClassicalComponent(Component):
    @abstractmethod
    def estimate(self) -> xr.DataTree:
        """Point estimates, laid out as a fit with one draw."""
