"""The PyMC model of a component: its priors, its latent path, its quantities and observations.

Each is declared in its natural form. Transforms, which leave the posterior as it is, give the
sampler coordinates in which that posterior is nearly standard normal.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import solve_triangular

from bayespop.data.cells import CellMap
from bayespop.demography.grid import Array, Tensor
from bayespop.model.arrays import model_arrays
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.dynamics import transitory
from bayespop.model.dynamics.recursion import PathPrior, times
from bayespop.model.graph.transforms import Standardised, StandardisedLog, Whitened, WhitenedPath
from bayespop.model.likelihood import Counts, Term
from bayespop.model.priors import Prior, Values
from bayespop.model.whitening.mode import Quadratic


def build_model(component: BayesianComponent) -> Any:
    """A new `pm.Model`. `model.own_names` are those that it has before a user adds any."""
    with pm.Model(coords=component.coords) as model:
        arrays = model_arrays(component)
        data = {name: pm.Data(name, array, shape=array.shape) for name, array in arrays.items()}
        values = data | component.with_states(_latent_variables(component, data))
        for term in (*component.path_terms, *component.other_terms):
            _observe(term, values)
        for name, (dims, value) in component.derived(values, pt).items():
            pm.Deterministic(name, value, dims=dims)
    model.own_names = frozenset(model.named_vars)
    return model


def declare(priors: Mapping[str, Prior]) -> dict[str, Tensor]:
    """Add variables to the model. The sampler moves them in units of their prior sd."""
    variables = {}
    for name, prior in priors.items():
        family, transform = (
            (pm.LogNormal, StandardisedLog) if prior.positive else (pm.Normal, Standardised)
        )
        variables[name] = family(
            name,
            prior.mean,
            prior.sd,
            dims=prior.dims,
            shape=prior.mean.shape,
            default_transform=transform(),
        )
    return variables


def _latent_variables(component: BayesianComponent, data: Values) -> dict[str, Tensor]:
    sampled, shift = declare(component.dynamics.priors | component.other_priors), None
    quadratic = Quadratic(*(data[f"path_{name}"] for name in Quadratic._fields))
    shape = quadratic.mode.type.shape
    if (prior := component.constants).mean.size:
        sampled["constants"] = pm.CustomDist(
            "constants",
            *(prior.mean, prior.sd, quadratic.constants_mode, quadratic.constants_factor),
            logp=lambda x, mean, sd, *_: pm.logp(pm.Normal.dist(mean, sd), x).sum(axis=-1),
            random=lambda mean, sd, *_, rng, size: rng.normal(mean, sd),
            support_point=lambda *inputs: inputs[-2],
            signature="(m),(m),(m),(m,m)->(m)",
            shape=prior.mean.shape,
            dims=prior.dims,
            default_transform=Whitened(),
        )
    if shocks := component.transitory:
        size = np.tile(shocks.size, (shape[0], 1))
        sampled[transitory.NAME] = pm.StudentT(
            transitory.NAME,
            nu=shocks.settings.degrees,
            mu=0 * size,
            sigma=size,
            dims=("year", transitory.DIM),
            shape=size.shape,
            default_transform=Standardised(),
        )
        shift = sampled[transitory.NAME] @ shocks.place
    medians = {name: prior.median for name, prior in component.dynamics.priors.items()}
    lags = len(component.dynamics.path_prior(medians, np).start_mean) // shape[1]
    # The last three parameters are for the transform, and leave the prior alone.
    path = pm.CustomDist(
        "path",
        *component.dynamics.path_prior(sampled, pt),
        *(quadratic.mode, quadratic.information),
        quadratic.linear_given(sampled.get("constants"), shift),
        logp=partial(_path_logp, shape=shape, lags=lags),
        random=_path_random,
        support_point=lambda *inputs: inputs[-3],
        signature="(a,a),(a),(k,w),(k),(t,k),(t,k,k),(t,k)->(t,k)",
        size=(),
        dims=("year", component.dynamics.path_dim),
        default_transform=WhitenedPath(shape, lags),
    )
    return sampled | {"path": pt.specify_shape(path, shape)}


def _observe(term: Term, values: Values) -> None:
    name, likelihood, mean = term.name, term.likelihood, term.curve(values, pt)
    if term.cell_map:
        mean = CellMap(values[f"{name}_place"], values[f"{name}_share"]).means(mean, pt)
    if not isinstance(likelihood, Counts):
        sd, dims = values[f"{name}_sd"] * (term.sd(values, pt) if term.sd else 1), term.dims
        if f"{name}_seen" in values:
            mean, dims = mean.ravel()[values[f"{name}_seen"]], None
        pm.Normal(name, mean, sd, observed=values[f"{name}_value"], dims=dims)
        return

    def logp(count: Tensor, rate: Tensor, exposure: Tensor, constant: Tensor) -> Tensor:
        return replace(likelihood, value=count, exposure=exposure).log_kernel(rate, pt) + constant

    def random(rate: Array, exposure: Array, _: Array, rng: Any, size: Any = None) -> Array:
        rate = np.broadcast_to(rate, size or rate.shape)
        return replace(likelihood, exposure=exposure).draw(rng, rate)

    # The terms without the rate are worked out once, and not at every step of the sampler.
    parameters = mean, values["exposure"], values["log_likelihood_constant"]
    pm.CustomDist(
        name, *parameters, logp=logp, random=random, observed=values["count"], dims=term.dims
    )


def _path_logp(path: Tensor, *parameters: Tensor, shape: tuple[int, int], lags: int) -> Tensor:
    prior, (years, k) = PathPrior(*parameters[:4]), shape
    first = times(prior.start_whitener, path[:lags].ravel() - prior.start_mean)
    windows = pt.concatenate([path[lag : years - lags + lag] for lag in range(lags + 1)], axis=1)
    squares = pt.sqr(first).sum() + pt.sqr(windows @ prior.step.T - prior.offset).sum()
    log_scale = pt.log(pt.diagonal(prior.start_whitener)).sum()
    log_scale += (years - lags) * pt.log(pt.diagonal(prior.step[:, lags * k :])).sum()
    return log_scale - (squares + years * k * np.log(2 * np.pi)) / 2


def _path_random(*parameters: Array, rng: np.random.Generator, size: Any = None) -> Array:
    prior, years = PathPrior(*parameters[:4]), len(parameters[4])
    matrix, target = prior.as_regression(years)
    flat = solve_triangular(matrix, target + rng.standard_normal(len(target)), lower=True)
    return flat.reshape(years, -1)
