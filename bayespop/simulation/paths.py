"""Simulated latent paths: one joint posterior draw each, under the model's bounds and judgement."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from bayespop.chunks import in_chunks
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.component import Component, Paths
from bayespop.model.dynamics.recursion import spectral_radius
from bayespop.simulation.beliefs import stated_values
from bayespop.simulation.conditioning import Conditions
from bayespop.simulation.future import Future
from bayespop.simulation.innovations import NOTHING, Innovations
from bayespop.simulation.judgement import Adjustment, Judgement

_FEWEST_KEPT = 0.02
_TRIALS_TO_JUDGE = 500
_PATHS_AT_A_TIME, _RESPONSES_AT_A_TIME = 500, 3_000_000
_HEADING, _DRAWS_FOR_AN_SD = 15, 100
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
    conditions: Conditions | None = None


class Simulator:
    """Runs posterior samples forward, under any `conditions`."""

    def __init__(self, component: Component, years: Array) -> None:
        self.component, self.years = component, years
        self.parameters = {name: component.draws[name] for name in component.dynamics.parameters}
        self.stationary = spectral_radius(self.parameters["phi"]) < 1
        self.factor = np.linalg.cholesky(component.dynamics.covariance(self.parameters))
        self.conditions: Conditions | None = None

    def paths(self, innovations: Innovations) -> Paths:
        sample = self.samples(innovations)
        size = _PATHS_AT_A_TIME
        if self.conditions:
            responses = len(self.conditions.statements) * len(self.years) * self.factor.shape[-1]
            size = int(np.clip(_RESPONSES_AT_A_TIME // responses, 10, size))
        state = in_chunks(lambda at: self.states(sample[at], innovations[at]), len(sample), size)
        return Paths(self.years, sample, state, self.component.indices(self.years, sample, state))

    def states(self, sample: Array, innovations: Innovations) -> Array:
        chosen = {name: values[sample] for name, values in self.parameters.items()}
        future = Future(
            self.component, self.years, sample, chosen, self.factor[sample], innovations
        )
        return self.conditions.states(future) if self.conditions else future.states()

    def samples(self, innovations: Innovations) -> Array:
        """Countries that share their future have shared their past. So what their data leave open
        of where they are heading is tied too: each takes the sample of a shared rank."""
        count, zero = len(self.stationary), np.zeros(1, int)
        if not innovations.areas:
            return innovations.samples(count)
        own = innovations.normal("rank", zero, 1, source="states")
        rank = innovations.with_shared(own, "rank", zero, self.component.name, zero == 0, zero)
        return self._by_heading[(scipy.special.ndtr(rank[:, 0, 0]) * count).astype(int) % count]

    @cached_property
    def _by_heading(self) -> Array:
        """The samples, in the order of their main indicator `_HEADING` years on without shocks."""
        component, every = self.component, np.arange(len(self.stationary))
        years = np.arange(_HEADING + 1) + component.fitted_years[-1] + 1
        calm = Innovations.of(0, len(every), NOTHING)
        state = Future(component, years, every, self.parameters, self.factor, calm).states()
        name, rows = list(component.target_index)[-1], np.array([_HEADING])
        return np.argsort(component.indicator(name, (years, every, state), rows, 1.0)[:, 0])

    def condition(self, judgement: Judgement, innovations: Innovations) -> None:
        """On the values that the judgement's statements give these draws."""
        first, statements = innovations.for_part(0), judgement.statements

        def measured(some: Innovations) -> Array:
            sample, places = self.samples(some), np.arange(len(statements))

            def of_draws(at: slice) -> Array:
                state = self.states(sample[at], some[at])
                return judgement.measure(sample[at], state, some.draws[at] % len(first), places)

            return in_chunks(of_draws, len(sample), _PATHS_AT_A_TIME)

        own = usual = measured(first)
        if len(first) < _DRAWS_FOR_AN_SD or not first.sources.shocks:
            shaken = replace(first.sources, shocks=True)
            usual = measured(
                replace(first, draws=np.arange(_DRAWS_FOR_AN_SD), sources=shaken, areas=())
            )
        stated = stated_values(own, statements, innovations.sources.shocks)
        most_sds = self.component.settings.most_sds
        self.conditions = Conditions(statements, judgement.measure, own, stated, usual, most_sds)


# A path that overflows is out of bounds, which is all that is asked of it here.
@np.errstate(all="ignore")
def draw_paths(simulator: Simulator, judgement: Judgement, innovations: Innovations) -> Drawn:
    """Paths with a stationary phi that keep to the bounds. Whole paths are rejected.

    Bounds apply after judgement, and judgement depends on the paths that the bounds leave. So all
    paths are drawn afresh a few times, and then only those that the newest adjustment puts out.
    """
    pool, everywhere = _Pool(simulator, innovations), np.arange(len(innovations))
    if judgement.statements and judgement.can_measure:
        simulator.condition(judgement, innovations)
    if not judgement:
        rejections = pool.fill(everywhere, None, afresh=True)
        return Drawn(pool.paths, pool.paths.indices, rejections, judgement, simulator.conditions)

    def out_of_bounds() -> Array:
        passes = simulator.component.within_bounds(adjustment(pool.paths.indices), simulator.years)
        return ~np.all(list(passes.values()), axis=0)

    rejections = pool.fill(everywhere, None, afresh=True, bounded=False)
    adjustment = judgement.fit(pool.paths.indices)
    rejections = replace(rejections, first_indices=adjustment(rejections.first_indices))
    for _ in range(_FRESH_ROUNDS * out_of_bounds().any()):
        rejections = pool.fill(everywhere, adjustment, afresh=True)
        adjustment = judgement.fit(pool.paths.indices)
        if set(rejections.by_cause) <= {NOT_STATIONARY}:
            break
    for _ in range(_MOST_ROUNDS):
        if not (outside := out_of_bounds()).any():
            paths = replace(pool.paths, indices=adjustment(pool.paths.indices), judged=True)
            return Drawn(paths, pool.paths.indices, rejections, judgement, simulator.conditions)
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
                raise InputError(_unmeetable(component.name, rejections, self.simulator.conditions))
        return rejections


def _unmeetable(name: str, rejections: Rejections, conditions: Conditions | None) -> str:
    keys = dict.fromkeys(one.key for one in conditions.statements) if conditions else {}
    causes = ", ".join(
        f"{cause if cause == NOT_STATIONARY else f'{name}.bounds.{cause}'} "
        f"({times / rejections.tried:.0%})"
        for cause, times in Counter(rejections.by_cause).most_common()
    )
    return (
        f"Only {rejections.kept} of {rejections.tried} {name} paths can be kept"
        f"{' under ' * bool(keys)}{' and '.join(keys)}. They are rejected by: {causes}. "
        "Widen the bounds in the model file, move any target inside them, or "
        "shorten the horizon."
    )
