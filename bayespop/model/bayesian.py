"""The one description of a Bayesian component.

A subclass names its dynamics, its constants, the curve from both to the observations, and the
quantities that demographers read. The PyMC model, the forward simulation, the plug-in arm, the
prior predictive, the checks of fit and the table of priors all derive from that.
"""

from abc import abstractmethod
from collections.abc import Collection
from functools import cached_property, partial
from types import ModuleType
from typing import Any, Self

import numpy as np
import xarray as xr

from bayespop.chunks import chunks, one_blas_thread
from bayespop.demography.grid import Array
from bayespop.model.component import Component
from bayespop.model.dynamics.by_level import TURBULENCE, spells
from bayespop.model.dynamics.crisis import CRISIS
from bayespop.model.dynamics.recursion import PathPrior, TimeSeries
from bayespop.model.dynamics.transitory import DIM
from bayespop.model.likelihood import Likelihood, Term
from bayespop.model.posterior import with_variables
from bayespop.model.priors import Dims, Prior, Quantities, Values
from bayespop.model.whitening.mode import (
    NEARLY_NORMAL,
    NO_CONSTANTS,
    Quadratic,
    Shocks,
    quadratic_likelihood,
)
from bayespop.model.whitening.sizes import Sizes


class BayesianComponent(Component):
    dynamics: TimeSeries
    events: str
    cells: Dims
    """The name and the dimensions of the main observations."""
    labels: dict[str, Any]
    """Of the dimensions that the dynamics do not have."""
    observed: Likelihood
    """The main observations, with the years that are left out of the fit."""
    constants: Prior = NO_CONSTANTS
    """Of `constants`: the curve's parameters that trade off against the path."""
    by_period: bool = False
    """Whether the data are means over periods, of which the changes between them are seen."""

    @property
    @abstractmethod
    def path_terms(self) -> list[Term]:
        """The observations of the path. The first is the main one."""

    @property
    def other_terms(self) -> list[Term]:
        """Observations of `other_priors` alone."""
        return []

    @property
    def other_priors(self) -> dict[str, Prior]:
        return {}

    @property
    def inputs(self) -> dict[str, Array]:
        """Every array from the data that a term's curve reads."""
        return {}

    @abstractmethod
    def quantities(self, values: Values, xp: ModuleType) -> Quantities:
        """The demographic quantities that the variables imply."""

    @abstractmethod
    def data_groups(self, values: Values) -> dict[str, xr.Dataset]:
        """`observed_data` and `constant_data` of the stored fit."""

    @property
    def priors(self) -> dict[str, Prior]:
        """Of every sampled variable but the states."""
        constants = {"constants": self.constants} if self.constants.mean.size else {}
        priors = self.dynamics.priors | constants | self.other_priors
        if sd := self.dynamics.turbulence:
            zeros = np.zeros(len(self.coords["spell"]))
            priors[TURBULENCE] = Prior(zeros, zeros + sd, ("spell",))
        return priors

    @property
    def coords(self) -> dict[str, Any]:
        coords, years = self.dynamics.coords | self.labels, self.labels["year"]
        if shocks := self.transitory:
            coords |= {shocks.dims[0]: np.unique(shocks.period), DIM: shocks.names}
        if self.dynamics.turbulence:
            coords["spell"] = years[np.unique(self.spell_of_year, return_index=True)[1]]
        return coords

    @property
    def spell_of_year(self) -> Array:
        centred = self.by_period and self.settings.coupling.centred_spells
        return spells(len(self.labels["year"]), centred)

    @cached_property
    def shaken(self) -> Array:  # type: ignore[override]
        return self.dynamics.path_prior(self._medians, np).shaken

    @cached_property
    def lags(self) -> int:
        k, width = self.dynamics.path_prior(self._medians, np).step.shape
        return width // k - 1

    def path_prior(self, sampled: Values, xp: ModuleType = np) -> PathPrior:
        """The dynamics' own, with each fitted year's turbulence."""
        spell = self.spell_of_year[self.lags :]
        log_size = sampled[TURBULENCE][..., spell] if TURBULENCE in sampled else 0.0 * spell
        return self.dynamics.path_prior(sampled, xp)._replace(log_size=log_size)

    def with_states(self, sampled: Values) -> dict[str, Any]:
        """With `states`: the path plus the transitory shocks."""
        states = sampled["path"]
        if self.transitory:
            states = states + self.past_shocks(sampled, self.labels["year"])
        return {**sampled, "states": states}

    def values(self, draws: xr.Dataset, at: Array | slice = slice(None)) -> dict[str, Array]:
        """All that a curve reads, for some of the samples in `draws`."""
        sampled = self.samples(draws, self.priors)
        return self.inputs | self.with_states({name: v[at] for name, v in sampled.items()})

    def derived(self, values: Values, xp: ModuleType = np) -> Quantities:
        found = self.dynamics.derived(values, xp) | self.quantities(values, xp)
        if self.has_pace:
            found["path"] = ("year", "series"), values["path"][..., : len(self.coords["series"])]
        return found

    def with_derived(self, draws: xr.Dataset) -> xr.Dataset:
        """Draws of the sampled variables, with all that follows from them."""
        draws = with_variables(draws, self.derived(self.values(draws)))
        return draws.assign_coords({d: v for d, v in self.coords.items() if d in draws.dims})

    def groups(self, posterior: xr.Dataset, compact: bool = False) -> dict[str, xr.Dataset]:
        """The groups of the stored fit. A `compact` posterior is in single precision."""
        stored, posterior = self.data_groups(self.values(posterior)), self.with_derived(posterior)
        return {"posterior": posterior.astype("float32") if compact else posterior} | stored

    @cached_property
    def quadratic(self) -> Quadratic:
        """The likelihood near the mode that the priors' medians give. Pooled priors of the shocks'
        sizes are for all the world, so there the data's own take their place."""
        typical, years = self.path_prior(self._medians), len(self.labels["year"])
        start = np.tile(typical.start_mean[: len(typical.step)], (years, 1))
        along = partial(typical.along, by_level=self.dynamics.by_level)
        sizes, shocks = None, self._shocks(start.shape[1])
        if self.dynamics.by_level:
            own = self.dynamics.priors["shock_sd"].sd
            own = np.pad(own, (0, int(self.shaken.sum()) - len(own)), "edge")
            sizes = Sizes.of(
                self.spell_of_year, self.lags, self.shaken, own, self.dynamics.turbulence
            )
        with one_blas_thread():
            return quadratic_likelihood(
                self.path_terms, self.inputs, along, start, self.constants, shocks, sizes
            )

    def _shocks(self, k: int) -> Shocks:
        in_crisis = self.labels["year"][:, None] == self.crisis_years
        size = self.other_priors[CRISIS].sd.ravel() if in_crisis.size else np.zeros(0)
        parts = [(np.kron(in_crisis, np.eye(k)), size, np.full(len(size), NEARLY_NORMAL))]
        if shocks := self.transitory:
            size = shocks.past_size.ravel()
            degrees = np.full(len(size), shocks.settings.degrees)
            parts.insert(0, (np.kron(shocks.acting, shocks.place.T), size, degrees))
        return Shocks(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))

    @property
    def _medians(self) -> dict[str, Array]:
        return {name: prior.median for name, prior in self.dynamics.priors.items()}

    def keep_for_rates(self) -> None:
        super().keep_for_rates()
        self.draws = {name: one for name, one in self.draws.items() if name != "path"}

    def at_posterior_mean(self, names: Collection[str]) -> Self:
        """Each sample's path moves to where its whitened residuals put it under the known values.

        In a linear Gaussian model that is an exact draw of the path given those values. The
        transitory shocks take up what the data do not let the states move.
        """
        known = super().at_posterior_mean(names)
        if "path" in names or "sample_stats" not in self.fit:
            return known
        if set(names) & set(self.dynamics.parameters):
            known.draws |= {name: np.empty_like(self.draws[name]) for name in self.states}
            # All samples at once would take half a gigabyte.
            with one_blas_thread():
                for at in chunks(len(self.draws["path"]), 250):
                    old, new = ({n: v[at] for n, v in one.draws.items()} for one in (self, known))
                    for name, values in self._states_under(old, new).items():
                        known.draws[name][at] = values
        return known

    def _states_under(self, old: Values, new: Values) -> dict[str, Array]:
        """The states of the samples `old`, had their parameters been those of `new`."""
        from bayespop.model.whitening.conditional import under_other_parameters

        quadratic, by_level = self.quadratic, self.dynamics.by_level
        before, after = (self.path_prior(one).along(old["path"], by_level) for one in (old, new))
        linear = quadratic.linear_given(old)
        path = under_other_parameters(old["path"], quadratic.information, linear, before, after)
        found = {"path": path}
        moved = quadratic.shocks_given({**new, **found}) - quadratic.shocks_given(old)
        for name in self.states[1:]:
            own, moved = np.hsplit(moved, [old[name][0].size])
            found[name] = old[name] + own.reshape(old[name].shape)
        return found
