"""From standard normal numbers to a Gaussian path whose precision matrix is banded.

With P = L L' and a vector h, the path is x = L'^-1 (L^-1 h + z): its mean is P^-1 h and its
covariance P^-1. P couples each year with p years on either side, so the map and its gradient
take time in proportion to the number of years. Neither PyTensor nor LAPACK differentiates a
banded Cholesky factor, hence these kernels.

L is found year by year in a dense `front`: what is left of P on that year and the p after it. Only
its upper triangle is read. Column i of L is stored as a row of the same width, from its own year
on. Loops run over whole rows and unsigned indices, which lets the compiler vectorise them.
"""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayespop.demography.grid import Array, Tensor

_KERNEL_VERSION = 2
"""Raise this on any change to a kernel: PyTensor's cache of compiled code cannot see into them."""

_kernel = numba.njit(cache=True, error_model="numpy")
_index = np.uint64


@_kernel
def _padded(vector: Array, width: int) -> Array:
    result = np.zeros(len(vector) + width)
    for i in range(len(vector)):
        result[i] = vector[i]
    return result


@_kernel
def _solve_lower(factor: Array, k: int, vector: Array) -> Array:
    n, width = factor.shape
    result = _padded(vector, width)
    for i in range(n):
        origin, solved = _index(i - i % k), result[i] / factor[i, i % k]
        for j in range(_index(width)):
            result[origin + j] -= factor[i, j] * solved
        result[i] = solved
    return result[:n]


@_kernel
def _solve_upper(factor: Array, k: int, vector: Array) -> Array:
    n, width = factor.shape
    result = _padded(vector, width)
    for i in range(n - 1, -1, -1):
        origin, total = _index(i - i % k), result[i]
        for j in range(_index(i % k + 1), _index(width)):
            total -= factor[i, j] * result[origin + j]
        result[i] = total / factor[i, i % k]
    return result[:n]


@_kernel
def _add(target: Array, source: Array, size: int) -> None:
    for i in range(size):
        for j in range(size):
            target[i, j] += source[i, j]


@_kernel
def _shift(front: Array, by: int, result: Array) -> None:
    """result[i, j] = front[i + by, j + by] where that exists, and else zero."""
    result[:] = 0.0
    source, target, size = _index(max(by, 0)), _index(max(-by, 0)), _index(len(front) - abs(by))
    for i in range(size):
        for j in range(size):
            result[target + i, target + j] = front[source + i, source + j]


@_kernel
def _colour(
    blocks: Array, start: Array, window: Array, linear: Array, noise: Array
) -> tuple[Array, Array, Array, Array]:
    n, k, width = len(noise), blocks.shape[1], len(window)
    factor, column, log_jacobian = np.zeros((n, width)), np.zeros(width), 0.0
    front, spare = np.zeros((width, width)), np.zeros((width, width))
    _add(front, start, width - k)
    for first in range(0, n, k):
        if first + width <= n:
            _add(front, window, width)
        _add(front, blocks[first // k], k)
        for pivot in range(k):
            scale = 1 / np.sqrt(front[pivot, pivot])
            log_jacobian += np.log(scale)
            for j in range(width):
                column[j] = front[pivot, j] * scale if j >= pivot else 0.0
                factor[first + pivot, j] = column[j]
            for i in range(_index(pivot + 1), _index(width)):
                weight = column[i]
                for j in range(width):
                    front[i, j] -= weight * column[j]
        _shift(front, k, spare)
        front, spare = spare, front

    half = _solve_lower(factor, k, linear)
    return _solve_upper(factor, k, half + noise), np.asarray(log_jacobian), factor, half


@_kernel
def _colour_adjoint(
    blocks: Array, factor: Array, half: Array, path: Array, d_path: Array, d_log_jacobian: Array
) -> tuple[Array, Array, Array, Array]:
    """The steps of `_colour` in reverse. `d_front` is the derivative plus its transpose."""
    (n, width), k = factor.shape, blocks.shape[1]
    d_noise = _solve_lower(factor, k, d_path)
    d_linear = _solve_upper(factor, k, d_noise)
    x, d_h = _padded(path, width), _padded(d_linear, width)
    d_front, spare = np.zeros((width, width)), np.zeros((width, width))
    d_window, d_column = np.zeros((width, width)), np.zeros(width)
    for first in range(n - k, -1, -k):
        _shift(d_front, -k, spare)
        d_front, spare, origin = spare, d_front, _index(first)
        for pivot in range(k - 1, -1, -1):
            row = first + pivot
            on_x, on_h, diagonal = d_noise[row], half[row], factor[row, pivot]
            for j in range(_index(width)):
                d_column[j] = -x[origin + j] * on_x - d_h[origin + j] * on_h
            for i in range(_index(pivot + 1), _index(width)):
                weight = factor[row, i]
                for j in range(width):
                    d_column[j] -= weight * d_front[i, j]
            d_diagonal = d_column[pivot] - d_log_jacobian.item() / diagonal
            for j in range(_index(pivot + 1), _index(width)):
                d_entry = d_column[j] / diagonal
                d_front[pivot, j] = d_front[j, pivot] = d_entry
                d_diagonal -= d_entry * factor[row, j]
            d_front[pivot, pivot] = d_diagonal / diagonal
        if first + width <= n:
            _add(d_window, d_front, width)
    return _upper(d_front, width - k), _upper(d_window, width), d_linear, d_noise


@_kernel
def _upper(doubled: Array, size: int) -> Array:
    """The upper triangular matrix that, with its transpose, gives the top left of `doubled`."""
    result = np.zeros((size, size))
    for i in range(size):
        for j in range(i, size):
            result[i, j] = doubled[i, j] / (1 + (i == j))
    return result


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
    first = np.arange(years * k) // k * k
    # Places past the last year hold zeros, so it does not matter what they multiply.
    places = pt.minimum(first[:, None] + pt.arange(window.shape[0]), years * k - 1)
    return (factor * path[places]).sum(axis=-1) - half
