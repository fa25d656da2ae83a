"""Future immigrants to groups, with the errors of their regressions and of the coefficients."""

import numpy as np

from bayespop.demography.grid import Array
from bayespop.model.regions.arrivals import Arrivals
from bayespop.seeds import stream
from bayespop.simulation.innovations import Innovations

_SAMPLES = 2000


class FutureArrivals:
    def __init__(self, given: Arrivals, years: Array, innovations: Innovations) -> None:
        self.given, self.years, self.innovations = given, years, innovations
        rng = stream(innovations.seed, "streams")
        self.posterior = given.until(given.jump_off).posterior(rng, _SAMPLES)
        if not innovations.sources.phi:
            self.posterior = {k: v.mean(axis=0, keepdims=True) for k, v in self.posterior.items()}

    @property
    def sentence(self) -> str:
        return (
            f"Groups: the streams {', '.join(self.given.streams)} share out the whole population's "
            "immigrants. Their covariates are taken as known, at any medium alternative."
        )


class ArrivalPaths:
    """For some draws, year by year, as a stream may depend on the people who have settled."""

    def __init__(self, future: FutureArrivals, draws: slice) -> None:
        innovations, self.given, self.years = future.innovations[draws], future.given, future.years
        self.streams = self.given.until(int(self.years[-1]), len(innovations))
        own = {name: v[innovations.samples(len(v))] for name, v in future.posterior.items()}
        self.coefficients = {name: values[:, :-1] for name, values in own.items()}
        self.errors = {
            name: values[:, -1:] * innovations.normal(f"stream {name}", self.years)
            for name, values in own.items()
        }

    def of_year(self, row: int, people: Array) -> Array:
        """(draw, group, sex, age reached), from the `people` by (draw, group) at its start."""
        stocks = dict(zip(self.given.streams, self.given.settled @ people.T + 1, strict=True))
        errors = {name: values[:, row] for name, values in self.errors.items()}
        counts = self.streams.migrants(int(self.years[row]), stocks, self.coefficients, errors)
        return np.tensordot(counts, self.given.cells, 1)
