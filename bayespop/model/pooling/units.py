"""Effects of the units of a hierarchy, and how their world becomes the prior of a new unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy

from bayespop.demography.grid import Array, Tensor
from bayespop.model.graph.transforms import Standardised
from bayespop.model.pooling.history import Past
from bayespop.model.priors import Dims, Prior

DEGREES = Prior(np.log([5.0]), np.array([0.7]), ("shared",), positive=True)
"""Of Student's t."""


def unit_effects(name: str, sd: Tensor, estimate: Tensor, variance: Tensor, dims: Dims) -> Tensor:
    """Normal around zero. Each unit's own rough `estimate` only chooses the sampler's coordinates.

    They are centred where a unit's data say much, and non-centred where they say little.
    """
    shape = tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
    weight = sd**2 / (sd**2 + variance)
    return pm.CustomDist(
        name,
        *(pt.broadcast_to(v, shape) for v in (sd, weight * estimate, pt.sqrt(weight * variance))),
        logp=lambda x, sd, *_: pm.logp(pm.Normal.dist(0, sd), x),
        random=lambda sd, *_, rng, size: rng.normal(0, sd, size),
        support_point=lambda *inputs: inputs[-2],
        shape=shape,
        dims=dims,
        default_transform=Standardised(),
    )


def volatilities(pasts: Sequence[Past], sd: Tensor) -> Tensor:
    """(population, 1): the logarithm of each one's factor on the sizes of its shocks."""
    steps = np.array([np.median(np.abs(np.diff(past.means, 2, axis=0)), axis=0) for past in pasts])
    rough = np.log(steps + steps.mean(axis=0) / 20 + 1e-12).mean(axis=1, keepdims=True)
    variance = np.array([[0.1 if past.yearly is None else 0.02] for past in pasts])
    return unit_effects("volatility", sd, rough - rough.mean(), variance, ("population", "shared"))


def student_t(squares: Tensor, degrees: Tensor, k: int) -> Tensor:
    """The log density of k standardised numbers that share one heavy-tailed factor."""
    constant = pt.gammaln((degrees + k) / 2) - pt.gammaln(degrees / 2)
    return (
        constant - (k * pt.log(np.pi * degrees) + (degrees + k) * pt.log1p(squares / degrees)) / 2
    )


def log_factor(degrees: Array) -> tuple[float, float]:
    """The mean and the sd of the logarithm of that factor."""
    half = np.median(degrees) / 2
    return (np.log(half) - scipy.special.psi(half)) / 2, scipy.special.polygamma(1, half) ** 0.5 / 2


def predictive_sd(world: Array, *between_units: Array) -> Array:
    """Of a new unit's value, from draws of the world's mean and of the sds around it."""
    return np.sqrt(world.var(axis=0) + sum((sd**2).mean(axis=0) for sd in between_units))


def log_normal(world: Array, *between_units: Array) -> dict[str, Array]:
    """The keys of such a prior, from draws of the world's logarithm and of the sds around it."""
    return {"median": np.exp(world.mean()), "log_sd": predictive_sd(world, *between_units)}


def rounded(keys: Any) -> Any:
    """Nested keys with plain numbers of four digits."""
    if isinstance(keys, dict):
        return {key: rounded(value) for key, value in keys.items()}
    if isinstance(keys, list | np.ndarray):
        return [rounded(value) for value in keys]
    return float(f"{keys:.4g}") + 0.0 if isinstance(keys, float | np.floating) else keys
