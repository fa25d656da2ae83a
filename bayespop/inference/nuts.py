"""Sampling with nutpie's NUTS until the chains converge, or the retries run out."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import cores
from bayespop.demography.grid import Array
from bayespop.inference._speed.density import TapedDensity
from bayespop.inference.compiling import CompiledDensity, warn_of_slow_compiling
from bayespop.inference.diagnostics import Diagnosis, judged_tree
from bayespop.inference.metric import Metric, laplace_metric, off_walls
from bayespop.inference.problem import Problem
from bayespop.inference.retries import say_why
from bayespop.model.settings import Settings
from bayespop.seeds import stream

ARVIZ_STATS = {
    "lp": "logp",
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
}
"""ArviZ's names for nutpie's. A fit has both."""
_NUTPIE_STATS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept")
_KEPT_STATS = {name: name for name in _NUTPIE_STATS} | ARVIZ_STATS
_SECONDS_TO_WAIT = 0.01
_SPLIT = {"exact_normal_trajectory": True, "max_step_size": 0.8}
"""In the Laplace metric the Gaussian part of the motion is a rotation, which is made exactly.
A step of half a turn would always be accepted, and would only mirror the point."""
_FIRST_ANGLE = 2.5
"""Of a whole trajectory in the first try. The draw then lies about a quarter turn from the last."""


def first_trajectories(settings: Settings) -> dict[str, Any]:
    """nutpie's options for a first try in the Laplace metric."""
    short = {"target_integration_time": _FIRST_ANGLE, "maxdepth": settings.sampler.first_depth}
    return _SPLIT | short


def first_point(density: TapedDensity, metric: Metric, seed: int) -> Array:
    """Where a chain starts in the Laplace metric: somewhere around its mode."""
    spread = np.random.default_rng(seed).uniform(-2, 2, len(density.start))
    return off_walls(density.function(), metric, spread)


def sample(
    problems: list[Problem], settings: Settings, progress: Progress
) -> list[tuple[xr.DataTree, Diagnosis]]:
    """The chains of all problems wait in one queue, in their order, for a core each."""
    jobs = [_Job(problem, settings, progress) for problem in problems]
    waiting = deque((job, chain) for job in jobs for chain in job.short)
    running: dict[tuple[_Job, int], Any] = {}
    try:
        while waiting or running:
            whole = []
            for (job, chain), sampler in list(running.items()):
                # Not `is_finished`, which can itself raise TimeoutError as a chain ends.
                try:
                    job.extend(chain, sampler.wait(timeout=_SECONDS_TO_WAIT))
                except TimeoutError:
                    continue
                del running[job, chain]
                whole += [job] * (not job.short)
            while waiting and len(running) < cores():
                job, chain = waiting.popleft()
                running[job, chain] = job.start(chain)
            for job in whole:
                job.judge()
                waiting.extendleft((job, chain) for chain in job.short)
    finally:
        for sampler in running.values():
            sampler.cancel()
    return [job.result for job in jobs]


class _Job:
    result: tuple[xr.DataTree, Diagnosis]

    def __init__(self, problem: Problem, settings: Settings, progress: Progress) -> None:
        self.problem, self.settings, self.progress = problem, settings, progress
        self.task = progress.add_task(problem.name, total=None, status="waiting")
        self.retries, self.target_accept = 0, settings.sampler.target_accept
        # Short trajectories suit only the Laplace metric, and need a retry to fall back on.
        self.is_shallow = settings.sampler.retries > 0
        self.length = settings.sampler.draws
        self.chains: list[dict[str, Array]] = [{} for _ in range(settings.sampler.chains)]
        """Each one's draws and statistics so far."""
        self.done: dict[int, int] = {}
        self.total = len(self.chains) * (settings.sampler.tune + self.length)
        self.metric: Metric | None = None
        self.compiled: Callable[[Array | None], Any] | None = None

    @property
    def short(self) -> list[int]:
        """The chains that need more draws."""
        return [chain for chain in range(len(self.chains)) if self._lacking(chain)]

    def start(self, chain: int) -> Any:
        import nutpie

        self.compiled = self.compiled or self._compile()
        kept = self.chains[chain]
        progress, task, done, total = self.progress, self.task, self.done, self.total

        def advance(chains: list) -> None:
            done[chain] = chains[0].finished_draws
            # Short of the total, so that the clock runs on through the diagnostics.
            progress.update(task, total=total, completed=min(sum(done.copy().values()), total - 1))

        if not self.retries:
            progress.update(task, status="sampling")
        rng = stream(self.problem.seed, "sample", self.problem.name, self.retries, chain)
        # Not blocking: a blocking sampler takes Ctrl-C as a request for the draws so far.
        return nutpie.sample(
            self.compiled(kept["z"][-1] if self.metric and kept else None),
            chains=1,
            cores=1,
            tune=self._tune,
            draws=self._lacking(chain),
            target_accept=self.target_accept,
            seed=int(rng.integers(2**63)),
            save_warmup=False,
            blocking=False,
            progress_bar=False,
            progress_callback=advance,
            **self._trajectories,
        )

    def extend(self, chain: int, trace: xr.DataTree) -> None:
        names = ["z"] if self.metric else self.problem.density.dims
        new = {name: trace["posterior"][name] for name in names}
        new |= {f"sample_stats/{n}": trace["sample_stats"][own] for n, own in _KEPT_STATS.items()}
        for name, array in new.items():
            values, kept = array.to_numpy()[0], self.chains[chain]
            kept[name] = np.concatenate([kept.get(name, values[:0]), values])

    def judge(self) -> None:
        """After a miss some chains are `short` again. All keep their draws, but those that
        diverged: they start afresh with smaller steps."""

        def joined(name: str) -> Array:
            return np.concatenate([chain[name] for chain in self.chains])

        if self.metric:
            variables = self.problem.density.variables(self.metric.point(joined("z")))
        else:
            variables = {name: joined(name) for name in self.problem.density.dims}
        count = len(self.chains)
        groups = self.problem.groups(self.problem.posterior(variables, count))
        stats = {name: joined(f"sample_stats/{name}").reshape(count, -1) for name in _KEPT_STATS}
        self.result = tree, diagnosis = judged_tree(
            groups, stats, self.settings, "nuts", self.retries
        )
        tree.attrs["target_accept"] = self.target_accept
        if diagnosis.converged or self.retries == self.settings.sampler.retries:
            self.progress.update(self.task, total=1, completed=1, status=diagnosis.status)
            return
        self.retries, self.done = self.retries + 1, {}
        say_why(self.progress, self.task, self.problem.name, diagnosis, self.retries)
        self.is_shallow &= self.retries == 1 and "ess_bulk" not in diagnosis.misses
        if diagnosis.misses.keys() != {"divergences"}:
            self.length *= 2
        if "divergences" in diagnosis.misses:
            self.target_accept = 1 - (1 - self.target_accept) / 4
            for chain in np.flatnonzero(stats["diverging"].any(axis=1)):
                self.chains[chain] = {}
        self.total = sum(self._tune + self._lacking(chain) for chain in self.short)

    @property
    def _trajectories(self) -> dict[str, Any]:
        if not self.metric:
            return {}
        return first_trajectories(self.settings) if self.is_shallow else _SPLIT

    @property
    def _tune(self) -> int:
        return int(self.settings.sampler.tune * 2**self.retries)

    def _lacking(self, chain: int) -> int:
        return self.length - len(self.chains[chain].get("sample_stats/lp", ()))

    def _compile(self) -> Callable[[Array | None], Any]:
        """On tapes, the chains move in the Laplace metric. They start spread out around its mode,
        or from the point that is given."""
        density = self.problem.density
        if isinstance(density, TapedDensity):
            from bayespop.inference._speed.native import nutpie_model

            def start(point: Array | None, seed: int) -> Array:
                return first_point(taped, metric, seed) if point is None else point.copy()

            taped = density
            metric = laplace_metric(density.function(), density.start, self.problem.directions)
            try:
                nutpie_model(taped, metric, partial(start, None))
            except (ImportError, AttributeError, TypeError) as error:
                warn_of_slow_compiling(error)
                density = CompiledDensity(self.problem.model())
            else:
                self.metric = metric
                return lambda point: nutpie_model(taped, metric, partial(start, point))
        assert isinstance(density, CompiledDensity)
        compiled = density.for_nutpie
        return lambda _: compiled
