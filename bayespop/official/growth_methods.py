"""Forecasts of a total population from its growth rate (Alho and Spencer 1997, section 2).

Each method takes the logarithms v of the totals, whose differences are the growth rates delta, and
gives the mean and the variance of gamma(t), the sum of the next t growth rates.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import isotonic_regression

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.official.naive import naive_errors

type Gamma = tuple[Array, Array]
type Method = Callable[[Array, int], Gamma]


def _summed_variance(steps: Array) -> Array:
    """Of gamma, where delta's error takes independent steps with these variances."""
    return np.convolve(steps, np.arange(1, len(steps) + 1) ** 2)[: len(steps)]


def judgement(v: Array, years: int, target: float, sd: float, random_line: bool) -> Gamma:
    """Delta goes straight to `target` in the last year, where its error has this `sd`.

    The error is a random walk, or a line with a random slope.
    """
    t, now = np.arange(1, years + 1), v[-1] - v[-2]
    ramp = t * (t + 1) / (2 * years)
    walk = _summed_variance(np.full(years, sd**2 / years))
    return now * t + (target - now) * ramp, (sd * ramp) ** 2 if random_line else walk


def random_walk(v: Array, years: int) -> Gamma:
    step = np.mean(np.diff(v, 2) ** 2)
    return (v[-1] - v[-2]) * np.arange(1, years + 1), _summed_variance(np.full(years, step))


def volatility(v: Array, years: int) -> Gamma:
    """The last growth rate, with the errors that this forecast has had at each lead.

    Their mean squares are made to rise, and stay as they are past half the length of the data.
    """
    errors = naive_errors(np.diff(v), "value", "growth")
    rising = isotonic_regression(errors.yearly**2, weights=errors.cases).x
    steps = np.pad(np.diff(rising, prepend=0), (0, years))[:years]
    return random_walk(v, years)[0], _summed_variance(steps)


def regression(v: Array, years: int) -> Gamma:
    """A line through the growth rates, with the error in its two coefficients."""
    from statsmodels.regression.linear_model import OLS

    delta, t = np.diff(v), np.arange(1, years + 1)
    fit = OLS(delta, np.vander(np.arange(1.0 - len(delta), 1), 2, increasing=True)).fit()
    w = np.column_stack([t, t * (t + 1) / 2])
    return w @ fit.params, fit.scale * t + np.einsum("ti,ij,tj->t", w, fit.cov_params(), w)


def arima(v: Array, years: int, order: tuple[int, int, int], constant: bool) -> Gamma:
    """`order` is that of the growth rate. A `constant` is the mean of its last differences."""
    from statsmodels.tsa.arima.model import ARIMA

    p, d, q = order
    # In units of the series' own changes, where the optimiser's tolerances are at home.
    unit = np.diff(v, d + 1).std()
    if len(v) < p + d + q + 8 or unit < 1e-12:
        raise InputError(
            f"{len(v)} years are too few, or too regular, for an ARIMA{order} model. Add years, or "
            "choose another method."
        )
    trend = [0] * (d + 1) + [1] if constant else "n"
    with warnings.catch_warnings():
        # Of its starting values. Whether it converged is asked below.
        warnings.simplefilter("ignore")
        model = ARIMA((v - v[0]) / unit, order=(p, d + 1, q), trend=trend)
        fit = model.fit(method_kwargs={"maxiter": 500})
        if not fit.mle_retvals["converged"]:
            fit = model.fit(fit.params, method_kwargs={"method": "nm", "maxiter": 5000})
    if not fit.mle_retvals["converged"]:
        raise InputError(f"An ARIMA{order} model does not converge on these totals. Try another.")
    ahead = fit.get_forecast(years)
    return ahead.predicted_mean * unit + v[0] - v[-1], ahead.var_pred_mean * unit**2


def period_bias(method: Method, v: Array, starts: Array, preferred: Array) -> Array:
    """The farthest that gamma moves from `preferred` when the data start at another index."""
    return np.max([np.abs(method(v[s:], len(preferred))[0] - preferred) for s in starts], axis=0)
