"""Proper scores and calibration of draws against outcomes (Gneiting and Raftery 2007)."""

import numpy as np

from bayespop.demography.grid import Array
from bayespop.results.statistics import quantile, ratio

LEVELS = (80, 95)


def crps(draws: Array, outcome: Array) -> Array:
    """E|X - y| - E|X - X'| / 2, without bias for any number of draws (the last axis) above 1."""
    ordered, n = np.sort(draws), np.isfinite(draws).sum(axis=-1)
    weights = 2 * np.arange(draws.shape[-1]) + 1 - n[..., None]
    error = ratio(np.nansum(np.abs(draws - outcome[..., None]), axis=-1), n) + 0 * outcome
    return error - ratio(np.nansum(ordered * weights, axis=-1), n * (n - 1))


def interval(draws: Array, level: float) -> Array:
    """The lower and the upper end, on the first axis."""
    ordered = np.sort(draws)
    return np.stack([quantile(ordered, 0.5 + sign * level / 200) for sign in (-1, 1)])


def scores(draws: Array, outcome: Array) -> dict[str, Array]:
    """Of `draws` (..., draw). All are NaN where the outcome is. NaN draws are left out."""
    unknown = outcome * 0
    below, equal = (draws < outcome[..., None]), (draws == outcome[..., None])
    found = {
        "crps": crps(draws, outcome),
        "error": quantile(np.sort(draws), 0.5) - outcome,
        "pit": ratio((below + equal / 2).sum(axis=-1), np.isfinite(draws).sum(axis=-1)) + unknown,
    }
    for level in LEVELS:
        lower, upper = interval(draws, level)
        miss = np.maximum(lower - outcome, 0) + np.maximum(outcome - upper, 0)
        found[f"interval_score_{level}"] = upper - lower + miss * 200 / (100 - level)
        found[f"coverage_{level}"] = (miss == 0) + unknown
    return found
