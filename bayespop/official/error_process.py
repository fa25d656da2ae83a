"""The scaled model of error through time and across ages (Alho and Spencer 1997, section 3.2).

An error X(t) is linear in independent standard normals: one, eta, that every year shares, and one
for each year. Its `loadings` on them, of shape (lead, 1 + lead), say all about it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array
from bayespop.simulation.innovations import Innovations


def scales_of(variances: Array, kappa: float) -> Array:
    """The S(t) with which X has these variances, which must not fall."""
    scales, total = np.empty(len(variances)), 0.0
    for lead, rise in enumerate(np.maximum(np.diff(variances, prepend=0), 0)):
        scales[lead] = np.sqrt((kappa * total) ** 2 + rise) - kappa * total
        total += scales[lead]
    return scales


def scaled_loadings(scales: Array, kappa: float) -> Array:
    """X(t) is the sum of S(s) (eta + delta(s)) up to t, with variances kappa and 1 - kappa."""
    own = np.tril(np.tile(scales, (len(scales), 1)))
    return np.column_stack([np.sqrt(kappa) * scales.cumsum(), np.sqrt(1 - kappa) * own])


def standard_deviations(loadings: Array) -> Array:
    return np.linalg.norm(loadings, axis=-1)


def autocorrelation(loadings: Array, lead: int) -> float:
    """Of X in the years `lead` - 1 and `lead`. Before the first year X is zero, and so is this."""
    pair = loadings[max(lead - 2, 0) : lead]
    sizes = standard_deviations(pair).prod()
    return min(float(pair[0] @ pair[1] / sizes), 1.0) if lead > 1 and sizes else 0.0


def switched_to_ar1(loadings: Array, lead: int) -> Array:
    """From `lead` on, X keeps the standard deviation and the autocorrelation that it has then."""
    result, kept = loadings.copy(), autocorrelation(loadings, lead)
    shock = standard_deviations(loadings[lead - 1]) * np.sqrt(1 - kept**2)
    for row in range(lead, len(result)):
        result[row] = kept * result[row - 1]
        result[row, row + 1] = shock
    return result


def ornstein_uhlenbeck_times(variances: Array, sd: float, kept: float) -> Array:
    """When a process from 0, with the limit `sd` and the autocorrelation `kept`, has them."""
    return np.log1p(-variances / sd**2) / (2 * np.log(kept))


def as_ornstein_uhlenbeck(loadings: Array, sd: float) -> Array:
    """The same variances while they are below `sd` squared, and then a slow approach to it."""
    variances = standard_deviations(loadings) ** 2
    lead = int((variances < sd**2).sum())
    kept = float(np.clip(autocorrelation(loadings, lead), 1e-9, 1 - 1e-9))
    times = ornstein_uhlenbeck_times(variances[:lead], sd, kept)
    steps = np.append(np.diff(times, prepend=0).clip(0), np.ones(len(loadings) - lead))
    result, row = np.zeros_like(loadings), np.zeros(loadings.shape[1])
    for year, part in enumerate(kept**steps):
        result[year] = part * row
        result[year, year + 1] = sd * np.sqrt(1 - part**2)
        row = result[year]
    return result


def correlations(size: int, correlation: float, form: str = "constant") -> Array:
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    return float(correlation) ** (apart if form == "ar1" else np.minimum(apart, 1))


@dataclass(frozen=True)
class Process:
    """Errors in cells such as (sex, age), with one correlation matrix for each axis of them."""

    name: str
    loadings: Array
    """(year, ..., shock). Any middle axes broadcast against the first axes of the cells."""
    correlations: Sequence[Array]
    by_age: Array

    def errors(self, innovations: Innovations) -> Array:
        """(draw, year, *cells)."""
        cells = [len(matrix) for matrix in self.correlations]
        roots, shocks = [_root(matrix) for matrix in self.correlations], self.loadings.shape[-1]
        noise = innovations.normal(self.name, np.arange(shocks), *cells[:-1], roots[-1].shape[1])
        for axis, root in enumerate(roots[:-1], start=2):
            mixed = np.tensordot(noise.take(range(root.shape[1]), axis), root, (axis, 1))
            noise = np.moveaxis(mixed, -1, axis)
        if self.loadings.ndim == 2:
            errors = _through_time(self.loadings, noise)
        else:
            parts = zip(np.moveaxis(self.loadings, 1, 0), np.moveaxis(noise, 2, 0), strict=True)
            errors = np.stack([_through_time(*part) for part in parts], axis=2)
        return np.tensordot(errors, roots[-1].T * self.by_age, 1)


def _through_time(loadings: Array, noise: Array) -> Array:
    flat = loadings @ noise.reshape(*noise.shape[:2], -1)
    return flat.reshape(len(noise), len(loadings), *noise.shape[2:])


def _root(matrix: Array) -> Array:
    """A factor with as many columns as the matrix has rank."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        # The correlation is 1 or -1, so that the first element decides the others.
        return matrix[:, :1]
