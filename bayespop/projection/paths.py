"""Simulated latent paths: one joint posterior draw each, under the model's bounds and judgement."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from bayespop.chunks import in_chunks
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.component import Component, Paths
from bayespop.model.dynamics.by_level import SPELL, TURBULENCE
from bayespop.model.dynamics.recursion import spectral_radius
from bayespop.model.dynamics.transitory import NAME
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
    first_indices: Array
    """Of each draw's first candidate, after judgement: the paths that there would be unbounded."""

    @property
    def share(self) -> float:
        return 1 - self.kept / self.tried


@dataclass(frozen=True)
class Drawn:
    paths: Paths
    raw_indices: Array
    """Of the same paths, before judgement."""
    rejections: Rejections
    judgement: Judgement


class Simulator:
    """Runs posterior samples forward, with or without new shocks."""

    def __init__(self, component: Component, years: Array, shocks: bool = True) -> None:
        self.component, self.years, self.shocks = component, years, shocks
        self.parameters = {name: component.draws[name] for name in component.dynamics.parameters}
        self.stationary = spectral_radius(self.parameters["phi"]) < 1
        self.factor = np.linalg.cholesky(component.dynamics.covariance(self.parameters)) * shocks
        self.ahead = max(int(years[-1] - component.fitted_years[-1]), 0)

    def candidates(self, seed: int, attempt: int, draws: int, places: Array) -> Paths:
        """Each of `draws` places has its own sequence of candidates, whatever the others take.

        So two forecasts with one seed share their random numbers wherever both accept the same
        candidate. Shocks are drawn year by year, so that a longer horizon only adds to them.
        """
        rng = stream(seed, "paths", self.component.name, attempt)
        order = np.resize(rng.permutation(len(self.stationary)), draws)
        noise = rng.standard_normal((self.ahead, draws, self.factor.shape[-1])).swapaxes(0, 1)
        if turbulence := self.component.dynamics.turbulence:
            own = stream(seed, TURBULENCE, self.component.name, attempt)
            size = own.lognormal(0, turbulence, (-(-self.ahead // SPELL), draws))
            noise *= size[np.arange(self.ahead) // SPELL].T[..., None]
        sample, transitory = order[places], np.zeros((draws, self.ahead, 0))
        if shocks := self.component.transitory:
            own = stream(seed, NAME, self.component.name, attempt)
            transitory = shocks.draw(own, self.ahead, draws) * self.shocks

        def states(at: slice) -> Array:
            return self.run(sample[at], noise[places[at]], transitory[places[at]]).state

        return Paths(self.years, sample, in_chunks(states, len(places), _PATHS_AT_A_TIME))

    def run(self, sample: Array, noise: Array, transitory: Array | None = None) -> Paths:
        chosen = {name: values[sample] for name, values in self.parameters.items()}
        fitted = self.component.draws["path"][sample]
        ahead = self.component.dynamics.recursion(chosen, np).run(
            fitted, noise @ self.factor[sample].mT, self.component.dynamics.by_level
        )
        state = np.concatenate([fitted, ahead], axis=1)
        if transitory is not None and (shocks := self.component.transitory):
            own = {name: self.component.draws[name][sample] for name in self.component.states[1:]}
            past = self.component.past_shocks(own, self.component.fitted_years)
            state += np.concatenate([past, transitory @ shocks.place], axis=1)
        return Paths(
            self.years, sample, state[:, np.maximum(self.years - self.component.fitted_years[0], 0)]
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
        return Drawn(pool.paths, pool.indices, rejections, judgement)

    pool.fill(everywhere, None, afresh=True, bounded=False)
    adjustment = judgement.fit(pool.indices)
    for _ in range(_FRESH_ROUNDS):
        rejections = pool.fill(everywhere, adjustment, afresh=True)
        adjustment = judgement.fit(pool.indices)
        if set(rejections.by_cause) <= {NOT_STATIONARY}:
            break
    for _ in range(_MOST_ROUNDS):
        passes = simulator.component.within_bounds(adjustment(pool.indices), simulator.years)
        outside = ~np.all(list(passes.values()), axis=0)
        if not outside.any():
            paths = replace(pool.paths, indices=adjustment(pool.indices))
            return Drawn(paths, pool.indices, rejections, judgement)
        pool.fill(everywhere[outside], adjustment, afresh=False)
        adjustment = judgement.fit(pool.indices)
    raise InputError(
        f"{simulator.component.name}.targets and its bounds cannot both be met. Move the targets "
        "further inside the bounds."
    )


class _Pool:
    """The paths that have been accepted so far."""

    paths: Paths
    indices: Array

    def __init__(self, simulator: Simulator, draws: int, seed: int) -> None:
        self.simulator, self.draws, self.seed = simulator, draws, seed
        self.attempt = 0

    def fill(
        self, empty: Array, adjustment: Adjustment | None, afresh: bool, bounded: bool = True
    ) -> Rejections:
        component, wanted = self.simulator.component, len(empty)
        self.attempt = 0 if afresh else self.attempt
        tried, causes = 0, Counter[str]()
        while len(empty):
            paths = self.simulator.candidates(self.seed, self.attempt, self.draws, empty)
            indices = component.indices(paths)
            if self.attempt == 0:
                self.paths, self.indices = paths, indices
            passes = {NOT_STATIONARY: self.simulator.stationary[paths.sample]}
            judged = adjustment(indices) if adjustment else indices
            if not tried:
                first = judged.copy()
            if bounded:
                passes |= component.within_bounds(judged, paths.years)
            kept = np.all(list(passes.values()), axis=0)
            if self.attempt:
                places = empty[kept]
                self.paths.sample[places] = paths.sample[kept]
                self.paths.state[places], self.indices[places] = paths.state[kept], indices[kept]

            self.attempt, tried, empty = self.attempt + 1, tried + len(empty), empty[~kept]
            causes.update({cause: int((~passed).sum()) for cause, passed in passes.items()})
            rejections = Rejections(tried, wanted - len(empty), dict(+causes), first)
            if len(empty) and tried >= _TRIALS_TO_JUDGE and rejections.kept < _FEWEST_KEPT * tried:
                raise InputError(_unmeetable(component.name, rejections))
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
