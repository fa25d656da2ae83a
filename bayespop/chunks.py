"""Working through the draws a few at a time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayespop.demography.grid import Array

CHUNK = 50
"""Draws worked at a time, so that arrays over years, sexes and ages stay in the cache."""


def chunks(draws: int, size: int = CHUNK) -> list[slice]:
    return [slice(first, min(first + size, draws)) for first in range(0, draws, size)]


def in_chunks(
    function: Callable[[slice], Array], draws: int, size: int = CHUNK, threaded: bool = False
) -> Array:
    """The results end to end. `threaded` works two chunks at a time."""
    first, *others = chunks(draws, size)
    part = function(first)
    whole = np.empty((draws, *part.shape[1:]), part.dtype)
    whole[first] = part

    def fill(at: slice) -> None:
        whole[at] = function(at)

    with ThreadPoolExecutor(2) as pool:
        list((pool.map if threaded else map)(fill, others))
    return whole
