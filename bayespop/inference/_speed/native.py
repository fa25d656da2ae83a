"""A tape as the C function that nutpie calls, so that no chain ever waits for Python's lock.

All that a chain needs lies in one buffer, whose first integers say where each part starts.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numba import types

from bayespop.demography.grid import Array
from bayespop.inference._speed.density import TapedDensity
from bayespop.inference._speed.interpreter import WIDTH, interpret
from bayespop.inference._speed.tape import LINE, aligned
from bayespop.inference.metric import Metric
from bayespop.kernels import cached

_DOUBLES = types.CPointer(types.double)
_HEADER = 2 * LINE
_NOT_FINITE = 3
"""nutpie takes a positive status for a divergence."""


@partial(
    cached,
    partial(numba.cfunc, types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)),
)
def _log_density(size: Any, position: Any, gradient: Any, logp: Any, buffer: Any) -> int:
    at, n = numba.carray(buffer, _HEADER, np.int64), np.int64(size)
    whole, real = numba.carray(buffer, at[8], np.int64), numba.carray(buffer, at[8], np.float64)
    memory, mode, scale = real[at[0] : at[1]], real[at[3] : at[4]], real[at[4] : at[5]]
    rank = at[7] - at[6]
    directions, stretch = real[at[5] : at[6]].reshape(rank, n), real[at[6] : at[7]]
    z, slope, work = numba.carray(position, n), numba.carray(gradient, n), np.empty(rank)
    point, result = memory[at[9] : at[9] + n], memory[at[10] : at[10] + n + 1]

    def correction(vector: Array, out: Array) -> None:
        np.dot(directions, vector, work)
        for i in range(rank):
            work[i] *= stretch[i]
        np.dot(work, directions, out)

    correction(z, point)
    for i in range(n):
        point[i] = mode[i] + scale[i] * (z[i] + point[i])
    instructions, runs = whole[at[1] : at[2]], whole[at[2] : at[3]]
    interpret(instructions.reshape(-1, WIDTH), runs.reshape(-1, 5), memory)
    for i in range(n):
        point[i] = scale[i] * result[i + 1]
    correction(point, slope)
    logp[0] = total = result[0]
    for i in range(n):
        slope[i] += point[i]
        total += slope[i]
    return 0 if np.isfinite(total) else _NOT_FINITE


@partial(
    cached,
    partial(
        numba.cfunc, types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
    ),
)
def _identity(size: Any, _: Any, position: Any, result: Any, buffer: Any) -> int:
    for i in range(size):
        result[i] = position[i]
    return 0


def nutpie_model(density: TapedDensity, metric: Metric, start: Callable[[int], Array]) -> Any:
    """For one chain, which draws `z`: the point in the coordinates of `metric`."""
    from nutpie.compile_pymc import CompiledPyMCModel

    tape, n = density.log_density, len(metric.mode)
    parts = [tape.memory, tape.instructions, tape.runs, *metric]
    ends = _HEADER + np.cumsum([0, *(part.size for part in parts)])
    buffer = aligned(ends[-1])
    buffer.view(np.int64)[:11] = *ends, ends[-1], tape.places[0, 0], tape.places[2, 0]
    for part, first in zip(parts, ends, strict=False):
        buffer.view(part.dtype)[first : first + part.size] = part.ravel()
    tape.load(density.data, buffer[ends[0] : ends[1]])
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=_log_density,
        compiled_expand_func=_identity,
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=buffer,
        n_expanded=n,
        shape_info=(["z"], None, [(n,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=n,
        _shapes={"z": (n,)},
        _coords={},
    )
