"""From standard normal numbers to a Gaussian path whose precision matrix is banded.

With P = L L' and a vector h, the path is x = L'^-1 (L^-1 h + z): its mean is P^-1 h and its
covariance P^-1. P couples each year with p years on either side
(the lags, or the rest of a period), so the map and its gradient
take time in proportion to the number of years. Neither PyTensor nor LAPACK differentiates a
banded Cholesky factor, hence these kernels.

L is found year by year in a dense `front`: what is left of P on that year and the p after it. Only
its upper triangle is read. Column i of L is stored as a row of the same width, from its own year
on. Matrices are flat, and loops run over whole rows, which lets them use vector instructions.
"""

from types import ModuleType

import numba
import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.kernels import helper, kernel

_index = np.uint64


@numba.njit(forceinline=True, fastmath={"contract"})
def add_scaled(target: Array, at: int, source: Array, origin: int, n: int, weight: float) -> None:
    for i in range(_index(n)):
        target[_index(at) + i] += weight * source[_index(origin) + i]


@helper
def _padded(vector: Array, width: int) -> Array:
    result = np.zeros(len(vector) + width)
    for i in range(len(vector)):
        result[i] = vector[i]
    return result


@helper
def _solve_lower(factor: Array, k: int, vector: Array) -> Array:
    n, width = factor.shape
    rest, result, flat = _padded(vector, width), np.zeros(n), factor.ravel()
    for first in range(0, n, k):
        for i in range(first, first + k):
            result[i] = rest[i] / factor[i, i - first]
            add_scaled(rest, first, flat, i * width, width, -result[i])
    return result


@helper
def _solve_upper(factor: Array, k: int, vector: Array) -> Array:
    n, width = factor.shape
    result = _padded(vector, width)
    for first in range(n - k, -1, -k):
        for i in range(first + k - 1, first - 1, -1):
            total = result[i]
            # Backwards, so that only the last term waits for the row before.
            for j in range(width - 1, i - first, -1):
                total -= factor[_index(i), _index(j)] * result[_index(first + j)]
            result[i] = total / factor[i, i - first]
    return result[:n]


@helper
def _add_corner(front: Array, width: int, corner: Array, weight: float) -> None:
    size, flat = corner.shape[1], corner.ravel()
    for i in range(len(corner)):
        add_scaled(front, i * width, flat, i * size, size, weight)


@helper
def _shift(front: Array, width: int, by: int, result: Array) -> None:
    """result[i, j] = front[i + by, j + by] where that exists, and else zero."""
    for i in range(len(result)):
        result[i] = 0.0
    source, target, size = max(by, 0) * (width + 1), max(-by, 0) * (width + 1), width - abs(by)
    for i in range(size):
        add_scaled(result, target + i * width, front, source + i * width, size, 1.0)


@helper
def _upper(doubled: Array, width: int, size: int) -> Array:
    """The upper triangular matrix that, with its transpose, gives the top left of `doubled`."""
    result = np.zeros((size, size))
    for i in range(size):
        for j in range(i, size):
            result[i, j] = doubled[i * width + j] / (1 + (i == j))
    return result


@kernel
def unwhiten_kernel(
    blocks: Array, start: Array, window: Array, weights: Array, linear: Array, noise: Array
) -> tuple[Array, Array, Array, Array]:
    n, k, width = len(noise), blocks.shape[1], max(len(window), blocks.shape[2])
    flat, log_jacobian = np.zeros(n * width), 0.0
    front, spare = np.zeros(width * width), np.zeros(width * width)
    _add_corner(front, width, start, 1.0)
    for first in range(0, n, k):
        if first + len(window) <= n:
            _add_corner(front, width, window, weights[first // k])
        _add_corner(front, width, blocks[first // k], 1.0)
        scales = 1.0
        for pivot in range(k):
            column, scale = (first + pivot) * width, 1 / np.sqrt(front[pivot * (width + 1)])
            scales *= scale
            for j in range(pivot):
                front[pivot * width + j] = 0.0
            add_scaled(flat, column, front, pivot * width, width, scale)
            for i in range(pivot + 1, width):
                weight = -flat[_index(column + i)]
                add_scaled(front, i * width + i, flat, column + i, width - i, weight)
        log_jacobian += np.log(scales)
        _shift(front, width, k, spare)
        front, spare = spare, front

    factor = flat.reshape(n, width)
    half = _solve_lower(factor, k, linear)
    shifted = _padded(noise, 0)
    add_scaled(shifted, 0, half, 0, n, 1.0)
    return _solve_upper(factor, k, shifted), np.asarray(log_jacobian), factor, half


@kernel
def unwhiten_adjoint_kernel(
    window: Array,
    weights: Array,
    factor: Array,
    half: Array,
    path: Array,
    d_path: Array,
    d_log_jacobian: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """The steps of `unwhiten_kernel` in reverse. `d_front` is the derivative plus its transpose."""
    (n, width), span = factor.shape, len(window)
    k, d_weights = (n - span) // (len(weights) - 1), np.zeros(len(weights))
    d_noise = _solve_lower(factor, k, d_path)
    d_linear = _solve_upper(factor, k, d_noise)
    x, d_h, flat = _padded(path, width), _padded(d_linear, width), factor.ravel()
    d_front, spare = np.zeros(width * width), np.zeros(width * width)
    d_window, d_column = np.zeros(width * width), np.zeros(width)
    for first in range(n - k, -1, -k):
        _shift(d_front, width, -k, spare)
        d_front, spare = spare, d_front
        for pivot in range(k - 1, -1, -1):
            row = first + pivot
            column, inverse = row * width, 1 / factor[row, pivot]
            for j in range(width):
                d_column[j] = 0.0
            add_scaled(d_column, 0, x, first, width, -d_noise[row])
            add_scaled(d_column, 0, d_h, first, width, -half[row])
            for i in range(width - 1, pivot, -1):
                add_scaled(d_column, 0, d_front, i * width, width, -flat[_index(column + i)])
            d_diagonal = d_column[pivot] - d_log_jacobian.item() * inverse
            for j in range(pivot + 1, width):
                d_entry = d_column[_index(j)] * inverse
                d_front[_index(pivot * width + j)] = d_front[_index(j * width + pivot)] = d_entry
                d_diagonal -= d_entry * flat[_index(column + j)]
            d_front[pivot * (width + 1)] = d_diagonal * inverse
        if first + span <= n:
            add_scaled(d_window, 0, d_front, 0, span * width, weights[first // k])
            d_column[:] = 0.0
            for i in range(_index(span)):
                for j in range(_index(span)):
                    d_column[j] += d_front[i * _index(width) + j] * window[i, j]
            d_weights[first // k] = d_column.sum() / 2
    d_start = _upper(d_front, width, span - k)
    return d_start, _upper(d_window, width, span), d_weights, d_linear, d_noise


def whitened(
    factor: Tensor, half: Tensor, path: Tensor, years: int, k: int, xp: ModuleType
) -> Tensor:
    """The inverse of `unwhiten_kernel`, from its last two results: z = L' x - L^-1 h."""
    first = np.arange(years * k) // k * k
    # Places past the last year hold zeros, so it does not matter what they multiply.
    places = xp.minimum(first[:, None] + xp.arange(factor.shape[1]), years * k - 1)
    return (factor * path[places]).sum(axis=-1) - half
