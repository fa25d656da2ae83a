"""A quadratic approximation of the likelihood near the posterior's mode.

In a fit it only chooses the coordinates in which the sampler moves: a poor approximation makes
sampling slower, and cannot change the posterior.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular
from scipy.sparse import csr_array

from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.recursion import PathPrior
from bayespop.model.likelihood import Term
from bayespop.model.priors import Prior, Values
from bayespop.model.whitening.sizes import Sizes

NO_CONSTANTS = Prior(np.zeros(0), np.zeros(0), ())
NEARLY_NORMAL = 1e3
"""Degrees of freedom."""
_STEP = 1e-6
_MOST_ITERATIONS = 200
_CLOSE = 0.1
"""Twice the gain in log density that one more step may promise."""
_NEAR, _SETTLED, _MOST_ROUNDS = 5.0, 0.1, 12
"""The gain below which the shocks' log sizes are revised, until they change by less than that."""


class Shocks(NamedTuple):
    """The transitory shocks and then those of a crisis, laid end to end. Each is Student's t."""

    shifts: Array
    """(year k, shock): what each adds to the states."""
    size: Array
    degrees: Array

    def precision(self, values: Array) -> Array:
        """Of the normal priors that stand in for theirs near `values`."""
        return 1 / (self.size**2 + values**2 / (self.degrees + 1))

    def log_density(self, values: Array) -> float:
        wider = self.degrees + 1
        return -(wider * np.log1p((values / self.size) ** 2 / wider)).sum() / 2


class Quadratic(NamedTuple):
    """The log likelihood of the path x is about h'x - x'Ix / 2 - x'Jc, for constants c.

    The `Shocks` are integrated out of it. Given x and c they are about normal again.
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
    shocks_intercept: Tensor
    shocks_slopes: Tensor
    """(shock, year k + m): how the shocks' mean moves with x and c."""
    shocks_factor: Tensor
    """(shock, shock), a Cholesky factor of their covariance given x and c."""

    def linear_given(self, sampled: Values, xp: ModuleType = np) -> Tensor:
        """h - Jc."""
        if "constants" not in sampled:
            return self.linear
        leading = sampled["constants"].shape[:-1] if xp is np else ()
        moved = sampled["constants"] @ self.cross_information.T
        return self.linear - moved.reshape((*leading, *self.mode.shape))

    def shocks_given(self, sampled: Values, xp: ModuleType = np) -> Tensor:
        """Their mean, given the path and the constants."""
        leading = sampled["path"].shape[:-2] if xp is np else ()
        given = [sampled[n].reshape((*leading, -1)) for n in ("path", "constants") if n in sampled]
        return self.shocks_intercept + xp.concatenate(given, axis=-1) @ self.shocks_slopes.T


@np.errstate(all="ignore")
def quadratic_likelihood(
    terms: Sequence[Term],
    inputs: Values,
    prior_along: Callable[[Array], PathPrior],
    start: Array,
    constants: Prior,
    shocks: Shocks,
    sizes: Sizes | None,
) -> Quadratic:
    """Find the mode of the path, the constants and the shocks by Fisher scoring, from `start`."""
    (years, k), n, size = start.shape, start.size, start.size + len(constants.mean)
    cells = terms[0].cell_map
    rows = cells.rows if cells else np.arange(years)
    span = np.bincount(rows).max()
    shifts = np.pad(shocks.shifts, ((0, size - n), (0, 0)))

    def values(points: Array) -> Values:
        states = points[..., :n].reshape(*points.shape[:-1], years, k)
        return {**inputs, "states": states, "constants": points[..., n:]}

    def seen(point: Array) -> Array:
        return point[:size] + shifts @ point[size:]

    def log_density(point: Array) -> float:
        given = values(seen(point))
        fit = sum(term.likelihood.log_kernel(term.predict(given)).sum() for term in terms)
        prior = shocks.log_density(point[size:]) - ((matrix @ point[:size] - target) ** 2).sum() / 2
        return fit + prior

    # The first row stays at the point. Each other moves one constant, or one series in one year of
    # every period.
    place = (np.arange(years) - np.searchsorted(rows, rows))[:, None] * k + np.arange(k)
    moves = np.arange(span * k)[:, None] == place.ravel()
    nudges = block_diag(np.zeros((1, 0)), moves, np.eye(len(constants.mean)))
    point = np.concatenate([start.ravel(), constants.mean, 0 * shocks.size])
    effects, rounds = (sizes.start if sizes else np.zeros(0)), _MOST_ROUNDS
    for _ in range(_MOST_ITERATIONS):
        mode = point
        matrix, target = prior_along(point[:n].reshape(years, k)).as_regression(years)
        if sizes:
            scales = np.exp(-sizes.design @ effects)
            matrix, target = matrix * scales[:, None], target * scales
        matrix = csr_array(block_diag(matrix, np.diag(1 / constants.sd)))
        target = np.concatenate([target, constants.mean / constants.sd])
        parts = [_derivatives(term, values(seen(point) + _STEP * nudges), place) for term in terms]
        score, information = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        linear, crossed = score + information @ seen(point), csr_array(shifts.T) @ information
        spread = np.linalg.inv(crossed @ shifts + np.diag(shocks.precision(point[size:])))
        intercept, slopes = spread @ (linear @ shifts), -spread @ crossed
        linear, information = linear - intercept @ crossed, information + crossed.T @ slopes
        precision = (matrix.T @ matrix).toarray() + information
        factor = cho_factor(precision, check_finite=False)
        slope = linear - information @ point[:size] - (matrix @ point[:size] - target) @ matrix
        step = cho_solve(factor, slope, check_finite=False)
        aside = intercept + slopes @ point[:size] - point[size:]
        gain = step @ slope + aside @ np.linalg.solve(spread, aside)
        if sizes and rounds and gain < _NEAR:
            # Only the shocks that the sizes act on are solved for.
            acted, variances = np.flatnonzero(sizes.design.any(axis=1)), np.ones(n)
            variances[acted] = (
                solve_triangular(factor[0], matrix[acted].toarray().T, trans="T") ** 2
            ).sum(axis=0)
            found = sizes.likelier(
                effects, (matrix @ (point[:size] + step) - target)[:n], variances
            )
            rounds -= 1
            if np.abs(found - effects).max() > _SETTLED:
                effects = found
                continue
            rounds = 0
        if gain < _CLOSE:
            break
        step = np.concatenate([step, aside + slopes @ step])
        step /= max(1.0, np.abs(step).max())
        before = log_density(point)
        trials = (point + step / 2**halvings for halvings in range(30))
        point = next((trial for trial in trials if log_density(trial) > before), point)
        if point is mode:
            break

    prior = prior_along(mode[:n].reshape(years, k))
    band = span * k if prior.shaken.all() else max(span * k, prior.step.shape[1])
    calm = 0.0 if prior.shaken.all() else prior.calm_precision(years)
    padded = np.pad(information[:n, :n] + calm, ((0, 0), (0, band)))
    return Quadratic(
        mode=mode[:n].reshape(years, k),
        linear=linear[:n].reshape(years, k),
        information=np.array([padded[at : at + k, at : at + band] for at in range(0, n, k)]),
        cross_information=information[:n, n:],
        constants_mode=mode[n:size],
        constants_factor=np.linalg.cholesky(cho_solve(factor, np.eye(size)[:, n:])[n:]),
        shocks_intercept=intercept,
        shocks_slopes=slopes,
        shocks_factor=np.linalg.cholesky(spread),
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
    # The paces move no observation.
    seen = slopes[:moves].any(axis=(1, 2))[place.ravel()]
    for row in np.unique(rows):
        states = np.flatnonzero(np.repeat(rows == row, k) & seen)
        at = np.r_[states, years * k : size]
        jacobian = slopes[np.r_[place.ravel()[states], moves : len(slopes)], row]
        score[at] += jacobian @ own[row]
        information[np.ix_(at, at)] += (jacobian * weight[row]) @ jacobian.T
    return score, information
