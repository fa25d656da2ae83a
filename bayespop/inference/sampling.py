"""Sampling the components with nutpie until they converge, or the retries run out."""

import os
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from bayespop.components.base import Component
from bayespop.inference.diagnostics import Diagnosis, diagnose
from bayespop.inputs.settings import Settings
from bayespop.seeds import stream

_KEPT_STATS = ("diverging", "energy", "logp", "n_steps", "depth", "step_size", "mean_tree_accept")


def sample_components(
    components: Mapping[str, Component],
    settings: Settings,
    progress: Progress,
    pymc_models: Mapping[str, Any],
) -> dict[str, tuple[xr.DataTree, Diagnosis]]:
    """Each component's fit. One samples in the background while the next is compiled.

    `pymc_models` stand in for the models of the components that they name.
    """
    # Mortality samples longest, so it starts first.
    order = sorted(components, key=lambda name: name != "mortality")
    jobs = {name: _Job(name, components[name], settings, progress) for name in order}
    # The matrices are small: more BLAS threads would only take cores from the chains, and make
    # the last digits depend on the number of cores.
    with threadpool_limits(1), ExitStack() as running:
        for name, job in jobs.items():
            running.callback(job.cancel)
            job.compile(pymc_models.get(name))
            job.start()
        results: dict[str, tuple[xr.DataTree, Diagnosis]] = {}
        while len(results) < len(jobs):
            time.sleep(0.05)
            for name, job in jobs.items():
                if name not in results and (result := job.poll()):
                    results[name] = result
    return {name: results[name] for name in components}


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
        import nutpie
        import pytensor

        self.progress.update(self.task, status="compiling (slow the first time)")
        model = self.component.model() if model is None else model
        # With fast math, freshly compiled and cached code round differently, and the same seed
        # gives other draws. The mode applies to the starting points alone, which run once.
        with pytensor.config.change_flags(mode="FAST_COMPILE", numba__fastmath=False):
            self.compiled = nutpie.compile_pymc_model(model)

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
            cores=min(sampler.chains, os.cpu_count() or 1),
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
        if not self.sampler.is_finished:
            return None
        sampler, self.sampler = self.sampler, None
        fit = self._tree(sampler.wait())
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
        # pandas' own string type cannot be written to netCDF.
        posterior = posterior.assign_coords(
            {dim: np.array(labels.tolist()) for dim, labels in posterior.indexes.items()}
        )
        groups = self.component.complete(posterior)
        return xr.DataTree.from_dict({**groups, "sample_stats": stats[list(_KEPT_STATS)]})
