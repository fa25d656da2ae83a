"""`laplace`: short chains of Hamiltonian Monte Carlo in the metric of the Laplace approximation.

The Gaussian part of the dynamics is a rotation, which is exact (Shahbaba and others 2014), so a
nearly Gaussian posterior needs only a few gradients for each new draw. Every proposal is accepted
or rejected by the exact density: skewed scales and heavy tails are corrected, not ignored.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import side_by_side
from bayespop.demography.grid import Array
from bayespop.inference.diagnostics import Diagnosis, judged_tree
from bayespop.inference.leaps import Leap, for_stickiest, to_shelves
from bayespop.inference.metric import LogDensity, Metric, laplace_metric, rival_mode
from bayespop.inference.problem import Problem
from bayespop.inference.retries import say_why
from bayespop.model.settings import Settings
from bayespop.seeds import stream

_ANGLES = (1.3, 2.3)
"""Of one trajectory. A quarter turn gives an independent draw from a Gaussian, and a little more
makes up for the proposals that are rejected."""
_LONGER = 3
"""The other way round the circle ends at as good a draw, and goes further where the posterior is
wider than the Gaussian. It takes so many times the steps."""
_SMALL = 400
"""With fewer coordinates, gradients are cheap enough to look for a second mode."""
_WARM_UP = 10
_STEP_COUNTS = (2, 3, 4, 6, 9, 14, 20, 30)
_GOOD_ACCEPTANCE = 0.75


def approximate(
    problems: list[Problem], settings: Settings, progress: Progress
) -> list[tuple[xr.DataTree, Diagnosis]]:
    tasks = [progress.add_task(problem.name, total=None, status="fitting") for problem in problems]
    functions = [problem.density.function() for problem in problems]

    def fit(i: int) -> tuple[xr.DataTree, Diagnosis]:
        say = partial(say_why, progress, tasks[i], problems[i].name)
        tree, diagnosis = _fit(problems[i], functions[i], settings, say)
        progress.update(tasks[i], total=1, completed=1, status=diagnosis.status)
        return tree, diagnosis

    return list(side_by_side(fit, range(len(problems))))


def _fit(
    problem: Problem, density: LogDensity, settings: Settings, say: Callable[[Diagnosis, int], None]
) -> tuple[xr.DataTree, Diagnosis]:
    chains, steps = _warm_chains(problem, density, settings.sampler.chains)
    count, metric = len(chains), chains[0].metric
    leaps = shelves = to_shelves(density, metric)
    kept = [np.zeros((count, 0, len(metric.mode))), *np.zeros((3, count, 0))]
    is_long = False
    for retries in range(settings.sampler.retries + 1):
        more = max(kept[0].shape[1], settings.laplace.draws)
        taken = steps * (_LONGER if is_long else 1)
        gradients = np.full(more, taken + len(leaps))
        runs = [(*chain.run(more, taken, is_long, leaps), gradients) for chain in chains]
        z, accepted, logp, n_steps = kept = [
            np.concatenate([before, new], axis=1)
            for before, new in zip(kept, zip(*runs, strict=True), strict=True)
        ]
        points = metric.point(z)
        variables = problem.density.variables(points.reshape(-1, z.shape[-1]))
        stats = {"acceptance_rate": accepted, "n_steps": n_steps, "lp": logp}
        groups = problem.groups(problem.posterior(variables, count))
        tree, diagnosis = judged_tree(groups, stats, settings, "laplace", retries)
        left, short = settings.sampler.retries - retries, settings.laplace.min_ess_bulk / 2
        ess = diagnosis.figures["ess_bulk"]
        # Where long trajectories leave it so far short, the chains are in different modes.
        if diagnosis.converged or not left or (is_long and ess * 2**left < short):
            break
        say(diagnosis, retries + 1)
        leaps = shelves + for_stickiest(density, metric, points)
        # Twice the draws mend a near miss. A wide one needs new leaps, or longer trajectories.
        is_long |= not ess > short and (retries > 0 or len(leaps) == len(shelves))
        steps += (steps + 1) // 2 * bool(accepted[:, -more:].mean(axis=1).min() < _GOOD_ACCEPTANCE)
    return tree, diagnosis


def _warm_chains(problem: Problem, density: LogDensity, count: int) -> tuple[list["_Chain"], int]:
    """Chains in the metric of the highest mode that was found, and the steps of a trajectory."""
    rngs = [stream(problem.seed, "laplace", problem.name, i) for i in range(count)]

    def near(start: Array) -> list[_Chain]:
        metric = laplace_metric(density, start, problem.directions)
        chains = [_Chain(density, metric, rng) for rng in rngs]
        # Moves from the start towards the bulk are accepted more often than those within it.
        for chain in chains:
            chain.run(_WARM_UP, _STEP_COUNTS[2])
        return chains

    chains, rng = near(problem.density.start), stream(problem.seed, "modes", problem.name)
    first, other = chains[0].metric.mode, None
    if len(first) < _SMALL:
        other = rival_mode(density, chains[0].metric, rng, [chain.point for chain in chains])
    if other is not None and density(other)[0] > density(first)[0]:
        chains = near(other)
        other = rival_mode(density, chains[0].metric, rng, [first])
    for steps in _STEP_COUNTS:
        acceptance = [chain.run(_WARM_UP, steps)[1].mean() for chain in chains]
        if np.mean(acceptance) > _GOOD_ACCEPTANCE and min(acceptance) > _GOOD_ACCEPTANCE / 2:
            break
    # A chain that stays in another mode fails the check, where all might have missed that mode.
    if other is not None:
        chains[-1].move_to(other)
    return chains, steps


class _Chain:
    """It starts from a draw of the Gaussian, or nearer to the mode if that one is impossible."""

    def __init__(self, density: LogDensity, metric: Metric, rng: np.random.Generator) -> None:
        self.density, self.metric, self.rng = density, metric, rng
        self.z = rng.standard_normal(len(metric.mode))
        highest = self._rest(0 * self.z)[0]
        for _ in range(20):
            self.logp, self.force = self._rest(self.z)
            if self.logp - self.z @ self.z / 2 > highest - len(self.z):
                break
            self.z = self.z * 0.8

    @property
    def point(self) -> Array:
        return self.metric.point(self.z)

    def run(
        self, draws: int, steps: int, is_long: bool = False, leaps: Sequence[Leap] = ()
    ) -> tuple[Array, Array, Array]:
        """The draws, the probability with which each proposal was accepted, and the log density."""
        points, (accepted, logp) = np.empty((draws, len(self.z))), np.empty((2, draws))
        for i in range(draws):
            angle = self.rng.uniform(*_ANGLES)
            accepted[i] = self._move(2 * np.pi - angle if is_long else angle, steps)
            for leap in leaps:
                self._leap(leap)
            points[i], logp[i] = self.z, self.logp - self.z @ self.z / 2
        return points, accepted, logp

    def move_to(self, point: Array) -> None:
        self.z = self.metric.standardised(point)
        self.logp, self.force = self._rest(self.z)

    @np.errstate(all="ignore")
    def _leap(self, leap: Leap) -> None:
        point, log_factor = leap.propose(self.point, self.rng)
        logp, force = self._rest(z := self.metric.standardised(point))
        gain = logp - z @ z / 2 - (self.logp - self.z @ self.z / 2) + log_factor
        if -self.rng.exponential() < gain < np.inf:
            self.z, self.logp, self.force = z, logp, force

    @np.errstate(all="ignore")
    def _move(self, angle: float, steps: int) -> float:
        z, force, angle = self.z, self.force, angle / steps
        momentum, cos, sin = self.rng.standard_normal(len(z)), np.cos(angle), np.sin(angle)
        before = self.logp - (z @ z + momentum @ momentum) / 2
        for _ in range(steps):
            momentum = momentum + angle / 2 * force
            z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
            logp, force = self._rest(z)
            momentum += angle / 2 * force
        gain = logp - (z @ z + momentum @ momentum) / 2 - before
        accepted = np.exp(np.minimum(gain, 0)) if np.isfinite(gain) else 0.0
        if self.rng.random() < accepted:
            self.z, self.logp, self.force = z, logp, force
        return float(accepted)

    def _rest(self, z: Array) -> tuple[float, Array]:
        """The log density less the standard normal's, and its gradient."""
        logp, slope = self.density(self.metric.point(z))
        return logp + z @ z / 2, self.metric.gradient(slope) + z
