"""A quadratic approximation of the likelihood near the posterior's mode.

It only chooses the coordinates in which the sampler moves. A poor approximation makes sampling
slower; it cannot change the posterior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from bayespop.demography.grid import Array
from bayespop.model.latent.dynamics import PathPrior
from bayespop.model.latent.likelihood import Likelihood
from bayespop.model.latent.priors import Prior

type Predict = Callable[[Array, Array], Array]
"""From the path (year, k) and the constants (m,) to (year, ...). Each year has its own state."""

_STEP = 1e-6
_PROBE = 0.1
_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class Laplace:
    path: Array
    """(year, k), at the mode."""
    constants: Array
    """(m,), at the mode."""
    score: Array
    """(year, k), the slope of the log likelihood in the path."""
    information: Array
    """(year, k, k), its curvature."""
    cross_information: Array
    """(year k, m), between the path and the constants."""
    constants_factor: Array
    """(m, m), a Cholesky factor of the posterior covariance of the constants."""


def approximate(
    terms: Sequence[tuple[Predict, Likelihood]],
    path_prior: PathPrior,
    constants_prior: Prior,
    years: int,
) -> Laplace:
    """Find the mode of the path and the constants by Fisher scoring, given the path's prior."""
    k = len(path_prior.offset)
    n = years * k
    matrix, target = path_prior.as_regression(years)
    matrix = block_diag(matrix, np.diag(1 / constants_prior.sd))
    target = np.concatenate([target, constants_prior.mean / constants_prior.sd])
    prior_precision = matrix.T @ matrix

    def misfit(point: Array) -> float:
        with np.errstate(all="ignore"):
            path, constants = point[:n].reshape(years, k), point[n:]
            total = sum(
                likelihood.misfit(predict(path, constants)) for predict, likelihood in terms
            )
            return total + ((matrix @ point - target) ** 2).sum() / 2

    point = np.concatenate([np.tile(path_prior.start_mean[:k], years), constants_prior.mean])
    for _ in range(_MOST_ITERATIONS):
        mode = point
        parts = [_derivatives(*term, point, years, k) for term in terms]
        score, information = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        blocks, cross = information[:, :k, :k], information[:, :k, k:].reshape(n, len(point) - n)
        curvature = prior_precision + np.block(
            [[block_diag(*blocks), cross], [cross.T, information[:, k:, k:].sum(axis=0)]]
        )
        slope = np.concatenate([score[:, :k].ravel(), score[:, k:].sum(axis=0)])
        slope -= matrix.T @ (matrix @ point - target)
        factor = cho_factor(curvature)
        step = cho_solve(factor, slope)
        if step @ slope < 1e-3:
            break
        step /= max(1.0, np.abs(step).max())
        before = misfit(point)
        trials = (point + step / 2**halvings for halvings in range(30))
        point = next((trial for trial in trials if misfit(trial) < before), point)
        if point is mode:
            break

    covariance = cho_solve(factor, np.eye(len(mode))[:, n:])
    # Each column moves the constants by one sd, and the path with them along its ridge.
    directions = covariance @ np.linalg.inv(np.linalg.cholesky(covariance[n:])).T
    spread = directions[n:] @ _widening(lambda z: misfit(mode + directions @ z), len(mode) - n)
    return Laplace(
        path=mode[:n].reshape(years, k),
        constants=mode[n:],
        score=score[:, :k],
        information=blocks,
        cross_information=cross,
        constants_factor=np.linalg.cholesky(spread @ spread.T),
    )


def _widening(misfit: Callable[[Array], float], size: int) -> Array:
    """A root of the covariance that `misfit` really has, where Fisher's information says 1.

    The two differ where the curve fits badly, as in the accident hump.
    """
    unit, lowest = np.eye(size), misfit(np.zeros(size))

    def bend(direction: Array) -> float:
        return (misfit(_PROBE * direction) + misfit(-_PROBE * direction) - 2 * lowest) / _PROBE**2

    curvature = np.diag([bend(direction) for direction in unit]).reshape(size, size)
    for i, j in combinations(np.flatnonzero(np.abs(curvature.diagonal() - 1) > 0.02), 2):
        both = bend(unit[i] + unit[j]) - curvature[i, i] - curvature[j, j]
        curvature[i, j] = curvature[j, i] = both / 2
    if not np.isfinite(curvature).all():
        return unit
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.clip(values, 0.1, 10))


def _derivatives(
    predict: Predict,
    likelihood: Likelihood,
    point: Array,
    years: int,
    k: int,
) -> tuple[Array, Array]:
    """Each year's score and information, in its own state and then in the constants."""

    def at(point: Array) -> Array:
        return predict(point[: years * k].reshape(years, k), point[years * k :])

    nudges = block_diag(np.tile(np.eye(k), years), np.eye(len(point) - years * k)) * _STEP
    centre = at(point)
    jacobian = np.stack([(at(point + nudge) - centre) / _STEP for nudge in nudges], axis=1)
    jacobian = jacobian.reshape(years, len(nudges), -1)
    score, weight = (
        part.reshape(years, 1, -1) for part in likelihood.score_and_information(centre)
    )
    return (jacobian * score).sum(axis=-1), (jacobian * weight) @ jacobian.mT
