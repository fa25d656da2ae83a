"""The posterior's mode and its curvature there: the Laplace approximation."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayespop.demography.grid import Array
from bayespop.errors import InputError

type LogDensity = Callable[[Array], tuple[float, Array]]
"""From a point to the log density and its gradient."""

_STEP = 1e-6
_ASIDE = 3e-3
"""A mode often lies on a corner of a broken line, where differences give any curvature."""
_ROUND_ENOUGH = 1.2
_FLATTEST = 0.02
"""Of the curvature along a direction, relative to that along the axes."""
_SEARCHES, _WIDE = 6, 1.5
"""For another mode: how many, and from how many prior sds away."""
_APART, _NEGLIGIBLE = 3.0, 5.0
"""Another mode counts from so many sds away, and down to so much less log density."""
_WALL = 10.0
"""A fall in the log density counts as a wall from so many times the Gaussian's."""


class Metric(NamedTuple):
    """x = mode + scale (z + directions' (stretch directions z)), with z nearly standard normal.

    The models' own coordinates are nearly round already, so few directions need correcting.
    """

    mode: Array
    scale: Array
    directions: Array
    """(direction, coordinate), orthonormal."""
    stretch: Array

    def point(self, z: Array) -> Array:
        return self.mode + self.scale * self._corrected(z)

    def gradient(self, slope: Array) -> Array:
        """In z, from that in x."""
        return self._corrected(self.scale * slope)

    def standardised(self, point: Array) -> Array:
        """The inverse of `point`."""
        inverse = self._replace(stretch=1 / (1 + self.stretch) - 1)
        return inverse._corrected((point - self.mode) / self.scale)

    def _corrected(self, vector: Array) -> Array:
        return vector + (vector @ self.directions.T * self.stretch) @ self.directions


@np.errstate(all="ignore")
def laplace_metric(density: LogDensity, start: Array, most_directions: int) -> Metric:
    """The Hessian comes from differences of the exact gradient."""
    if not np.isfinite(density(start)[0]):
        raise InputError(
            "The model gives its starting point no probability. Check that any potential that you "
            "added is finite near the data, and that the priors allow for them."
        )
    mode = _mode(density, start)
    near = mode + _ASIDE * np.random.default_rng(0).standard_normal(len(mode))
    slopes = np.array([density(near + nudge)[1] for nudge in _STEP * np.eye(len(mode))])
    curvature = np.nan_to_num((density(near)[1] - slopes) / _STEP, posinf=0, neginf=0)
    scale = np.maximum(curvature.diagonal(), _FLATTEST) ** -0.5
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2 * np.outer(scale, scale))
    # With a unit diagonal, no true curvature passes the dimension. More would freeze a direction.
    values = np.clip(np.abs(values), _FLATTEST / np.maximum(scale.min() ** -2, 1), len(mode))
    flaw = np.abs(np.log(values))
    count = np.clip((flaw > np.log(_ROUND_ENOUGH)).sum(), 1, most_directions)
    worst = np.argsort(-flaw, kind="stable")[:count]
    return Metric(mode, scale, np.ascontiguousarray(vectors[:, worst].T), values[worst] ** -0.5 - 1)


@np.errstate(all="ignore")
def rival_mode(
    density: LogDensity, metric: Metric, rng: np.random.Generator, starts: Sequence[Array] = ()
) -> Array | None:
    """Another mode that may hold much of the posterior, if a search from one of the `starts` or
    from a few random points finds one."""
    lowest, rival = density(metric.mode)[0] - _NEGLIGIBLE, None
    away = _WIDE * rng.standard_normal((_SEARCHES // 2, len(metric.mode)))
    for start in (*starts, *(metric.mode + away), *(metric.mode - away)):
        if not np.isfinite(density(start)[0]):
            continue
        mode = _mode(density, start)
        logp, z = density(mode)[0], metric.standardised(mode)
        if logp > lowest and z @ z > _APART**2:
            lowest, rival = logp, mode
    return rival


@np.errstate(all="ignore")
def off_walls(density: LogDensity, metric: Metric, z: Array) -> Array:
    """`z`, drawn in towards the mode while the density has fallen far more than a Gaussian's.

    A chain that starts up such a wall learns its metric there, and never comes down.
    """
    lowest = density(metric.mode)[0] - _WALL * (1 + z @ z / 2)
    for _ in range(20):
        if density(metric.point(z))[0] > lowest:
            break
        z = 0.7 * z
    return z


def _mode(density: LogDensity, start: Array) -> Array:
    first = density(start)[0]

    def cost(point: Array) -> tuple[float, Array]:
        logp, slope = density(point)
        return (first - logp, -slope) if np.isfinite(logp + slope.sum()) else (1e30, 0 * point)

    options = {"maxiter": 1000, "ftol": 1e-9, "gtol": 0.02}
    return scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x
