"""The least-squares VAR of Keilman and Pham (1998, section 5), with its analytic intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from bayespop.demography.grid import Array

_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Regressions:
    """Several equations, each on some of the same regressors."""

    coefficients: Array
    """(equation, regressor). Zero where restricted."""
    coefficient_cov: Array
    """Of the flattened coefficients."""
    innovation_cov: Array

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(np.diag(self.coefficient_cov)).reshape(self.coefficients.shape)

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        """Coefficients from their normal distribution, (draw, equation, regressor)."""
        sd = self.standard_errors.ravel()
        free = sd > 0
        # Through the correlations, as the variances span many orders of magnitude.
        correlation = self.coefficient_cov[np.ix_(free, free)] / np.outer(sd[free], sd[free])
        errors = np.zeros((draws, len(sd)))
        errors[:, free] = rng.multivariate_normal(0 * sd[free], correlation, draws, method="eigh")
        return self.coefficients + (errors * sd).reshape(draws, *self.coefficients.shape)


def least_squares(responses: Array, regressors: Array, free: Array) -> Regressions:
    """Each column of `responses` on the `regressors` that its row of `free` marks."""
    n, k = responses.shape
    solvers = np.zeros((k, regressors.shape[1], n))
    for equation in range(k):
        solvers[equation, free[equation]] = np.linalg.pinv(regressors[:, free[equation]])
    coefficients = np.einsum("irn,ni->ir", solvers, responses)
    residuals = responses - regressors @ coefficients.T
    left = n - free.sum(axis=1)
    covariance = residuals.T @ residuals / np.sqrt(np.outer(left, left))
    joint = np.einsum("ij,irn,jsn->irjs", covariance, solvers, solvers)
    return Regressions(coefficients, joint.reshape(free.size, free.size), covariance)


def var_on_differences(
    levels: Array,
    level_cov: Array | None = None,
    *,
    restrict: bool = False,
    intercept: bool = False,
) -> Regressions:
    """z(t) = phi z(t-1) [+ intercept] + e(t), for the differences z of `levels` (year, k).

    The intercept is the last regressor. With `level_cov` (year, k, k), the errors of the levels,
    each year's equation is first multiplied by that matrix to the power -1/2, and the shocks'
    covariance is scaled back with the last year's. With `restrict`, elements off the diagonal
    that are not significant at 5% are set to zero, and the rest estimated again.
    """
    differences = np.diff(levels, axis=0)
    now, before = differences[1:], differences[:-1]
    k = levels.shape[1]
    if level_cov is not None:
        weights = _power(level_cov[2:], -0.5)
        now, before = (np.einsum("tij,tj->ti", weights, part) for part in (now, before))
    regressors = np.column_stack([before, np.ones(len(now))]) if intercept else before

    free = np.ones((k, regressors.shape[1]), dtype=bool)
    fit = least_squares(now, regressors, free)
    if restrict:
        critical = stdtrit(len(now) - regressors.shape[1], 1 - _SIGNIFICANCE / 2)
        significant = np.abs(fit.coefficients) > critical * fit.standard_errors
        free[:, :k] = significant[:, :k] | np.eye(k, dtype=bool)
        fit = least_squares(now, regressors, free)
    if level_cov is None:
        return fit
    root = _power(level_cov[-1], 0.5)
    return Regressions(fit.coefficients, fit.coefficient_cov, root @ fit.innovation_cov @ root)


def known_phi_forecast(
    phi: Array, innovation_cov: Array, levels: Array, horizon: int
) -> tuple[Array, Array]:
    """The mean and sd (year, k) of the levels in the years ahead: equations 6, 8 and 9."""
    power = psi = np.eye(len(phi))
    covariance, means, variances = np.zeros_like(phi), [], []
    for _ in range(horizon):
        covariance = covariance + psi @ innovation_cov @ psi.T
        means.append(levels[-1] + phi @ psi @ (levels[-1] - levels[-2]))
        variances.append(np.diag(covariance))
        power = phi @ power
        psi = psi + power
    return np.array(means), np.sqrt(variances)


def _power(matrices: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values[..., None, :] ** exponent) @ vectors.mT
