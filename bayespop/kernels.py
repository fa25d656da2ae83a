"""Compiling with Numba, cached under a name that changes whenever the compiled code would."""

import hashlib
import inspect
import numbers
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumType
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

helper = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For functions that only other kernels call. Without a Python wrapper they compile sooner."""


def cached(compiler: Callable[..., Any], function: Any) -> Any:
    """Numba itself sees a change only in the function's own file, and fails without a folder."""
    function.__qualname__ += f"_{fingerprint(function)}"
    try:
        if hasattr(probe := numba.njit(cache=True)(function), "stats"):  # Unless JIT is disabled.
            _remove_damaged(Path(probe.stats.cache_path))
        return compiler(cache=True, error_model="numpy")(function)
    except RuntimeError:
        return compiler(error_model="numpy")(function)


kernel = partial(cached, partial(numba.njit, nogil=True))


@cache
def _remove_damaged(folder: Path) -> None:
    """A crash or a full disk leaves cache files empty or cut short, and Numba then fails for good.

    A whole one ends with a full stop. Those that are removed are compiled anew.
    """
    for path in folder.glob("*.nb[ic]"):
        with suppress(OSError):
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 1, 0))
                whole = file.read() == b"."
            if not whole:
                path.unlink()


def fingerprint(function: Any) -> str:
    """Of the source of a function, and of the kernels and constants that it uses, at any depth."""
    return hashlib.sha256("".join(_parts(function, set())).encode()).hexdigest()[:12]


def _parts(value: Any, seen: set[int]) -> Iterator[str]:
    value = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
    if inspect.isfunction(value) and id(value) not in seen:
        seen.add(id(value))
        yield inspect.getsource(value)
        for name in value.__code__.co_names:
            yield from _parts(value.__globals__.get(name), seen)
    elif isinstance(value, np.ndarray):
        yield value.tobytes().hex()
    elif isinstance(value, numbers.Number | tuple | EnumType):
        yield repr(list(value) if isinstance(value, EnumType) else value)
