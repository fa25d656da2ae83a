"""The future of rates per person, from the posterior of their sizes."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayespop.chunks import in_chunks, one_blas_thread
from bayespop.demography.grid import Array
from bayespop.model.posterior import samples
from bayespop.model.priors import Values
from bayespop.model.rates.hierarchy import NAME, RateHierarchy
from bayespop.model.rates.series import Series
from bayespop.model.rates.small_counts import with_mean_kept
from bayespop.simulation.innovations import Innovations

_CELLS_AT_A_TIME = 30_000


@dataclass(frozen=True, eq=False)
class FutureRates:
    """The random numbers follow from the observed rates, so a what-if on them shares them."""

    hierarchy: RateHierarchy
    posterior: Any
    years: Array

    def draws(self, innovations: Innovations) -> Array:
        """(draw, year, area, sex, age group): of the regions' areas, or else of the nation."""
        made, own = self.hierarchy, innovations.for_part(NAME, self.hierarchy.rates.digest)
        areas = max(len(made.rates.areas) - 1, 1)
        # Worked out here, and not in each thread.
        with one_blas_thread():
            _ = self._gains

        def of_draws(at: slice) -> Array:
            values = self._nation(own[at])
            if "regions" in made.layers:
                values = values + self._path("regions", own[at])
            rates = np.empty((*values.shape[:3], *made.moves.shape), np.float32)
            rates[...] = made.fixed
            rates[..., made.moves] = made.inverse_link(values)
            return rates

        size = max(_CELLS_AT_A_TIME // (areas * len(made.sexes)), 1)
        return in_chunks(of_draws, len(innovations), size)

    @property
    def mean_sizes(self) -> Values:
        """The nation's."""
        return self._layers["nation"][1]

    @cached_property
    def _values(self) -> tuple[Values, Values]:
        """The posterior's samples, and their means on the scale of the priors."""
        priors = self.hierarchy.priors
        values = samples(self.posterior, priors)
        return values, {
            name: np.exp(np.log(one).mean(axis=0)) if priors[name].positive else one.mean(axis=0)
            for name, one in values.items()
        }

    @cached_property
    def _layers(self) -> dict[str, tuple[Series, Values]]:
        """Each with its sizes at the posterior mean."""
        made = self.hierarchy
        layers = {n: (one, made.sizes(self._values[1], n)) for n, one in made.layers.items()}
        return layers | (
            {"standard": (made.standard, made.standard_sizes)} if made.standard else {}
        )

    @cached_property
    def _gains(self) -> dict[str, list[Array]]:
        return {name: list(one.gains(centre)) for name, (one, centre) in self._layers.items()}

    @cached_property
    def _last_rates(self) -> dict[str, Array]:
        return {name: self.hierarchy.last_rates(name) for name in self.hierarchy.layers}

    def _sizes(self, layer: str, innovations: Innovations) -> Values:
        if layer == "standard":
            return self.hierarchy.standard_sizes
        (values, mean), sources = self._values, innovations.sources.of(NAME)
        chosen = innovations.samples(len(values["logit_phi"]))
        drawn = {
            name: one[chosen]
            if (sources.phi if "phi" in name else sources.other_parameters)
            else mean[name]
            for name, one in values.items()
        }
        return self.hierarchy.sizes(drawn, layer)

    def _nation(self, innovations: Innovations) -> Array:
        made = self.hierarchy
        values = self._path("nation", innovations)
        if not (standard := made.standard):
            return values
        # The nation's deviation was taken from `standard_path`, so the standard goes on from that.
        last = made.years[-1]
        years = np.arange(min(last, standard.years[-1]), self.years[-1] + 1)
        path = self._levels("standard", innovations, years)
        return (
            values
            + made.standard_path[-1]
            + path[:, self.years - years[0]]
            - path[:, [last - years[0]]]
        )

    def _path(self, layer: str, innovations: Innovations) -> Array:
        """(draw, year, unit, cell): the values that will be measured."""
        series, sizes = self._layers[layer][0], self._sizes(layer, innovations)
        normals = innovations.normal(f"{layer} noise", self.years, *series.values.shape[::2])
        sd = np.reshape(sizes["noise_sd"], (-1, 1, 1, 1)) * series.noise[:, -1]
        noise = with_mean_kept(sd, normals, self._last_rates[layer], self.hierarchy.is_share)
        return self._levels(layer, innovations, self.years) + noise

    def _levels(self, layer: str, innovations: Innovations, years: Array) -> Array:
        """A year before the layer's last has its observed value."""
        (series, centre), sizes = self._layers[layer], self._sizes(layer, innovations)

        def normals(purpose: str, at: Array, source: str = "states") -> Array:
            shape = series.values.shape[::2]
            return innovations.normal(f"{layer} {source} {purpose}", at, *shape, source=source)

        def in_year(year: int, purpose: str) -> Array:
            return normals(purpose, np.array([year]), "shocks")[:, 0]

        states = series.last_states(sizes, centre, self._gains[layer], normals)
        pull, pulled = self.hierarchy.pull
        states[0] += pulled[-1] * (layer == "nation")
        path = np.empty((len(innovations), len(years), *states.shape[2:]))
        if layer == "standard":
            past = np.clip(years - series.years[0], 0, len(series.years) - 1)
            path[:] = _interpolated(series.values[0])[past, None]
        for year in range(series.years[-1], years[-1] + 1):
            if year > series.years[-1]:
                if layer == "nation":
                    states[0] += states[0] @ pull.T
                states = series.step(states, sizes, partial(in_year, year))
            if year >= years[0]:
                path[:, year - years[0]] = states[0]
        return path


def _interpolated(values: Array) -> Array:
    seen, times = np.isfinite(values[:, 0]), np.arange(len(values))
    return np.column_stack([np.interp(times, times[seen], one[seen]) for one in values.T])
