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
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.judgement import Adjustment, Judgement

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
    """Runs posterior samples forward."""

    def __init__(self, component: Component, years: Array) -> None:
        self.component, self.years = component, years
        self.parameters = {name: component.draws[name] for name in component.dynamics.parameters}
        self.stationary = spectral_radius(self.parameters["phi"]) < 1
        self.factor = np.linalg.cholesky(component.dynamics.covariance(self.parameters))
        self.ahead = np.arange(component.fitted_years[-1] + 1, years[-1] + 1)

    def paths(self, innovations: Innovations) -> Paths:
        sample = innovations.samples(len(self.stationary))
        state = in_chunks(
            lambda at: self.states(sample[at], innovations[at]), len(sample), _PATHS_AT_A_TIME
        )
        return Paths(self.years, sample, state, self.component.indices(self.years, sample, state))

    def states(self, sample: Array, innovations: Innovations) -> Array:
        component, dynamics, ahead = self.component, self.component.dynamics, self.ahead
        normal = innovations.normal("shocks", ahead, self.factor.shape[-1])
        if dynamics.turbulence:
            size = np.exp(dynamics.turbulence * innovations.normal(TURBULENCE, ahead[::SPELL], 1))
            normal *= size[:, np.arange(len(ahead)) // SPELL] ** component.shaken
        chosen = {name: values[sample] for name, values in self.parameters.items()}
        fitted, shocks = component.draws["path"][sample], normal @ self.factor[sample].mT
        if half_life := component.settings.coupling.shock_half_life:
            settled = np.broadcast_to(dynamics.settled(chosen), shocks[:, 0].shape)
            shocks *= settled[:, None] ** (1 - 0.5 ** ((ahead - ahead[0]) / half_life))[:, None]
        if by_level := dynamics.by_level:
            errors = innovations.once("by level", len(by_level.errors), source="other_parameters")
            by_level = by_level.drawn(errors)
        future = dynamics.recursion(chosen, np).run(
            fitted, shocks, by_level, component.settings.coupling.irreversible
        )
        future += component.future_shocks(future, ahead, innovations)
        if component.transitory:
            past = {name: component.draws[name][sample] for name in component.states[1:]}
            fitted = fitted + component.past_shocks(past, component.fitted_years)
        rows = np.maximum(self.years - component.fitted_years[0], 0)
        # Paces that come last have done their work, and would take half of a forecast's memory.
        used = np.flatnonzero(component.shaken * np.ones(future.shape[-1]))[-1] + 1
        return np.concatenate([fitted[..., :used], future[..., :used]], axis=1)[:, rows]


# A path that overflows is out of bounds, which is all that is asked of it here.
@np.errstate(all="ignore")
def draw_paths(simulator: Simulator, judgement: Judgement, innovations: Innovations) -> Drawn:
    """Paths with a stationary phi that keep to the bounds. Whole paths are rejected.

    Bounds apply after judgement, and judgement depends on the paths that the bounds leave. So all
    paths are drawn afresh a few times, and then only those that the newest adjustment puts out.
    """
    pool, everywhere = _Pool(simulator, innovations), np.arange(len(innovations))
    if not judgement:
        rejections = pool.fill(everywhere, None, afresh=True)
        return Drawn(pool.paths, pool.paths.indices, rejections, judgement)

    pool.fill(everywhere, None, afresh=True, bounded=False)
    adjustment = judgement.fit(pool.paths.indices)
    for _ in range(_FRESH_ROUNDS):
        rejections = pool.fill(everywhere, adjustment, afresh=True)
        adjustment = judgement.fit(pool.paths.indices)
        if set(rejections.by_cause) <= {NOT_STATIONARY}:
            break
    for _ in range(_MOST_ROUNDS):
        passes = simulator.component.within_bounds(adjustment(pool.paths.indices), simulator.years)
        outside = ~np.all(list(passes.values()), axis=0)
        if not outside.any():
            paths = replace(pool.paths, indices=adjustment(pool.paths.indices), judged=True)
            return Drawn(paths, pool.paths.indices, rejections, judgement)
        pool.fill(everywhere[outside], adjustment, afresh=False)
        adjustment = judgement.fit(pool.paths.indices)
    raise InputError(
        f"{simulator.component.name}.targets and its bounds cannot both be met. Move the targets "
        "further inside the bounds."
    )


class _Pool:
    """The paths that have been accepted so far.

    Each draw has its own sequence of candidates, whatever the others take. So two forecasts with
    one seed share their random numbers wherever both accept the same candidate.
    """

    paths: Paths

    def __init__(self, simulator: Simulator, innovations: Innovations) -> None:
        self.simulator, self.innovations = simulator, innovations
        self.attempt = 0

    def fill(
        self, empty: Array, adjustment: Adjustment | None, afresh: bool, bounded: bool = True
    ) -> Rejections:
        component, wanted = self.simulator.component, len(empty)
        self.attempt = 0 if afresh else self.attempt
        tried, causes = 0, Counter[str]()
        while len(empty):
            paths = self.simulator.paths(self.innovations[empty].for_part(self.attempt))
            indices = paths.indices
            if self.attempt == 0:
                self.paths = paths
            passes = {NOT_STATIONARY: self.simulator.stationary[paths.sample]}
            judged = adjustment(indices) if adjustment else indices
            if bounded:
                passes |= component.within_bounds(judged, paths.years)
            kept = np.all(list(passes.values()), axis=0)
            if not tried:
                first = judged if kept.all() else judged.copy()
            if self.attempt:
                places = empty[kept]
                self.paths.sample[places] = paths.sample[kept]
                self.paths.state[places] = paths.state[kept]
                self.paths.indices[places] = indices[kept]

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
