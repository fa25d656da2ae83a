"""Fitting each component by the method, and the inference, that the model file names."""

import ctypes
import gc
import platform
import sys
from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import xarray as xr
from rich.progress import Progress

from bayespop.chunks import one_blas_thread
from bayespop.data.observations import Observations
from bayespop.data.regions import Regions
from bayespop.inference import extended
from bayespop.inference.diagnostics import Diagnosis
from bayespop.model import registry
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.regions.hierarchy import NAME, RegionalHierarchy
from bayespop.model.settings import COMPONENTS, Settings
from bayespop.seeds import stream


def fit_components(
    observations: Observations,
    settings: Settings,
    progress: Progress,
    pymc_models: Mapping[str, Any] = MappingProxyType({}),
    log_likelihood: bool = False,
    *,
    regions: Regions | None = None,
) -> tuple[dict[str, xr.DataTree], dict[str, Diagnosis]]:
    """The components' fits, that of any `regions`, and the diagnoses of those that were sampled.

    `pymc_models` stand in for the models of the components that they name.
    """
    for name, model in pymc_models.items():
        extended.require_match(model, registry.component(name, observations, settings))
    trees: dict[str, xr.DataTree] = {}
    sampled: list[BayesianComponent] = []
    for component in registry.components(observations, settings).values():
        if isinstance(component, BayesianComponent):
            # Working the priors out refuses wrong ones, before any compiling.
            _ = component.priors
            sampled.append(component)
        else:
            trees[component.name] = component.estimate()  # type: ignore[attr-defined]
    diagnoses: dict[str, Diagnosis] = {}
    if sampled:
        seed = settings.keyed(settings.seed, observations)
        results = fit_sampled(sampled, settings, seed, progress, pymc_models)
        for one in sampled:
            name, model = one.name, pymc_models.get(one.name)
            trees[name], diagnoses[name] = results[name]
            if model is not None:
                extended.record(trees[name], model, one, seed)
            if log_likelihood:
                extended.add_log_likelihood(trees[name], model, one)
    trees = {name: trees[name] for name in COMPONENTS if name in trees}
    if regions and settings.regions.method == "bayesian":
        seed = settings.keyed(settings.seed, observations)
        trees[NAME], diagnoses[NAME] = fit_regions(regions, settings, seed, progress)
    return trees, diagnoses


def fit_regions(
    regions: Regions, settings: Settings, seed: int, progress: Progress
) -> tuple[xr.DataTree, Diagnosis]:
    from bayespop.inference.compiling import model_density
    from bayespop.inference.problem import Problem

    made = RegionalHierarchy(regions, settings.regions)
    groups = partial(made.groups, rng=stream(seed, NAME))
    problem = Problem(NAME, made.model, model_density(made.model()), made.coords, groups, seed)
    return infer([problem], settings, progress)[0]


def infer(
    problems: list, settings: Settings, progress: Progress
) -> list[tuple[xr.DataTree, Diagnosis]]:
    """Fit each `Problem` by the settings' inference. They run side by side."""
    from bayespop.inference import laplace, nuts

    method = laplace.approximate if settings.inference == "laplace" else nuts.sample
    with one_blas_thread():
        return method(problems, settings, progress)


def fit_sampled(
    components: list[BayesianComponent],
    settings: Settings,
    seed: int,
    progress: Progress,
    pymc_models: Mapping[str, Any],
) -> dict[str, tuple[xr.DataTree, Diagnosis]]:
    from bayespop.inference.compiling import component_density, model_density
    from bayespop.inference.problem import Problem

    problems, task = [], progress.add_task("models", total=len(components), status="building")
    # Mortality takes longest, so it starts first.
    with one_blas_thread():
        for component in sorted(components, key=lambda one: one.name != "mortality"):
            groups = partial(component.groups, compact=settings.forecast.precision == "compact")
            if (model := pymc_models.get(component.name)) is None:
                parts = (
                    partial(registry.own_model, component),
                    component_density(component),
                    component.coords,
                )
            else:
                coords = {dim: labels for dim, labels in model.coords.items() if labels is not None}
                parts = partial(pymc_models.get, component.name), model_density(model), coords
            problems.append(Problem(component.name, *parts, groups, seed))
            progress.advance(task)
    progress.remove_task(task)
    results = infer(problems, settings, progress)
    if "pymc" in sys.modules and settings.inference == "nuts":
        _release_memory()
    return {problem.name: result for problem, result in zip(problems, results, strict=True)}


def _release_memory() -> None:
    """Hand back what compiling freed. glibc keeps it, and the forecast's arrays come on top."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
