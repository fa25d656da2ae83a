"""Random walks and AR(1) processes, estimated by least squares. NaN marks a year without data."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.dynamics.recursion import Dynamics, Recursion
from bayespop.model.priors import Dims, Values

_HIGHEST_PHI = 0.98
_LEAST_VARIANCE = 1e-12
"""So that a series that never moved still has a Cholesky factor."""

type Estimates = dict[str, tuple[Dims, Array]]


@dataclass(frozen=True)
class Estimated(Dynamics):
    """x(t) = intercept + phi x(t-1) + shock(t). A random walk adds x(t-1), and has phi = 0."""

    walk: bool

    parameters = ("phi", "intercept", "innovation_cov")

    def recursion(self, parameters: Values, xp: ModuleType = np) -> Recursion:
        phi = parameters["phi"]
        return Recursion(phi + self.walk * np.eye(phi.shape[-1]), parameters["intercept"])

    def covariance(self, parameters: Values) -> Array:
        return parameters["innovation_cov"]


def random_walk(values: Array, drift: bool) -> Estimates:
    """Of `values` (year, series)."""
    rows = _known(values)
    steps, years = np.diff(values[rows], axis=0), np.diff(rows)[:, None]
    intercept = steps.sum(axis=0) / years.sum() * drift
    shocks = (steps - intercept * years) / np.sqrt(years)
    covariance = shocks.T @ shocks / (len(shocks) - drift)
    return _estimates(values, np.zeros_like(covariance), intercept, covariance)


def autoregression(values: Array) -> Estimates:
    """Of `values` (year, 1), around their mean."""
    mean = values[_known(values)].mean(axis=0)
    pairs = np.hstack([values[:-1], values[1:]]) - mean
    before, after = pairs[_known(pairs)].T
    phi = np.clip(before @ after / (before @ before or 1.0), -_HIGHEST_PHI, _HIGHEST_PHI)
    variance = ((after - phi * before) ** 2).sum() / (len(after) - 2)
    return _estimates(values, np.full((1, 1), phi), (1 - phi) * mean, np.full((1, 1), variance))


def filled(values: Array) -> Array:
    """With straight lines through the years (the first axis) that have no data."""
    rows, everywhere = _known(values), np.arange(len(values))
    return np.apply_along_axis(lambda column: np.interp(everywhere, rows, column), 0, values[rows])


def as_fit(
    method: str,
    estimates: Estimates,
    coords: Mapping[str, Any],
    observed: Estimates,
    constant: Estimates,
) -> xr.DataTree:
    one_draw = {
        name: (("chain", "draw", *dims), values[None, None])
        for name, (dims, values) in estimates.items()
    }
    groups = {"posterior": one_draw, "observed_data": observed, "constant_data": constant}
    tree = xr.DataTree.from_dict({name: xr.Dataset(part, coords) for name, part in groups.items()})
    tree.attrs.update(method=method, converged=1, convergence_problems="")
    return tree


def _known(values: Array) -> Array:
    rows = np.flatnonzero(np.isfinite(values).reshape(len(values), -1).all(axis=1))
    if len(rows) < 3:
        raise InputError(
            f"A classical method needs at least 3 whole years in a row, and has {len(rows)}."
        )
    return rows


def _estimates(values: Array, phi: Array, intercept: Array, covariance: Array) -> Estimates:
    square = ("series", "other_series")
    return {
        "path": (("year", "series"), filled(values)),
        "phi": (square, phi),
        "intercept": (("series",), intercept),
        "innovation_cov": (square, covariance + _LEAST_VARIANCE * np.eye(len(phi))),
    }
