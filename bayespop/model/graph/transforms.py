"""Coordinates in which the posterior is nearly standard normal. They leave it as it is.

PyMC cannot find a variable again from a transform whose name has an underscore.
"""

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayespop.demography.grid import Tensor
from bayespop.model.dynamics.by_level import LevelEffects
from bayespop.model.dynamics.recursion import PathPrior, times
from bayespop.model.graph.ops import unwhiten, whiten


class Standardised(Transform):
    """x = mean + sd z, for a normal variable."""

    name = "standardised"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = inputs[-2:]
        return (value - mean) / sd

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = inputs[-2:]
        return mean + sd * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(inputs[-1])


class StandardisedLog(Transform):
    """ln x = mean + sd z, for a log-normal variable."""

    name = "logstandardised"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = inputs[-2:]
        return (pt.log(value) - mean) / sd

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = inputs[-2:]
        return pt.exp(mean + sd * value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = inputs[-2:]
        return pt.log(sd) + mean + sd * value


class WhitenedTails(Transform):
    """x = mode + factor c sinh(z / c), for shocks whose parameters end with their size and those.

    The sinh draws the tails of Student's t in. Where the data leave little to the prior, the
    posterior has no such tails, so c grows and the map straightens.
    """

    name = "tails"

    def __init__(self, degrees: float) -> None:
        # To third order, this turns a normal number into Student's.
        self.c = (2 * degrees / 3) ** 0.5

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        (mode, factor), c = inputs[-2:], self._c(inputs)
        curved = pt.linalg.solve_triangular(factor, (value - mode).ravel(), lower=True, b_ndim=1)
        return c * pt.arcsinh(curved.reshape(mode.shape) / c)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        (mode, factor), c = inputs[-2:], self._c(inputs)
        grown = pt.exp(value / c)
        return mode + (factor @ (c * (grown - 1 / grown) / 2).ravel()).reshape(mode.shape)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        grown = pt.exp(value / self._c(inputs))
        return pt.log(pt.diagonal(inputs[-1])).sum() + pt.log((grown + 1 / grown) / 2).sum()

    def _c(self, inputs: tuple[Tensor, ...]) -> Tensor:
        size, mode, factor = inputs[-3:]
        return self.c * (size / pt.diagonal(factor).reshape(mode.shape)) ** 2


class Whitened(Transform):
    """x = mode + factor z, for a vector whose last two parameters these are."""

    name = "whitened"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mode, factor = inputs[-2:]
        return pt.linalg.solve_triangular(factor, value - mode, lower=True, b_ndim=1)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mode, factor = inputs[-2:]
        return mode + times(factor, value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(pt.diagonal(inputs[-1], axis1=-2, axis2=-1)).sum(axis=-1)


class WhitenedPath(Transform):
    """Whitens the path by its Gaussian approximation given all the other parameters.

    A series that the data fix well samples badly when non-centred, and one that they hardly see
    samples badly when centred. This map is the one for the first and the other for the second,
    so the same model serves Iceland and the USA.

    The variable's parameters are those of `PathPrior`, then the mode, `information` and `linear`:
    the log likelihood is taken as linear' x - x' information x / 2, and the drifts and the shocks'
    sizes as those of the mode.
    """

    name = "whitened"

    def __init__(self, shape: tuple[int, int], lags: int, by_level: LevelEffects | None) -> None:
        self.shape, self.lags, self.by_level = shape, lags, by_level

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return whiten(self._gaussian(inputs), value.ravel()).reshape(self.shape)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return unwhiten(self._gaussian(inputs), value.ravel())[0].reshape(self.shape)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return unwhiten(self._gaussian(inputs), value.ravel())[1]

    def _gaussian(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        prior, (mode, information, linear) = PathPrior(*inputs[-10:-3]), inputs[-3:]
        prior = prior.along(mode, self.by_level, pt)
        *precision, own = prior.normal_equations(*self.shape, self.lags, pt)
        return information, *precision, (linear + own).ravel()
