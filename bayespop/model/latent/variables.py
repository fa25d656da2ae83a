"""The PyMC variables of a component: priors, the latent path and the observations.

Each is declared in its natural form. Transforms, which leave the posterior as it is, give the
sampler coordinates in which that posterior is nearly standard normal.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import solve_triangular
from scipy.special import gammaln, xlogy

from bayespop.data.age_groups import Pooling
from bayespop.demography.grid import Array, Tensor
from bayespop.model.latent.dynamics import PathPrior, times
from bayespop.model.latent.laplace import approximate
from bayespop.model.latent.likelihood import Counts, Likelihood, Measurements, draw_counts
from bayespop.model.latent.priors import Dims, Prior
from bayespop.model.latent.series import TimeSeries
from bayespop.model.latent.transforms import Standardised, Whitened, WhitenedPath

_NO_CONSTANTS = Prior(np.zeros(0), np.zeros(0), ())


def latent_curve(
    series: TimeSeries,
    terms: Sequence[tuple[Callable[..., Tensor], Likelihood]],
    constants_prior: Prior = _NO_CONSTANTS,
    shift: Tensor | None = None,
) -> list[Tensor]:
    """Add the time-series parameters, `constants` and `path` to the model; return the predictions.

    In each term, `predict(path, constants, xp)` gives the rate or mean of the likelihood's cells.
    `shift` (year, series) is added to the path that they get, and is no part of the time series.
    """
    model = pm.modelcontext(None)
    model.add_coords(series.coords)
    years = len(model.coords["year"])
    typical = series.path_prior({name: prior.median for name, prior in series.priors.items()}, np)
    lags = len(typical.start_mean) // len(typical.offset)
    laplace = approximate(
        [(partial(predict, xp=np), likelihood) for predict, likelihood in terms],
        typical,
        constants_prior,
        years,
    )

    prior = series.path_prior(declare(series.priors), pt)
    linear = (laplace.score + times(laplace.information, laplace.path)).ravel()
    linear = data("path_linear", linear + laplace.cross_information @ laplace.constants)
    constants = np.zeros(0)
    if constants_prior.mean.size:
        constants = whitened(
            "constants", constants_prior, laplace.constants, laplace.constants_factor
        )
        linear -= data("path_cross_information", laplace.cross_information) @ constants
    information = data("path_information", laplace.information)
    if shift is not None:
        linear -= times(information, shift).ravel()
    # The last three parameters are for the transform, and leave the prior alone.
    path = pm.CustomDist(
        "path",
        *prior,
        data("path_mode", laplace.path),
        information,
        linear,
        logp=partial(_path_logp, shape=laplace.path.shape, lags=lags),
        random=_path_random,
        support_point=lambda *inputs: inputs[-3],
        signature="(a,a),(a),(k,w),(k),(t,k),(t,k,k),(n)->(t,k)",
        size=(),
        dims=("year", series.path_dim),
        default_transform=WhitenedPath(laplace.path.shape, lags),
    )
    path = pt.specify_shape(path, laplace.path.shape)
    path = path if shift is None else path + shift
    return [predict(path, constants, xp=pt) for predict, _ in terms]


def pooled(predict: Callable[..., Tensor], pooling: Pooling | None) -> Callable[..., Tensor]:
    """`predict`, with the rate of each age group in the cell that holds its count."""
    if pooling is None:
        return predict
    symbolic = Pooling(*(data(f"group_{name}", part) for name, part in pooling._asdict().items()))
    return lambda *inputs, xp: (pooling if xp is np else symbolic).rates(predict(*inputs, xp), xp)


def declare(priors: Mapping[str, Prior]) -> dict[str, Tensor]:
    """Add variables to the model. The sampler moves normal ones in units of their prior sd."""
    variables = {}
    for name, prior in priors.items():
        family = (
            pm.LogNormal if prior.positive else partial(pm.Normal, default_transform=Standardised())
        )
        variables[name] = family(
            name, prior.mean, prior.sd, dims=prior.dims, shape=prior.mean.shape
        )
    return variables


def whitened(name: str, prior: Prior, mode: Array, factor: Array) -> Tensor:
    """A normal vector, given the mode of its posterior and a Cholesky factor of its covariance."""
    return pm.CustomDist(
        name,
        prior.mean,
        prior.sd,
        data(f"{name}_mode", mode),
        data(f"{name}_factor", factor),
        logp=lambda x, mean, sd, *_: pm.logp(pm.Normal.dist(mean, sd), x).sum(axis=-1),
        random=lambda mean, sd, *_, rng, size: rng.normal(mean, sd),
        support_point=lambda *inputs: inputs[-2],
        signature="(m),(m),(m),(m,m)->(m)",
        shape=mode.shape,
        dims=prior.dims,
        default_transform=Whitened(),
    )


def data(name: str, values: Array) -> Tensor:
    """An array that depends on the observations, under a name by which users can find it."""
    return pm.Data(name, values, shape=values.shape)


def observe_counts(name: str, rate: Tensor, counts: Counts, dims: Dims) -> None:
    overdispersion = counts.overdispersion

    def logp(count: Tensor, rate: Tensor, exposure: Tensor, constant: Tensor) -> Tensor:
        expected = rate * exposure
        if overdispersion:
            size = overdispersion**-2
            expected = (count + size) * pt.log(size + expected)
        return count * pt.log(rate) - expected + constant

    def random(rate: Array, exposure: Array, _: Array, rng: Any, size: Any = None) -> Array:
        expected = rate * exposure
        return draw_counts(rng, np.broadcast_to(expected, size or expected.shape), overdispersion)

    # The terms without the rate are worked out once, and not at every step of the sampler.
    constant = xlogy(counts.count, counts.exposure) - gammaln(counts.count + 1)
    if overdispersion:
        size = overdispersion**-2
        constant += gammaln(counts.count + size) - gammaln(size) + size * np.log(size)
    pm.CustomDist(
        name,
        rate,
        data("exposure", counts.exposure),
        data("log_likelihood_constant", constant),
        logp=logp,
        random=random,
        observed=data("count", counts.count),
        dims=dims,
    )


def observe_measurements(name: str, mean: Tensor, measurements: Measurements) -> None:
    known = np.isfinite(measurements.value)
    sd = data(f"{name}_sd", np.broadcast_to(measurements.sd, known.shape)[known])
    observed = data(f"{name}_value", measurements.value[known])
    pm.Normal(name, mean.ravel() if known.all() else mean[np.nonzero(known)], sd, observed=observed)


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
