"""The PyMC variables of a component: priors, the latent path and the observations.

Each is declared in its natural form. Transforms, which leave the posterior as it is, give the
sampler coordinates in which that posterior is nearly standard normal.
"""

from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.linalg import solve_triangular

from bayespop.components.latent.banded import colour, whiten
from bayespop.components.latent.dynamics import PathPrior, times
from bayespop.components.latent.laplace import Laplace, approximate
from bayespop.components.latent.likelihood import Counts, Measurements, draw_counts
from bayespop.components.latent.priors import Dims, Prior
from bayespop.components.latent.series import TimeSeries
from bayespop.demography.grid import Array, Tensor

_NO_CONSTANTS = Prior(np.zeros(0), np.zeros(0), ())


def latent_curve(
    series: TimeSeries,
    predict: Callable[[Tensor, Tensor, ModuleType], Tensor],
    likelihood: Counts | Measurements,
    constants_prior: Prior = _NO_CONSTANTS,
) -> Tensor:
    """Add the time-series parameters, `constants` and `path` to the model; return the prediction.

    `predict(path, constants, xp)` gives the rate or mean of each cell of `likelihood`.
    """
    model = pm.modelcontext(None)
    model.add_coords(series.coords)
    years = len(model.coords["year"])
    typical = series.path_prior({name: prior.median for name, prior in series.priors.items()}, np)
    lags = len(typical.start_mean) // len(typical.offset)
    laplace = approximate(
        lambda path, constants: predict(path, constants, np),
        likelihood,
        typical,
        constants_prior,
        years,
    )

    prior = series.path_prior(declare(series.priors), pt)
    constants = np.zeros(0)
    if constants_prior.mean.size:
        constants = whitened(
            "constants", constants_prior, laplace.constants, laplace.constants_factor
        )
    # The last two parameters leave the prior alone: the transform reads the constants, and the
    # zeros give the number of years.
    path = pm.CustomDist(
        "path",
        *prior,
        constants,
        np.zeros(years),
        logp=partial(_path_logp, shape=laplace.path.shape, lags=lags),
        random=_path_random,
        support_point=lambda *_: pt.as_tensor(laplace.path),
        signature="(a,a),(a),(k,w),(k),(m),(t)->(t,k)",
        size=(),
        dims=("year", "series"),
        default_transform=_WhitenedPath(laplace, lags),
    )
    return predict(pt.specify_shape(path, laplace.path.shape), constants, pt)


def declare(priors: Mapping[str, Prior]) -> dict[str, Tensor]:
    """Add variables to the model. The sampler moves them in units of their prior sd."""
    return {
        name: pm.LogNormal(name, prior.mean, prior.sd, dims=prior.dims, shape=prior.mean.shape)
        if prior.positive
        else whitened(name, prior, prior.mean, prior.sd)
        for name, prior in priors.items()
    }


def whitened(name: str, prior: Prior, centre: Array, scale: Array) -> Tensor:
    """A normal variable that is sampled as z in `centre` + `scale` z. `scale` may be a matrix."""
    return pm.Normal(
        name,
        prior.mean,
        prior.sd,
        dims=prior.dims,
        shape=prior.mean.shape,
        default_transform=_Affine(centre, scale),
    )


def observe_counts(name: str, rate: Tensor, counts: Counts, dims: Dims) -> None:
    overdispersion = counts.overdispersion

    def logp(count: Tensor, rate: Tensor, exposure: Tensor) -> Tensor:
        # Cells without exposure hold no events, and add nothing.
        shared = count * pt.log(rate) + (
            count * pt.log(pt.switch(exposure > 0, exposure, 1.0)) - pt.gammaln(count + 1)
        )
        if not overdispersion:
            return shared - rate * exposure
        size = overdispersion**-2
        ways = pt.gammaln(count + size) - pt.gammaln(size) + size * np.log(size)
        return shared + ways - (count + size) * pt.log(size + rate * exposure)

    def random(rate: Array, exposure: Array, rng: np.random.Generator, size: Any = None) -> Array:
        expected = rate * exposure
        return draw_counts(rng, np.broadcast_to(expected, size or expected.shape), overdispersion)

    pm.CustomDist(
        name, rate, counts.exposure, logp=logp, random=random, observed=counts.count, dims=dims
    )


class _Affine(Transform):
    name = "whitened"

    def __init__(self, centre: Array, scale: Array) -> None:
        self.centre, self.scale = centre, scale
        self.mixes = scale.ndim > centre.ndim

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        if self.mixes:
            return times(np.linalg.inv(self.scale), value - self.centre)
        return (value - self.centre) / self.scale

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.centre + (times(self.scale, value) if self.mixes else self.scale * value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.as_tensor(np.log(np.linalg.diagonal(self.scale) if self.mixes else self.scale))


class _WhitenedPath(Transform):
    """Whitens the path by its Gaussian approximation given all the other parameters.

    A series that the data fix well samples badly when non-centred, and one that they hardly see
    samples badly when centred. This map is the one for the first and the other for the second,
    so the same model serves Iceland and the USA.
    """

    name = "whitened"

    def __init__(self, laplace: Laplace, lags: int) -> None:
        self.laplace, self.lags = laplace, lags

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return whiten(*self._gaussian(inputs), value.ravel()).reshape(self.laplace.path.shape)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return colour(*self._gaussian(inputs), value.ravel())[0].reshape(self.laplace.path.shape)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return colour(*self._gaussian(inputs), value.ravel())[1]

    def _gaussian(self, inputs: tuple[Tensor, ...]) -> tuple[Array, Tensor, Tensor, Tensor]:
        prior, constants = PathPrior(*inputs[-6:-2]), inputs[-2]
        laplace = self.laplace
        years, k = laplace.path.shape
        start = prior.start_whitener.T @ prior.start_whitener
        # Row t says which of the p + 1 places in a window year t takes, over all windows.
        lag = np.arange(years)[:, None] - np.arange(self.lags + 1)
        places = ((lag >= 0) & (lag < years - self.lags)).astype(float)
        linear = (
            laplace.score
            + times(laplace.information, laplace.path)
            + np.eye(years, self.lags) @ times(start, prior.start_mean).reshape((self.lags, k))
            + places @ times(prior.step.T, prior.offset).reshape((self.lags + 1, k))
        ).ravel()
        if laplace.constants.size:
            linear -= laplace.cross_information @ (constants - laplace.constants)
        return laplace.information, start, prior.step.T @ prior.step, linear


def _path_logp(path: Tensor, *parameters: Tensor, shape: tuple[int, int], lags: int) -> Tensor:
    prior, (years, k) = PathPrior(*parameters[:4]), shape
    first = times(prior.start_whitener, path[:lags].ravel() - prior.start_mean)
    windows = pt.concatenate([path[lag : years - lags + lag] for lag in range(lags + 1)], axis=1)
    squares = pt.sqr(first).sum() + pt.sqr(windows @ prior.step.T - prior.offset).sum()
    log_scale = pt.log(pt.diagonal(prior.start_whitener)).sum()
    log_scale += (years - lags) * pt.log(pt.diagonal(prior.step[:, lags * k :])).sum()
    return log_scale - (squares + years * k * np.log(2 * np.pi)) / 2


def _path_random(*parameters: Array, rng: np.random.Generator, size: Any = None) -> Array:
    prior, years = PathPrior(*parameters[:4]), len(parameters[-1])
    matrix, target = prior.as_regression(years)
    flat = solve_triangular(matrix, target + rng.standard_normal(len(target)), lower=True)
    return flat.reshape(years, -1)
