"""Compiling with Numba, cached under a name that changes whenever the compiled code would."""

import hashlib
import inspect
import numbers
from collections.abc import Callable, Iterator
from enum import EnumType
from functools import partial
from typing import Any

import numba
import numpy as np

helper = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For functions that only other kernels call. Without a Python wrapper they compile sooner."""


def cached(compiler: Callable[..., Any], function: Any) -> Any:
    """Numba itself sees a change only in the function's own file, and fails without a folder."""
    function.__qualname__ += f"_{fingerprint(function)}"
    try:
        return compiler(cache=True, error_model="numpy")(function)
    except RuntimeError:
        return compiler(error_model="numpy")(function)


kernel = partial(cached, partial(numba.njit, nogil=True))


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
