"""A quadratic approximation of the likelihood near the posterior's mode.

In a fit it only chooses the coordinates in which the sampler moves: a poor approximation makes
sampling slower, and cannot change the posterior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.recursion import PathPrior, times
from bayespop.model.likelihood import Term
from bayespop.model.priors import Prior, Values

NO_CONSTANTS = Prior(np.zeros(0), np.zeros(0), ())
_STEP = 1e-6
_MOST_ITERATIONS = 200
_CLOSE = 0.1
"""Twice the gain in log density that one more step may promise."""


class Quadratic(NamedTuple):
    """The log likelihood of the states x and constants c is about h'x - x'Ix / 2 - x'Jc."""

    mode: Tensor
    """(year, k), of the path."""
    linear: Tensor
    """(year, k), h."""
    information: Tensor
    """(year, k, k), the blocks of I."""
    cross_information: Tensor
    """(year k, m), J."""
    constants_mode: Tensor
    constants_factor: Tensor
    """(m, m), a Cholesky factor of the posterior covariance of the constants."""

    def linear_given(self, constants: Tensor | None, shift: Tensor | None) -> Tensor:
        """h of the path alone, where the states are the path plus `shift` (..., year, k)."""
        linear = self.linear if shift is None else self.linear - times(self.information, shift)
        if constants is None:
            return linear
        leading = constants.shape[:-1] if constants.ndim > 1 else ()
        return linear - (constants @ self.cross_information.T).reshape((*leading, *self.mode.shape))


def quadratic_likelihood(
    terms: Sequence[Term], inputs: Values, path_prior: PathPrior, constants: Prior, years: int
) -> Quadratic:
    """Find the mode of the path and the constants by Fisher scoring, given the path's prior."""
    k = len(path_prior.offset)
    n = years * k
    matrix, target = path_prior.as_regression(years)
    matrix = block_diag(matrix, np.diag(1 / constants.sd))
    target = np.concatenate([target, constants.mean / constants.sd])
    prior_precision = matrix.T @ matrix

    def values(points: Array) -> Values:
        states = points[..., :n].reshape(*points.shape[:-1], years, k)
        return {**inputs, "states": states, "constants": points[..., n:]}

    @np.errstate(all="ignore")
    def log_density(point: Array) -> float:
        fit = sum(term.likelihood.log_kernel(term.predict(values(point))).sum() for term in terms)
        return fit - ((matrix @ point - target) ** 2).sum() / 2

    # The first row stays at the point. Each other moves one series in all years, or one constant.
    nudges = block_diag(np.zeros((1, 0)), np.tile(np.eye(k), years), np.eye(len(constants.mean)))
    point = np.concatenate([np.tile(path_prior.start_mean[:k], years), constants.mean])
    for _ in range(_MOST_ITERATIONS):
        mode = point
        parts = [_derivatives(term, values(point + _STEP * nudges), k) for term in terms]
        score, information = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        slope = score - matrix.T @ (matrix @ point - target)
        factor = cho_factor(prior_precision + information, check_finite=False)
        step = cho_solve(factor, slope)
        if step @ slope < _CLOSE:
            break
        step /= max(1.0, np.abs(step).max())
        before = log_density(point)
        trials = (point + step / 2**halvings for halvings in range(30))
        point = next((trial for trial in trials if log_density(trial) > before), point)
        if point is mode:
            break

    by_year = information[:n, :n].reshape(years, k, years, k)
    return Quadratic(
        mode=mode[:n].reshape(years, k),
        linear=(score + information @ mode)[:n].reshape(years, k),
        information=np.ascontiguousarray(by_year[np.arange(years), :, np.arange(years)]),
        cross_information=information[:n, n:].copy(),
        constants_mode=mode[n:],
        constants_factor=np.linalg.cholesky(cho_solve(factor, np.eye(len(mode))[:, n:])[n:]),
    )


def _derivatives(term: Term, nudged: Values, k: int) -> tuple[Array, Array]:
    """The score and the information in the flat path and then the constants."""
    rates = term.curve(nudged, np)
    centre, slopes = rates[0], (rates[1:] - rates[0]) / _STEP
    if cells := term.cell_map:
        centre, slopes = cells.means(centre), cells.totals(slopes * cells.share)
    years, size = len(centre), len(centre) * k + len(slopes) - k
    slopes = slopes.reshape(len(slopes), years, -1)
    own, weight = (
        part.reshape(years, -1) for part in term.likelihood.score_and_information(centre)
    )
    score, information = np.zeros(size), np.zeros((size, size))
    for year in range(years):
        at, jacobian = np.r_[year * k : (year + 1) * k, years * k : size], slopes[:, year]
        score[at] += jacobian @ own[year]
        information[np.ix_(at, at)] += (jacobian * weight[year]) @ jacobian.T
    return score, information
