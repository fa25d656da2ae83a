"""A quadratic approximation of the likelihood near the posterior's mode.

In a fit it only chooses the coordinates in which the sampler moves: a poor approximation makes
sampling slower, and cannot change the posterior.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.crisis import CRISIS
from bayespop.model.dynamics.recursion import PathPrior
from bayespop.model.dynamics.transitory import NAME
from bayespop.model.likelihood import Term
from bayespop.model.priors import Prior, Values

NO_CONSTANTS = Prior(np.zeros(0), np.zeros(0), ())
_STEP = 1e-6
_MOST_ITERATIONS = 200
_CLOSE = 0.1
"""Twice the gain in log density that one more step may promise."""


class Quadratic(NamedTuple):
    """The log likelihood of the path x is about h'x - x'Ix / 2 - x'Jc.

    c holds the constants, the transitory shocks and those of a crisis.
    """

    mode: Tensor
    """(year, k), of the path."""
    linear: Tensor
    """(year, k), h."""
    information: Tensor
    """(year, k, band): each year's rows of I, from the diagonal on. With them is the prior's
    `calm_precision`, which hardly changes from draw to draw."""
    cross_information: Tensor
    """(year k, m), J."""
    constants_mode: Tensor
    constants_factor: Tensor
    """(m, m), a Cholesky factor of the posterior covariance of the constants."""

    def linear_given(self, sampled: Values, xp: ModuleType = np) -> Tensor:
        """h - Jc."""
        leading = sampled["path"].shape[:-2] if xp is np else ()
        given = [
            sampled[name].reshape((*leading, -1))
            for name in ("constants", NAME, CRISIS)
            if name in sampled
        ]
        if not given:
            return self.linear
        moved = xp.concatenate(given, axis=-1) @ self.cross_information.T
        return self.linear - moved.reshape((*leading, *self.mode.shape))


@np.errstate(all="ignore")
def quadratic_likelihood(
    terms: Sequence[Term],
    inputs: Values,
    prior_along: Callable[[Array], PathPrior],
    start: Array,
    constants: Prior,
    shifts: Array,
) -> Quadratic:
    """Find the mode of the path and the constants by Fisher scoring, from the path `start`.

    `shifts` (year k, shock) is what each transitory shock adds to the states.
    """
    (years, k), n = start.shape, start.size
    cells = terms[0].cell_map
    rows = cells.rows if cells else np.arange(years)
    span = np.bincount(rows).max()

    def values(points: Array) -> Values:
        states = points[..., :n].reshape(*points.shape[:-1], years, k)
        return {**inputs, "states": states, "constants": points[..., n:]}

    def log_density(point: Array) -> float:
        fit = sum(term.likelihood.log_kernel(term.predict(values(point))).sum() for term in terms)
        return fit - ((matrix @ point - target) ** 2).sum() / 2

    # The first row stays at the point. Each other moves one constant, or one series in one year of
    # every period.
    place = (np.arange(years) - np.searchsorted(rows, rows))[:, None] * k + np.arange(k)
    moves = np.arange(span * k)[:, None] == place.ravel()
    nudges = block_diag(np.zeros((1, 0)), moves, np.eye(len(constants.mean)))
    point = np.concatenate([start.ravel(), constants.mean])
    for _ in range(_MOST_ITERATIONS):
        mode = point
        matrix, target = prior_along(point[:n].reshape(years, k)).as_regression(years)
        matrix = block_diag(matrix, np.diag(1 / constants.sd))
        target = np.concatenate([target, constants.mean / constants.sd])
        parts = [_derivatives(term, values(point + _STEP * nudges), place) for term in terms]
        score, information = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        slope = score - matrix.T @ (matrix @ point - target)
        factor = cho_factor(matrix.T @ matrix + information, check_finite=False)
        step = cho_solve(factor, slope)
        if step @ slope < _CLOSE:
            break
        step /= max(1.0, np.abs(step).max())
        before = log_density(point)
        trials = (point + step / 2**halvings for halvings in range(30))
        point = next((trial for trial in trials if log_density(trial) > before), point)
        if point is mode:
            break

    prior = prior_along(mode[:n].reshape(years, k))
    band = span * k if prior.shaken.all() else max(span * k, prior.step.shape[1])
    padded = np.pad(information[:n, :n] + prior.calm_precision(years), ((0, 0), (0, band)))
    return Quadratic(
        mode=mode[:n].reshape(years, k),
        linear=(score + information @ mode)[:n].reshape(years, k),
        information=np.array([padded[at : at + k, at : at + band] for at in range(0, n, k)]),
        cross_information=np.hstack([information[:n, n:], information[:n, :n] @ shifts]),
        constants_mode=mode[n:],
        constants_factor=np.linalg.cholesky(cho_solve(factor, np.eye(len(mode))[:, n:])[n:]),
    )


def _derivatives(term: Term, nudged: Values, place: Array) -> tuple[Array, Array]:
    """The score and the information in the flat path and then the constants.

    `place` (year, k) says which nudge moves each state.
    """
    rates, (years, k), moves = term.curve(nudged, np), place.shape, place.max() + 1
    centre, slopes, rows = rates[0], (rates[1:] - rates[0]) / _STEP, np.arange(years)
    if cells := term.cell_map:
        centre, slopes, rows = cells.means(centre), cells.totals(slopes * cells.share), cells.rows
    size, slopes = years * k + len(slopes) - moves, slopes.reshape(len(slopes), years, -1)
    own, weight = (
        part.reshape(years, -1) for part in term.likelihood.score_and_information(centre)
    )
    score, information = np.zeros(size), np.zeros((size, size))
    for row in np.unique(rows):
        states = np.flatnonzero(np.repeat(rows == row, k))
        at = np.r_[states, years * k : size]
        jacobian = slopes[np.r_[place.ravel()[states], moves : len(slopes)], row]
        score[at] += jacobian @ own[row]
        information[np.ix_(at, at)] += (jacobian * weight[row]) @ jacobian.T
    return score, information
