"""What the curve misses at each age, carried into the forecast so that no rate jumps.

Keilman and Pham (1998, section 6) keep the last year's ratio of observed to fitted rates. In a
small population that ratio is mostly noise, so here it is filtered over ages and years: where
events are many the result is the last year's ratio, and where they are few it is a smooth one.
"""

import numpy as np
import xarray as xr

from bayespop.data.age_groups import smoothed
from bayespop.data.events import Events
from bayespop.demography.grid import Array
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.likelihood import Counts
from bayespop.model.settings import JumpOff


def filtered_residuals(count: Array, expected: Array, settings: JumpOff) -> Array:
    """The log ratio of the true rate to the curve's by (year, age), given the years so far.

    The log ratios start as a Gaussian process over age, and take a random walk with the same
    correlation. Counts are Poisson, and each year's update is made at its mode.
    """
    ages = np.arange(count.shape[-1])
    identity = np.eye(len(ages))
    smooth = np.exp(-(((ages[:, None] - ages) / settings.smooth_ages) ** 2) / 2)
    covariance = settings.smooth_sd**2 * smooth + settings.rough_sd**2 * identity
    step_covariance = covariance * (settings.yearly_change / settings.smooth_sd) ** 2

    residual = np.zeros(len(ages))
    residuals = []
    for observed, curve in zip(count, expected, strict=True):
        before, precision = residual, np.linalg.inv(covariance)
        for _ in range(100):
            fitted = curve * np.exp(residual)
            curvature = precision + np.diag(fitted)
            step = np.linalg.solve(curvature, observed - fitted - precision @ (residual - before))
            residual = residual + step / max(1.0, np.abs(step).max())
            if np.abs(step).max() < 1e-6:
                break
        residuals.append(residual)
        covariance = np.linalg.inv(curvature) + step_covariance
    return np.array(residuals)


def fitted_rows(fitted_years: Array, years: Array) -> Array:
    """For each of `years`, the index of the nearest fitted year."""
    return np.clip(years - fitted_years[0], 0, len(fitted_years) - 1)


def events_groups(
    component: BayesianComponent, used: Events, curve: Array
) -> dict[str, xr.Dataset]:
    """What a fit of births or deaths stores of its data, given the posterior mean's `curve`."""
    observed, dims, expected = component.observed, component.cells, curve * used.exposure
    assert isinstance(observed, Counts)
    residual, count = np.empty_like(curve), used.count
    if cells := used.cell_map:
        # Each observed cell's events are spread along the curve, over its years and its ages.
        ratio = cells.totals(count) / np.maximum(cells.totals(expected), 1e-300)
        count = expected * ratio.ravel()[cells.place]
        count = count if used.group is None else smoothed(count, used.group, expected)
    for sex in np.ndindex(curve.shape[1:-1]):
        at = (slice(None), *sex)
        residual[at] = filtered_residuals(count[at], expected[at], component.settings.jump_off)
    constant = {"exposure": observed.exposure, "fitted_rate": curve, "residual": residual}
    coords = {dim: component.labels[dim] for dim in dims}
    return {
        "observed_data": xr.Dataset({component.events: (dims, observed.value)}, coords),
        "constant_data": xr.Dataset({name: (dims, v) for name, v in constant.items()}, coords),
    }


def carried_forward(fitted: BayesianComponent, years: Array) -> Array:
    """The factor on the curve in each of `years`: fading after the last fitted year."""
    residuals = fitted.constant_data["residual"].to_numpy()[fitted_rows(fitted.fitted_years, years)]
    ahead = np.maximum(years - fitted.fitted_years[-1], 0)
    fade = 0.5 ** (ahead / fitted.settings.jump_off.half_life)
    return np.exp(residuals * fade.reshape(-1, *[1] * (residuals.ndim - 1)))
