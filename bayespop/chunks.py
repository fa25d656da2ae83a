"""Working through the draws a few at a time, on all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bayespop.demography.grid import Array

CHUNK = 100
"""Draws worked at a time, so that one year's arrays over sexes and ages stay in the cache."""
_MOST_THREADS = 16
"""More would only wait for Python's lock, and each holds a chunk in memory."""
_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_shared_out = ContextVar("shared_out", default=False)
_blas_lock, _blas_limits = Lock(), list[Any]()


def cores() -> int:
    """Those that this process may use, within any container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Dask knows this too, but takes longer to import than a query takes.
    with suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        return max(min(count or 1, -(-quota // period)), 1)
    return count or 1


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (only the libraries that are loaded can be limited)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are small: more threads would only spin, take cores from the work, and make the
    last digits depend on the number of cores. The limit is the whole process's, so it lasts until
    the last thread leaves."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


def draws_at_a_time(years: int) -> int:
    """`CHUNK`, or fewer where arrays over so many years would take much memory."""
    return min(CHUNK, max(80 * CHUNK // years, 10))


def chunks(draws: int, size: int = CHUNK) -> list[slice]:
    return [slice(first, min(first + size, draws)) for first in range(0, draws, size)]


def side_by_side[T, R](function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map` in threads, which run only a little ahead of the caller. Within one, plain `map`."""
    if _shared_out.get():
        yield from map(function, items)
        return

    def work(item: T) -> R:
        _shared_out.set(True)
        return function(item)

    threads, waiting = min(cores(), _MOST_THREADS), deque[Future[R]]()
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        for item in items:
            # The context carries NumPy's handling of errors.
            waiting.append(pool.submit(copy_context().run, work, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def in_chunks(function: Callable[[slice], Array], draws: int, size: int = CHUNK) -> Array:
    """The results end to end."""
    parts = chunks(draws, size)
    for at, part in zip(parts, side_by_side(function, parts), strict=True):
        if not at.start:
            whole = np.empty((draws, *part.shape[1:]), part.dtype)
        whole[at] = part
    return whole
