"""Sampling the components with nutpie until they converge, or the retries run out."""

import ctypes
import gc
import platform
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from bayespop.chunks import cores
from bayespop.inference.diagnostics import GROUP, Diagnosis, diagnose, measures
from bayespop.model.base import Component
from bayespop.model.settings import Settings
from bayespop.seeds import stream

_KEPT_STATS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept")


def sample_components(
    components: Mapping[str, Component],
    settings: Settings,
    progress: Progress,
    pymc_models: Mapping[str, Any],
) -> dict[str, tuple[xr.DataTree, Diagnosis]]:
    """Each component's fit. They sample side by side.

    `pymc_models` stand in for the models of the components that they name.
    """
    # Mortality samples longest, so it starts first.
    order = sorted(components, key=lambda name: name != "mortality")
    jobs = {name: _Job(name, components[name], settings, progress) for name in order}
    # The matrices are small: more BLAS threads would only take cores from the chains, and make
    # the last digits depend on the number of cores.
    with threadpool_limits(1), ExitStack() as running:
        # A chain needs Python's lock for a moment at every step, and would crawl beside this.
        for name, job in jobs.items():
            job.compile(pymc_models.get(name))
        for job in jobs.values():
            running.callback(job.cancel)
            job.start()
        results: dict[str, tuple[xr.DataTree, Diagnosis]] = {}
        while len(results) < len(jobs):
            for name, job in jobs.items():
                if name not in results and (result := job.poll()):
                    results[name] = result
    _release_memory()
    return {name: results[name] for name in components}


def _release_memory() -> None:
    """Hand back what compiling freed. glibc keeps it, and the forecast's arrays come on top."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


class _Job:
    def __init__(
        self, name: str, component: Component, settings: Settings, progress: Progress
    ) -> None:
        self.name, self.component, self.settings = name, component, settings
        self.progress = progress
        self.task = progress.add_task(name, total=None, status="waiting")
        self.retries = 0
        self.target_accept = settings.sampler.target_accept
        self.sampler: Any = None

    def compile(self, model: Any | None) -> None:
        from bayespop.inference.compiling import compile_model

        self.progress.update(self.task, status="compiling (slow the first time)")
        self.model = self.component.model() if model is None else model
        self.compiled = compile_model(self.model)

    def start(self) -> None:
        import nutpie

        sampler, longer = self.settings.sampler, 2**self.retries
        status = f"sampling again, {longer} times as long" if self.retries else "sampling"
        total = sampler.chains * (sampler.tune + sampler.draws) * longer
        self.progress.update(self.task, total=total, completed=0, status=status)
        progress, task = self.progress, self.task

        def advance(chains: list) -> None:
            # Short of the total, so that the clock runs on through the diagnostics.
            done = min(sum(chain.finished_draws for chain in chains), total - 1)
            progress.update(task, completed=done)

        # Not blocking: a blocking sampler takes Ctrl-C as a request for the draws so far.
        self.sampler = nutpie.sample(
            self.compiled,
            chains=sampler.chains,
            cores=min(sampler.chains, cores()),
            tune=sampler.tune * longer,
            draws=sampler.draws * longer,
            target_accept=self.target_accept,
            seed=int(stream(self.settings.seed, "sample", self.name, self.retries).integers(2**63)),
            save_warmup=False,
            blocking=False,
            progress_bar=False,
            progress_callback=advance,
        )

    def poll(self) -> tuple[xr.DataTree, Diagnosis] | None:
        """The result, once there is one. A miss starts a longer run while retries are left."""
        # Not `is_finished`, which can itself raise TimeoutError as the last chain ends.
        try:
            trace = self.sampler.wait(timeout=0.05)
        except TimeoutError:
            return None
        self.sampler = None
        fit = self._tree(trace)
        diagnosis = diagnose(fit, self.settings.convergence)
        if not diagnosis.converged and self.retries < self.settings.sampler.retries:
            self.retries += 1
            if diagnosis.divergences:
                self.target_accept = 1 - (1 - self.target_accept) / 4
            self.start()
            return None
        fit.attrs.update(
            converged=int(diagnosis.converged),
            convergence_problems="; ".join(diagnosis.misses.values()),
            retries=self.retries,
            target_accept=self.target_accept,
        )
        verdict = "converged" if diagnosis.converged else "NOT CONVERGED"
        self.progress.update(self.task, total=1, completed=1, status=verdict)
        return fit, diagnosis

    def cancel(self) -> None:
        if self.sampler is not None:
            self.sampler.cancel()

    def _tree(self, trace: xr.DataTree) -> xr.DataTree:
        posterior, stats = trace["posterior"].to_dataset(), trace["sample_stats"].to_dataset()
        labelled = {dim: labels for dim, labels in self.model.coords.items() if labels is not None}
        posterior = posterior.assign_coords(
            {dim: np.array(labelled[dim]) for dim in posterior.dims if dim in labelled}
        )
        groups = self.component.complete(posterior)
        groups[GROUP] = measures(groups["posterior"])
        return xr.DataTree.from_dict({**groups, "sample_stats": stats[list(_KEPT_STATS)]})
