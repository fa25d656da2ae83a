"""Fitting the model of rates per person, by the samplers of every other component."""

import hashlib

import xarray as xr
from rich.progress import Progress

from bayespop.caches import source_fingerprint, versions
from bayespop.inference._speed.density import kept
from bayespop.inference.compiling import _taped, _taped_or_compiled
from bayespop.inference.diagnostics import Diagnosis
from bayespop.inference.fitting import infer
from bayespop.inference.problem import Problem
from bayespop.model.model_file import override
from bayespop.model.rates.hierarchy import NAME, RateHierarchy
from bayespop.model.settings import Settings

_TARGET_ACCEPT = 0.97
"""The least. A size that may be near zero has a flat posterior below and a wall above, at which
longer steps of NUTS diverge."""


def fit_rates(
    made: RateHierarchy, settings: Settings, progress: Progress
) -> tuple[xr.DataTree, Diagnosis]:
    """PyMC is imported only if no rates of these shapes were fitted under these priors yet."""
    task = progress.add_task("model", total=None, status="building")
    shapes = {name: array.shape for name, array in made.arrays.items()}
    priors = {name: (one.mean.tolist(), one.sd.tolist()) for name, one in made.priors.items()}
    about = source_fingerprint("model", "inference"), versions(), NAME, priors, shapes
    key = hashlib.sha256(repr(about).encode()).hexdigest()[:32]
    density = _taped_or_compiled(
        lambda: kept(key, lambda: _taped(made.model())).with_data(made.arrays), made.model
    )
    progress.remove_task(task)
    problem = Problem(NAME, made.model, density, made.coords, made.groups, settings.seed)
    accept = max(settings.sampler.target_accept, _TARGET_ACCEPT)
    settings = override(settings, {"sampler": {"target_accept": accept}})
    return infer([problem], settings, progress)[0]
