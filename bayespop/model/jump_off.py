"""What the curve misses at each age, carried into the forecast so that no rate jumps.

Keilman and Pham (1998, section 6) keep the last year's ratio of observed to fitted rates. In a
small population that ratio is mostly noise, so here it is filtered over ages and years: where
events are many the result is the last year's ratio, and where they are few it is a smooth one.
"""

from functools import cache
from math import prod

import numpy as np
import xarray as xr

from bayespop.data.age_groups import smoothed
from bayespop.data.events import Events
from bayespop.demography.grid import Array
from bayespop.kernels import kernel
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.component import Component, Normals
from bayespop.model.likelihood import Counts
from bayespop.model.settings import JumpOff

_VARIANCE_KEPT = 0.97


def filtered_residuals(count: Array, expected: Array, settings: JumpOff) -> tuple[Array, Array]:
    """The log ratio of the true rate to the curve's by (year, age), given the years so far, and
    the covariance of the last year's.

    The log ratios start as a Gaussian process over age, and take a random walk with the same
    correlation. Counts are Poisson, and each year's update is made at its mode.
    """
    covariance = _prior_covariance(count.shape[-1], settings)
    step_covariance = covariance * (settings.yearly_change / settings.smooth_sd) ** 2

    residual = np.zeros(len(covariance))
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
    return np.array(residuals), covariance - step_covariance


def _prior_covariance(ages: int, settings: JumpOff) -> Array:
    apart = np.subtract.outer(np.arange(ages), np.arange(ages)) / settings.smooth_ages
    return settings.smooth_sd**2 * np.exp(-(apart**2) / 2) + settings.rough_sd**2 * np.eye(ages)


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
    # A crisis has its own pattern by age, which passes with it.
    usual = ~np.isin(used.years, component.crisis_years)
    count, expected = ((cells.T * usual).T for cells in (count, expected))
    section, covariance = component.settings.jump_off, np.empty((*curve.shape[1:], curve.shape[-1]))
    for sex in np.ndindex(curve.shape[1:-1]):
        at = (slice(None), *sex)
        residual[at], covariance[sex] = filtered_residuals(count[at], expected[at], section)
    constant = {"exposure": observed.exposure, "fitted_rate": curve, "residual": residual}
    coords = {dim: component.labels[dim] for dim in dims}
    variables = {name: (dims, values) for name, values in constant.items()}
    if section.uncertain:
        variables["residual_cov"] = ((*dims[1:], "other_age"), covariance)
    return {
        "observed_data": xr.Dataset({component.events: (dims, observed.value)}, coords),
        "constant_data": xr.Dataset(variables, coords),
    }


def carried_forward(fitted: BayesianComponent, years: Array) -> Array:
    """The factor on the curve in each of `years`: fading after the last fitted year."""
    residuals = fitted.constant_data["residual"].to_numpy()[fitted_rows(fitted.fitted_years, years)]
    ahead = np.maximum(years - fitted.fitted_years[-1], 0)
    fade = 0.5 ** (ahead / fitted.settings.jump_off.half_life)
    return np.exp(residuals * fade.reshape(-1, *[1] * (residuals.ndim - 1)))


def misfit_errors(fitted: Component, years: Array, innovations: Normals) -> Array:
    """The error in the logarithm of `carried_forward`, by (draw, year, ..., age).

    The misfit is uncertain in the last fitted year, and goes on changing as in the filter.
    """
    section, covariance = fitted.settings.jump_off, fitted.constant_data["residual_cov"].to_numpy()
    cells, last = covariance.shape[:-1], fitted.fitted_years[-1]
    sexes, ages = prod(cells[:-1]), cells[-1]
    modes, ahead = section.yearly_change * _modes(ages, section), np.maximum(years - last, 0)
    steps = innovations.normal("changes", last + 1 + np.arange(ahead[-1]), sexes, len(modes))
    first = innovations.once("misfit", sexes, ages, source="curves").swapaxes(0, 1)
    path = np.empty((len(steps), ahead[-1] + 1, sexes, ages), np.float32)
    path[:, 0] = (first @ np.linalg.cholesky(covariance).mT).swapaxes(0, 1)
    _fading_walk(path, steps, modes.astype(np.float32, "C"), 0.5 ** (1 / section.half_life))
    path = path.reshape(*path.shape[:2], *cells)
    return path[:, ahead[0] :] if np.diff(ahead).all() else path[:, ahead]


@kernel
def _fading_walk(path: Array, steps: Array, modes: Array, fade: float) -> None:
    """Fills `path` from its first year, with `steps` along the `modes`."""
    for draw, year, sex in np.ndindex(steps.shape[:3]):
        for age in range(path.shape[3]):
            path[draw, year + 1, sex, age] = np.float32(fade) * path[draw, year, sex, age]
        for mode in range(len(modes)):
            step = np.float32(steps[draw, year, sex, mode])
            for age in range(path.shape[3]):
                path[draw, year + 1, sex, age] += step * modes[mode, age]


@cache
def _modes(ages: int, settings: JumpOff) -> Array:
    """(mode, age): the leading factors of the smooth part's correlation."""
    smooth = settings.model_copy(update={"rough_sd": 0.0, "smooth_sd": 1.0})
    values, vectors = np.linalg.eigh(_prior_covariance(ages, smooth))
    kept = values.cumsum() > (1 - _VARIANCE_KEPT) * values.sum()
    # A symmetric function's eigenvectors have no natural sign.
    return ((vectors * np.sign(vectors[0]))[:, kept] * values[kept] ** 0.5).T
