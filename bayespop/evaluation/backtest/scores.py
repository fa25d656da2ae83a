"""Proper scores and calibration of draws against outcomes (Gneiting and Raftery 2007)."""

import numpy as np

from bayespop.demography.grid import Array

LEVELS = (80, 95)


def crps(draws: Array, outcome: Array) -> Array:
    """E|X - y| - E|X - X'| / 2, without bias for any number of draws (the last axis) above 1."""
    n = draws.shape[-1]
    weights = (2 * np.arange(n) + 1 - n) / (n * (n - 1))
    return np.abs(draws - outcome[..., None]).mean(axis=-1) - np.sort(draws) @ weights


def interval(draws: Array, level: float) -> Array:
    """The lower and the upper end, on the first axis."""
    return np.quantile(draws, [0.5 - level / 200, 0.5 + level / 200], axis=-1)


def scores(draws: Array, outcome: Array) -> dict[str, Array]:
    """Of `draws` (..., draw). All are NaN where the outcome is."""
    unknown = outcome * 0
    below, equal = (draws < outcome[..., None]), (draws == outcome[..., None])
    found = {
        "crps": crps(draws, outcome),
        "error": np.median(draws, axis=-1) - outcome,
        "pit": below.mean(axis=-1) + equal.mean(axis=-1) / 2 + unknown,
    }
    for level in LEVELS:
        lower, upper = interval(draws, level)
        miss = np.maximum(lower - outcome, 0) + np.maximum(outcome - upper, 0)
        found[f"interval_score_{level}"] = upper - lower + miss * 200 / (100 - level)
        found[f"coverage_{level}"] = (miss == 0) + unknown
    return found
