"""From standard normal numbers to a Gaussian path whose precision matrix is banded.

With P = L L' and a vector h, the path is x = L'^-1 (L^-1 h + z): its mean is P^-1 h and its
covariance P^-1. P couples each year with p years on either side, so the map and its gradient
take time in proportion to the number of years. Neither PyTensor nor LAPACK differentiates a
banded Cholesky factor, hence these kernels.

Row i of L, in year t, is stored from column (t - p) k, in a row of width (p + 1) k.
"""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayespop.demography.grid import Array, Tensor

_KERNEL_VERSION = 1
"""Raise this on any change to a kernel: PyTensor's cache of compiled code cannot see into them."""

_kernel = numba.njit(cache=True, error_model="numpy")


@_kernel
def _origins(n: int, k: int, width: int) -> Array:
    return np.arange(n) // k * k + k - width


@_kernel
def _solve_lower(factor: Array, origin: Array, vector: Array) -> Array:
    result = vector.copy()
    for i in range(len(result)):
        total = result[i]
        for j in range(max(origin[i], 0), i):
            total -= factor[i, j - origin[i]] * result[j]
        result[i] = total / factor[i, i - origin[i]]
    return result


@_kernel
def _solve_upper(factor: Array, origin: Array, vector: Array) -> Array:
    result = vector.copy()
    for i in range(len(result) - 1, -1, -1):
        result[i] /= factor[i, i - origin[i]]
        for j in range(max(origin[i], 0), i):
            result[j] -= factor[i, j - origin[i]] * result[i]
    return result


@_kernel
def _colour(
    blocks: Array, start: Array, window: Array, linear: Array, noise: Array
) -> tuple[Array, Array, Array, Array]:
    n, k, width = len(noise), blocks.shape[1], len(window)
    origin = _origins(n, k, width)
    factor = np.zeros((n, width))
    for i in range(n):
        for j in range(i % k + 1):
            factor[i, width - k + j] = blocks[i // k, i % k, j]
    for i in range(width - k):
        for j in range(i + 1):
            factor[i, j - origin[i]] += start[i, j]
    for first in range(0, n - width + 1, k):
        for i in range(width):
            for j in range(i + 1):
                factor[first + i, first + j - origin[first + i]] += window[i, j]

    log_jacobian = 0.0
    for i in range(n):
        low = max(origin[i], 0)
        row = factor[i, low - origin[i] :]
        for j in range(i - low + 1):
            other = factor[low + j, low - origin[low + j] :]
            total = row[j]
            for m in range(j):
                total -= row[m] * other[m]
            row[j] = total / other[j] if low + j < i else np.sqrt(total)
        log_jacobian -= np.log(row[i - low])

    half = _solve_lower(factor, origin, linear)
    path = _solve_upper(factor, origin, half + noise)
    return path, np.asarray(log_jacobian), factor, half


@_kernel
def _colour_adjoint(
    blocks: Array, factor: Array, half: Array, path: Array, d_path: Array, d_log_jacobian: Array
) -> tuple[Array, Array, Array, Array]:
    """The steps of `_colour` in reverse, carrying derivatives."""
    n, width = factor.shape
    k = blocks.shape[1]
    origin = _origins(n, k, width)
    d_noise = _solve_lower(factor, origin, d_path)
    d_linear = _solve_upper(factor, origin, d_noise)
    d_factor = np.zeros((n, width))
    for i in range(n):
        for j in range(max(origin[i], 0), i + 1):
            d_factor[i, j - origin[i]] = -path[i] * d_noise[j] - d_linear[i] * half[j]
        d_factor[i, i - origin[i]] -= d_log_jacobian.item() / factor[i, i - origin[i]]

    for i in range(n - 1, -1, -1):
        low = max(origin[i], 0)
        row, d_row = factor[i, low - origin[i] :], d_factor[i, low - origin[i] :]
        for j in range(i - low, -1, -1):
            skip = low - origin[low + j]
            other, d_other = factor[low + j, skip:], d_factor[low + j, skip:]
            d_total = d_row[j] / other[j]
            if low + j < i:
                d_other[j] -= d_total * row[j]
            else:
                d_total /= 2
            d_row[j] = d_total
            for m in range(j):
                d_row[m] -= d_total * other[m]
                d_other[m] -= d_total * row[m]

    d_start, d_window = np.zeros((width - k, width - k)), np.zeros((width, width))
    for i in range(width - k):
        for j in range(i + 1):
            d_start[i, j] = d_factor[i, j - origin[i]]
    for first in range(0, n - width + 1, k):
        for i in range(width):
            for j in range(i + 1):
                d_window[i, j] += d_factor[first + i, first + j - origin[first + i]]
    return d_start, d_window, d_linear, d_noise


class _Kernel(Op):
    __props__ = ()
    kernel: Any
    output_ndims: tuple[int, ...]

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.output_ndims]
        return Apply(self, [pt.as_tensor(value).astype("float64") for value in inputs], outputs)

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list]) -> None:
        for slot, value in zip(outputs, self.kernel(*inputs), strict=True):
            slot[0] = value


class _ColourAdjoint(_Kernel):
    kernel = staticmethod(_colour_adjoint)
    output_ndims = (2, 2, 1, 1)


class _Colour(_Kernel):
    kernel = staticmethod(_colour)
    output_ndims = (1, 0, 2, 1)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        path, _, factor, half = outputs
        used = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs[:2], cotangents[:2], strict=True)
        ]
        gradients = _ColourAdjoint()(inputs[0], factor, half, path, *used)
        return [grad_not_implemented(self, 0, inputs[0]), *gradients]


@register_funcify_default_op_cache_key(_Colour)
def _compile_colour(op: Op, **_: Any) -> tuple[Any, int]:
    def colour(blocks: Array, start: Array, window: Array, linear: Array, noise: Array) -> Any:
        return _colour(blocks, start, window, linear, noise)

    return numba_njit(colour), _KERNEL_VERSION


@register_funcify_default_op_cache_key(_ColourAdjoint)
def _compile_adjoint(op: Op, **_: Any) -> tuple[Any, int]:
    def adjoint(blocks: Array, factor: Array, half: Array, x: Array, dx: Array, dj: Array) -> Any:
        return _colour_adjoint(blocks, factor, half, x, dx, dj)

    return numba_njit(adjoint), _KERNEL_VERSION


def colour(
    blocks: Tensor, start: Tensor, window: Tensor, linear: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor]:
    """The flat path x for z = `noise` and h = `linear`, and the log Jacobian of z to x.

    P is the sum of `blocks` (year, k, k) along its diagonal, of `start` (p k, p k) on the first
    p years, and of `window` ((p + 1) k, (p + 1) k) on every run of p + 1 years.
    """
    path, log_jacobian, _, _ = _Colour()(blocks, start, window, linear, noise)
    return path, log_jacobian


def whiten(blocks: Tensor, start: Tensor, window: Tensor, linear: Tensor, path: Tensor) -> Tensor:
    """The inverse of `colour`: z = L' x - L^-1 h, from the flat path x."""
    _, _, factor, half = _Colour()(blocks, start, window, linear, pt.zeros_like(path))
    years, k, _ = blocks.type.shape
    first = np.arange(years * k) // k * k + k - window.shape[0]
    # Columns before the first year hold zeros, so it does not matter where they are added.
    columns = pt.maximum(first[:, None] + pt.arange(window.shape[0]), 0)
    return pt.inc_subtensor((-half)[columns], factor * path[:, None])
