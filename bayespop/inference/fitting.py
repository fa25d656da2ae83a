"""Fitting each component by the method that the model file names."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from rich.progress import Progress

from bayespop.data.observations import Observations
from bayespop.inference.diagnostics import Diagnosis
from bayespop.inference.sampling import sample_components
from bayespop.model import registry
from bayespop.model.settings import COMPONENTS, Settings


def fit_components(
    observations: Observations,
    settings: Settings,
    progress: Progress,
    pymc_models: Mapping[str, Any],
) -> tuple[dict[str, xr.DataTree], dict[str, Diagnosis]]:
    """All three fits, and the diagnoses of those that were sampled."""
    for name in pymc_models:
        registry.require_component(name)
    trees, components = {}, {}
    for name in COMPONENTS:
        if getattr(settings, name).method == "bayesian" or name in pymc_models:
            components[name] = registry.component(name, observations, settings)
            # Working the priors out refuses wrong ones, before any minutes of compiling.
            _ = components[name].priors
        else:
            trees[name] = registry.classical_fit(name, observations, settings)
    results = sample_components(components, settings, progress, pymc_models)
    trees |= {name: tree for name, (tree, _) in results.items()}
    diagnoses = {name: diagnosis for name, (_, diagnosis) in results.items()}
    return {name: trees[name] for name in COMPONENTS}, diagnoses
