"""The papers' first stage: a least-squares curve for each year alone."""

from dataclasses import dataclass

import numpy as np
import scipy

from bayespop.demography.curves import gamma_fertility, heligman_pollard
from bayespop.demography.grid import Array

WEIGHT_CAP = 3e6
"""Keilman and Pham (1998, section 4): beyond it the outer ages spoil the fit at the peak."""
_CAPPED_AT_EXPOSURE = 30_000
"""Norway's women at one age. The cap scales with the population, as the weights do."""

FITTED_AGES = np.arange(98)
HP_LIMITS = {
    "A": (1e-6, 0.2),
    "C": (0.02, 0.5),
    "D": (1e-5, 0.02),
    "E": (1.0, 30.0),
    "F": (15.0, 30.0),
    "G": (1e-3, 1.0),
    "H": (0.03, 0.2),
}
"""Without limits, a year in which the hump is hardly seen sends its parameters to infinity."""


@dataclass(frozen=True)
class GammaFit:
    log_parameters: Array
    """Of the TFR, the mean age and the variance."""
    covariance: Array
    """Of those logarithms, scaled by the residual variance."""


def fit_gamma(
    ages: Array, births: Array, exposure: Array, minimum_age: float = 0.0, weighted: bool = True
) -> GammaFit:
    """Minimise the sum of w (rate - curve)^2, with w = 1 or the capped inverse Poisson variance."""
    seen = exposure > 0
    rate = births / np.where(seen, exposure, np.inf)
    weight = seen.astype(float)
    if weighted:
        cap = WEIGHT_CAP * exposure[seen].mean() / _CAPPED_AT_EXPOSURE
        weight = np.minimum(exposure / np.maximum(rate, 1e-12), cap)

    def residuals(x: Array) -> Array:
        tfr, mean_age, variance = np.exp(x)
        curve = gamma_fertility(ages, tfr, mean_age, variance, minimum_age)
        return (np.sqrt(weight) * (rate - curve))[seen]

    mean = np.average(ages + 0.5, weights=rate)
    moments = [rate.sum(), mean, max(np.average((ages + 0.5 - mean) ** 2, weights=rate), 1)]
    result = scipy.optimize.least_squares(residuals, np.log(moments))
    variance = 2 * result.cost / (seen.sum() - len(moments))
    return GammaFit(result.x, variance * np.linalg.inv(result.jac.T @ result.jac))


def fit_heligman_pollard(
    deaths: Array, exposure: Array, b: float, start: Array, smooth: bool = True
) -> Array:
    """The logarithms of the parameters in `HP_LIMITS`, with B fixed, from their `start` values.

    Minimises the sum of (curve's q / observed q - 1)^2 over ages 0 to 97. With `smooth`, q from
    age 2 on is a moving average of three ages (Keilman, Pham and Hetland 2001, section 4.3).
    """
    seen = exposure > 0
    # Half a death where there were none, as the observed q is a divisor.
    rate = np.maximum(deaths, 0.5) / np.where(seen, exposure, np.nan)
    observed = rate / (1 + rate / 2)
    if smooth:
        observed[2:-1] = np.convolve(observed[1:], np.ones(3) / 3, mode="valid")
    ages = FITTED_AGES[np.isfinite(observed[FITTED_AGES])]

    def residuals(x: Array) -> Array:
        odds = heligman_pollard(ages, B=b, **dict(zip(HP_LIMITS, np.exp(x), strict=True)), xp=np)
        return odds / (1 + odds) / observed[ages] - 1

    low, high = np.log(list(HP_LIMITS.values())).T
    return scipy.optimize.least_squares(
        residuals, np.clip(np.log(start), low, high), bounds=(low, high)
    ).x
