"""The fitted paths as they would have been under other values of the time-series parameters."""

import numpy as np

from bayespop.demography.grid import Array
from bayespop.model.dynamics.recursion import PathPrior
from bayespop.model.whitening.banded import unwhiten_kernel, whitened


def under_other_parameters(
    path: Array, information: Array, linear: Array, before: PathPrior, after: PathPrior
) -> Array:
    """Whiten each `path` (sample, year, k) under its prior `before`, and unwhiten it under `after`.

    The log likelihood is linear' x - x' information x / 2, with `linear` shaped as `path`.
    """
    samples, years, k = path.shape
    lags = before.step.shape[-1] // k - 1

    def gaussians(prior: PathPrior) -> zip:
        *precision, own = prior.normal_equations(years, k, lags)
        each = (
            np.broadcast_to(part, (samples, *part.shape[-ndim:])).copy()
            for part, ndim in zip(precision, (2, 2, 1), strict=True)
        )
        return zip(*each, (linear + own).reshape(samples, -1), strict=True)

    moved, zero = np.empty((samples, years * k)), np.zeros(years * k)
    for i, (old, new) in enumerate(zip(gaussians(before), gaussians(after), strict=True)):
        _, _, factor, half = unwhiten_kernel(information, *old, zero)
        residuals = whitened(factor, half, path[i].ravel(), years, k, np)
        moved[i] = unwhiten_kernel(information, *new, residuals)[0]
    return moved.reshape(path.shape)
