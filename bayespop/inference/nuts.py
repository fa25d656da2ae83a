"""Sampling with nutpie's NUTS until the chains converge, or the retries run out."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import cores
from bayespop.demography.grid import Array
from bayespop.inference._speed.density import TapedDensity
from bayespop.inference.compiling import CompiledDensity, warn_of_slow_compiling
from bayespop.inference.diagnostics import Diagnosis, judged_tree
from bayespop.inference.metric import Metric, laplace_metric
from bayespop.inference.problem import Problem
from bayespop.model.settings import Settings
from bayespop.seeds import stream

_KEPT_STATS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept")
_SECONDS_TO_WAIT = 0.01


def sample(
    problems: list[Problem], settings: Settings, progress: Progress
) -> list[tuple[xr.DataTree, Diagnosis]]:
    """The chains of all problems wait in one queue, in their order, for a core each."""
    jobs = [_Job(problem, settings, progress) for problem in problems]
    waiting = deque((job, chain) for job in jobs for chain in range(settings.sampler.chains))
    running: dict[tuple[_Job, int], Any] = {}
    try:
        while waiting or running:
            whole = []
            for (job, chain), sampler in list(running.items()):
                # Not `is_finished`, which can itself raise TimeoutError as a chain ends.
                try:
                    job.traces[chain] = sampler.wait(timeout=_SECONDS_TO_WAIT)
                except TimeoutError:
                    continue
                del running[job, chain]
                whole += [job] * (len(job.traces) == settings.sampler.chains)
            while waiting and len(running) < cores():
                job, chain = waiting.popleft()
                running[job, chain] = job.start(chain)
            for job in whole:
                if not job.finish():
                    waiting.extendleft((job, chain) for chain in range(settings.sampler.chains))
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
        self.traces: dict[int, xr.DataTree] = {}
        self.done: dict[int, int] = {}
        self.metric: Metric | None = None
        self.compiled: Callable[[], Any] | None = None

    def start(self, chain: int) -> Any:
        import nutpie

        self.compiled = self.compiled or self._compile()
        sampler, longer = self.settings.sampler, 2**self.retries
        status = f"sampling again, {longer} times as long" if self.retries else "sampling"
        total = sampler.chains * (sampler.tune + sampler.draws) * longer
        progress, task, done = self.progress, self.task, self.done

        def advance(chains: list) -> None:
            done[chain] = chains[0].finished_draws
            # Short of the total, so that the clock runs on through the diagnostics.
            progress.update(task, total=total, completed=min(sum(done.copy().values()), total - 1))

        progress.update(task, status=status)
        rng = stream(self.problem.seed, "sample", self.problem.name, self.retries, chain)
        # Not blocking: a blocking sampler takes Ctrl-C as a request for the draws so far.
        return nutpie.sample(
            self.compiled(),
            chains=1,
            cores=1,
            tune=sampler.tune * longer,
            draws=sampler.draws * longer,
            target_accept=self.target_accept,
            maxdepth=sampler.first_depth if self.metric and self.is_shallow else 10,
            seed=int(rng.integers(2**63)),
            save_warmup=False,
            blocking=False,
            progress_bar=False,
            progress_callback=advance,
        )

    def finish(self) -> bool:
        """False where a miss calls for a longer run."""
        traces = [self.traces.pop(chain) for chain in sorted(self.traces)]

        def joined(group: str, name: str) -> Array:
            return np.concatenate([trace[group][name].to_numpy()[0] for trace in traces])

        if self.metric:
            variables = self.problem.density.variables(self.metric.point(joined("posterior", "z")))
        else:
            variables = {name: joined("posterior", name) for name in self.problem.density.dims}
        groups = self.problem.groups(self.problem.posterior(variables, len(traces)))
        stats = {
            name: joined("sample_stats", name).reshape(len(traces), -1) for name in _KEPT_STATS
        }
        self.result = tree, diagnosis = judged_tree(
            groups, stats, self.settings, "nuts", self.retries
        )
        tree.attrs["target_accept"] = self.target_accept
        if diagnosis.converged or self.retries == self.settings.sampler.retries:
            self.progress.update(self.task, total=1, completed=1, status=diagnosis.status)
            return True
        self.retries, self.done = self.retries + 1, {}
        self.is_shallow &= self.retries == 1 and "ess_bulk" not in diagnosis.misses
        if stats["diverging"].any():
            self.target_accept = 1 - (1 - self.target_accept) / 4
        return False

    def _compile(self) -> Callable[[], Any]:
        """On tapes, the chains move in the Laplace metric and start spread out around its mode."""
        density = self.problem.density
        if isinstance(density, TapedDensity):
            from bayespop.inference._speed.native import nutpie_model

            def start(seed: int) -> Array:
                return np.random.default_rng(seed).uniform(-2, 2, len(taped.start))

            taped = density
            metric = laplace_metric(density.function(), density.start, self.problem.directions)
            try:
                nutpie_model(taped, metric, start)
            except (ImportError, AttributeError, TypeError) as error:
                warn_of_slow_compiling(error)
                density = CompiledDensity(self.problem.model())
            else:
                self.metric = metric
                return lambda: nutpie_model(taped, metric, start)
        assert isinstance(density, CompiledDensity)
        compiled = density.for_nutpie
        return lambda: compiled
