"""Working through the draws a few at a time."""

from collections.abc import Callable

import numpy as np

from bayespop.demography.grid import Array

CHUNK = 50
"""Draws worked at a time, so that arrays over years, sexes and ages stay in the cache."""


def chunks(draws: int, size: int = CHUNK) -> list[slice]:
    return [slice(first, min(first + size, draws)) for first in range(0, draws, size)]


def in_chunks(function: Callable[[slice], Array], draws: int, size: int = CHUNK) -> Array:
    return np.concatenate([function(chunk) for chunk in chunks(draws, size)])
