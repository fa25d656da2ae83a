"""Simulated latent paths: one joint posterior draw each, under the model's bounds and judgement."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from bayespop.chunks import in_chunks
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.base import Future, Paths
from bayespop.model.latent.dynamics import spectral_radius
from bayespop.projection.judgement import Adjustment, Judgement
from bayespop.seeds import stream

_FEWEST_KEPT = 0.02
_TRIALS_TO_JUDGE = 500
_PATHS_AT_A_TIME = 500
_FRESH_ROUNDS, _MOST_ROUNDS = 3, 100
NOT_STATIONARY = "phi not stationary"


@dataclass(frozen=True)
class Rejections:
    tried: int
    kept: int
    by_cause: dict[str, int]
    """A path may break several bounds."""

    @property
    def share(self) -> float:
        return 1 - self.kept / self.tried


@dataclass(frozen=True)
class Drawn:
    paths: Paths
    raw_drivers: Array
    """Of the same paths, before judgement."""
    rejections: Rejections
    judgement: Judgement


class Simulator:
    """Runs posterior samples forward, with or without new shocks."""

    def __init__(self, future: Future, years: Array, shocks: bool = True) -> None:
        self.future, self.years, self.shocks = future, years, shocks
        self.parameters = {name: future.draws[name] for name in future.series.parameters}
        self.stationary = spectral_radius(self.parameters["phi"]) < 1
        self.factor = np.linalg.cholesky(future.series.covariance(self.parameters)) * shocks
        self.ahead = max(int(years[-1] - future.fitted_years[-1]), 0)

    def candidates(self, seed: int, attempt: int, draws: int, places: Array) -> Paths:
        """Each of `draws` places has its own sequence of candidates, whatever the others take.

        So two forecasts with one seed share their random numbers wherever both accept the same
        candidate. Shocks are drawn year by year, so that a longer horizon only adds to them.
        """
        rng = stream(seed, "paths", self.future.name, attempt)
        order = np.resize(rng.permutation(len(self.stationary)), draws)
        noise = rng.standard_normal((self.ahead, draws, self.factor.shape[-1])).swapaxes(0, 1)
        own = stream(seed, "passing", self.future.name, attempt) if self.shocks else None
        sample, passing = order[places], self.future.passing_shocks(own, self.ahead, draws)

        def states(at: slice) -> Array:
            return self.run(sample[at], noise[places[at]], passing[places[at]]).state

        return Paths(self.years, sample, in_chunks(states, len(places), _PATHS_AT_A_TIME))

    def run(self, sample: Array, noise: Array, passing: Array | None = None) -> Paths:
        chosen = {name: values[sample] for name, values in self.parameters.items()}
        fitted = self.future.draws["path"][sample]
        ahead = self.future.series.recursion(chosen, np).run(fitted, noise @ self.factor[sample].mT)
        state = np.concatenate([fitted, ahead], axis=1)
        if passing is not None:
            state += self.future.passing_shift(sample, passing)
        return Paths(
            self.years, sample, state[:, np.maximum(self.years - self.future.fitted_years[0], 0)]
        )


# A path that overflows is out of bounds, which is all that is asked of it here.
@np.errstate(all="ignore")
def draw_paths(simulator: Simulator, judgement: Judgement, draws: int, seed: int) -> Drawn:
    """`draws` paths with a stationary phi that keep to the bounds. Whole paths are rejected.

    Bounds apply after judgement, and judgement depends on the paths that the bounds leave. So all
    paths are drawn afresh a few times, and then only those that the newest adjustment puts out.
    """
    pool, everywhere = _Pool(simulator, draws, seed), np.arange(draws)
    if not judgement:
        rejections = pool.fill(everywhere, None, afresh=True)
        return Drawn(pool.paths, pool.drivers, rejections, judgement)

    pool.fill(everywhere, None, afresh=True, bounded=False)
    adjustment = judgement.fit(pool.drivers)
    for _ in range(_FRESH_ROUNDS):
        rejections = pool.fill(everywhere, adjustment, afresh=True)
        adjustment = judgement.fit(pool.drivers)
        if set(rejections.by_cause) <= {NOT_STATIONARY}:
            break
    for _ in range(_MOST_ROUNDS):
        passes = simulator.future.within_bounds(adjustment(pool.drivers), simulator.years)
        outside = ~np.all(list(passes.values()), axis=0)
        if not outside.any():
            paths = replace(pool.paths, drivers=adjustment(pool.drivers))
            return Drawn(paths, pool.drivers, rejections, judgement)
        pool.fill(everywhere[outside], adjustment, afresh=False)
        adjustment = judgement.fit(pool.drivers)
    raise InputError(
        f"{simulator.future.name}.targets and its bounds cannot both be met. Move the targets "
        "further inside the bounds."
    )


class _Pool:
    """The paths that have been accepted so far."""

    paths: Paths
    drivers: Array

    def __init__(self, simulator: Simulator, draws: int, seed: int) -> None:
        self.simulator, self.draws, self.seed = simulator, draws, seed
        self.attempt = 0

    def fill(
        self, empty: Array, adjustment: Adjustment | None, afresh: bool, bounded: bool = True
    ) -> Rejections:
        future, wanted = self.simulator.future, len(empty)
        self.attempt = 0 if afresh else self.attempt
        tried, causes = 0, Counter[str]()
        while len(empty):
            paths = self.simulator.candidates(self.seed, self.attempt, self.draws, empty)
            drivers = future.drivers(paths)
            if self.attempt == 0:
                self.paths, self.drivers = paths, drivers
            passes = {NOT_STATIONARY: self.simulator.stationary[paths.sample]}
            if bounded:
                judged = adjustment(drivers) if adjustment else drivers
                passes |= future.within_bounds(judged, paths.years)
            kept = np.all(list(passes.values()), axis=0)
            if self.attempt:
                places = empty[kept]
                self.paths.sample[places] = paths.sample[kept]
                self.paths.state[places], self.drivers[places] = paths.state[kept], drivers[kept]

            self.attempt, tried, empty = self.attempt + 1, tried + len(empty), empty[~kept]
            causes.update({cause: int((~passed).sum()) for cause, passed in passes.items()})
            rejections = Rejections(tried, wanted - len(empty), dict(+causes))
            if len(empty) and tried >= _TRIALS_TO_JUDGE and rejections.kept < _FEWEST_KEPT * tried:
                raise InputError(_unmeetable(future.name, rejections))
        return rejections


def _unmeetable(name: str, rejections: Rejections) -> str:
    causes = ", ".join(
        f"{cause if cause == NOT_STATIONARY else f'{name}.bounds.{cause}'} "
        f"({times / rejections.tried:.0%})"
        for cause, times in Counter(rejections.by_cause).most_common()
    )
    return (
        f"Only {rejections.kept} of {rejections.tried} {name} paths can be kept. They are rejected "
        f"by: {causes}. Widen the bounds in the model file, move any target inside them, or "
        "shorten the horizon."
    )
