"""The PyMC model of a component: its priors, its latent path, its quantities and observations.

Each is declared in its natural form. Transforms, which leave the posterior as it is, give the
sampler coordinates in which that posterior is nearly standard normal.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayespop.data.cells import CellMap
from bayespop.demography.grid import Array, Tensor
from bayespop.model.arrays import model_arrays
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.dynamics import transitory
from bayespop.model.dynamics.by_level import LevelEffects
from bayespop.model.dynamics.crisis import CRISIS
from bayespop.model.dynamics.recursion import PathPrior, times
from bayespop.model.graph.transforms import (
    Standardised,
    StandardisedLog,
    Whitened,
    WhitenedPath,
    WhitenedTails,
)
from bayespop.model.likelihood import Counts, Term
from bayespop.model.priors import Dims, Prior, Values
from bayespop.model.whitening.mode import NEARLY_NORMAL, Quadratic


def build_model(component: BayesianComponent) -> Any:
    """A new `pm.Model`. `model.own_names` are those that it has before a user adds any, and
    `model.expected` holds the mean of each observed variable, for a likelihood of the user's."""
    with pm.Model(coords=component.coords) as model:
        arrays = model_arrays(component)
        data = {name: pm.Data(name, array, shape=array.shape) for name, array in arrays.items()}
        values = data | component.with_states(_latent_variables(component, data))
        terms = (*component.path_terms, *component.other_terms)
        model.expected = {term.name: _observe(term, values) for term in terms}
        for name, (dims, value) in component.derived(values, pt).items():
            pm.Deterministic(name, value, dims=dims)
    model.own_names = frozenset(model.named_vars)
    return model


def declare(priors: Mapping[str, Prior], data: Values = MappingProxyType({})) -> dict[str, Tensor]:
    """Add variables to the model. The sampler moves them in units of their prior sd."""
    variables: dict[str, Tensor] = {}
    for name, prior in priors.items():
        family, transform = (
            (pm.LogNormal, StandardisedLog) if prior.positive else (pm.Normal, Standardised)
        )
        mean, sd = prior.given_earlier(priors, variables, pt)
        mean = data[f"{name}_mean"] if prior.from_data else mean
        variables[name] = family(
            name,
            mean,
            sd,
            dims=prior.dims,
            shape=prior.mean.shape,
            default_transform=transform(),
        )
    return variables


def whitened_normal(name: str, prior: Prior, mode: Tensor, factor: Tensor) -> Tensor:
    """A normal vector that the sampler moves as `mode` + `factor` z."""
    return pm.CustomDist(
        name,
        *(prior.mean, prior.sd, mode, factor),
        logp=lambda x, mean, sd, *_: pm.logp(pm.Normal.dist(mean, sd), x).sum(axis=-1),
        random=lambda mean, sd, *_, rng, size: rng.normal(mean, sd),
        support_point=lambda *inputs: inputs[-2],
        signature="(m),(m),(m),(m,m)->(m)",
        shape=prior.mean.shape,
        dims=prior.dims,
        default_transform=Whitened(),
    )


def _latent_variables(component: BayesianComponent, data: Values) -> dict[str, Tensor]:
    later = ("constants", *component.states)
    sampled = declare({n: prior for n, prior in component.priors.items() if n not in later}, data)
    quadratic = Quadratic(*(data[f"path_{name}"] for name in Quadratic._fields))
    shape = quadratic.mode.type.shape
    if (prior := component.constants).mean.size:
        mode, factor = quadratic.constants_mode, quadratic.constants_factor
        sampled["constants"] = whitened_normal("constants", prior, mode, factor)
    form: dict[str, Any] = {"lags": component.lags, "by_level": component.dynamics.by_level}
    # The last three parameters are for the transform, and leave the prior alone.
    path = pm.CustomDist(
        component.path_name,
        *component.path_prior(sampled, pt),
        *(quadratic.mode, quadratic.information, quadratic.linear_given(sampled, pt)),
        logp=partial(_path_logp, shape=shape, paced=component.has_pace, **form),
        random=partial(_path_random, **form),
        support_point=lambda *inputs: inputs[-3],
        signature="(a,a),(a),(k,w),(k),(k,k),(s),(k),(t,k),(t,k,b),(t,k)->(t,k)",
        size=(),
        dims=("year", component.dynamics.path_dim),
        default_transform=WhitenedPath(shape, **form),
    )
    sampled["path"] = pt.specify_shape(path, shape)
    return sampled | _shocks(component, quadratic, sampled)


def _shocks(component: BayesianComponent, quadratic: Quadratic, given: Values) -> dict[str, Tensor]:
    """The transitory shocks and those of a crisis. The sampler moves them given the path, which
    has them integrated out: where the data fix their sum, neither then holds the other fast."""
    laws: dict[str, tuple[Array, Dims, float | None]] = {}
    if shocks := component.transitory:
        laws[transitory.NAME] = shocks.past_size, shocks.dims, shocks.settings.degrees
    if prior := component.other_priors.get(CRISIS):
        laws[CRISIS] = prior.sd, prior.dims, None
    means, variables, at = quadratic.shocks_given(given, pt), {}, slice(0, 0)
    for name, (size, dims, degrees) in laws.items():
        at = slice(at.stop, at.stop + size.size)
        variables[name] = pm.CustomDist(
            name,
            *(size, means[at].reshape(size.shape), quadratic.shocks_factor[at, at]),
            logp=partial(_shocks_logp, degrees=degrees),
            random=partial(_shocks_random, degrees=degrees),
            support_point=lambda *inputs: inputs[-2],
            signature="(t,s),(t,s),(m,m)->(t,s)",
            size=(),
            dims=dims,
            default_transform=WhitenedTails(degrees or NEARLY_NORMAL),
        )
    return {name: pt.specify_shape(variables[name], laws[name][0].shape) for name in laws}


def _shocks_logp(value: Tensor, size: Tensor, *_: Tensor, degrees: float | None) -> Tensor:
    law = pm.StudentT.dist(degrees, sigma=size) if degrees else pm.Normal.dist(0, size)
    return pm.logp(law, value).sum(axis=(-2, -1))


def _shocks_random(
    sizes: Array, *_: Array, degrees: float | None, rng: np.random.Generator, size: Any = None
) -> Array:
    return sizes * (
        rng.standard_t(degrees, sizes.shape) if degrees else rng.normal(0, 1, sizes.shape)
    )


def _observe(term: Term, values: Values) -> Tensor:
    name, likelihood, mean = term.name, term.likelihood, term.curve(values, pt)
    if term.cell_map:
        mean = CellMap(values[f"{name}_place"], values[f"{name}_share"]).means(mean, pt)
    if not isinstance(likelihood, Counts):
        sd, dims = values[f"{name}_sd"] * (term.sd(values, pt) if term.sd else 1), term.dims
        if f"{name}_seen" in values:
            mean, dims = mean.ravel()[values[f"{name}_seen"]], None
        pm.Normal(name, mean, sd, observed=values[f"{name}_value"], dims=dims)
        return mean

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
    return mean * values["exposure"]


def _path_logp(
    path: Tensor,
    *parameters: Tensor,
    shape: tuple[int, int],
    paced: bool,
    lags: int,
    by_level: LevelEffects | None,
) -> Tensor:
    # Beside a pace the shocks are small. Drifts and sizes that followed the path would then tie
    # them all to its level, in a funnel, so they are read at its mode.
    levels = parameters[-3] if paced else path
    prior, (years, k) = PathPrior(*parameters[:-3]).along(levels, by_level, pt), shape
    first = times(prior.start_whitener, path[:lags].ravel() - prior.start_mean)
    windows = pt.concatenate([path[lag : years - lags + lag] for lag in range(lags + 1)], axis=1)
    shocks = (windows @ prior.step.T - prior.offset) * pt.exp(-prior.log_size)
    log_scale = pt.log(pt.diagonal(prior.start_whitener)).sum() - prior.log_size.sum()
    log_scale += (years - lags) * pt.log(pt.diagonal(prior.step[:, lags * k :])).sum()
    return (
        log_scale - (pt.sqr(first).sum() + pt.sqr(shocks).sum() + years * k * np.log(2 * np.pi)) / 2
    )


def _path_random(
    *parameters: Array,
    lags: int,
    by_level: LevelEffects | None,
    rng: np.random.Generator,
    size: Any = None,
) -> Array:
    prior, path = PathPrior(*parameters[:-3]), rng.standard_normal(parameters[-1].shape)
    first = np.linalg.solve(prior.start_whitener, path[:lags].ravel()) + prior.start_mean
    path[:lags], (before, whitener) = first.reshape(lags, -1), np.hsplit(prior.step, [len(first)])
    for year, log_size in enumerate(prior.log_size):
        window = path[year : year + lags + 1]
        own = prior._replace(log_size=log_size[None]).along(window, by_level)
        whitened = (
            own.offset[0] + np.exp(own.log_size[0]) * window[-1] - before @ window[:-1].ravel()
        )
        window[-1] = np.linalg.solve(whitener, whitened)
    return path
