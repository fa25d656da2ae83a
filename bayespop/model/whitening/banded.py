"""From standard normal numbers to a Gaussian path whose precision matrix is banded.

With P = L L' and a vector h, the path is x = L'^-1 (L^-1 h + z): its mean is P^-1 h and its
covariance P^-1. P couples each year with p years on either side
(the lags, or the rest of a period), so the map and its gradient
take time in proportion to the number of years. Neither PyTensor nor LAPACK differentiates a
banded Cholesky factor, hence these kernels.

L is found year by year in a dense `front`: what is left of P on that year and the p after it. Only
its upper triangle is read. Column i of L is stored as a row of the same width, from its own year
on. Matrices are flat, and loops run over whole rows, which lets them use vector instructions. What
a year's rows do to the later years, which is most of the work, is a product of matrices.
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
    result, later = np.zeros(n + width), np.zeros(k)
    for first in range(n - k, -1, -k):
        np.dot(factor[first : first + k], result[first : first + width], later)
        for i in range(first + k - 1, first - 1, -1):
            total = vector[i] - later[i - first]
            # Backwards, so that only the last term waits for the row before.
            for j in range(k - 1, i - first, -1):
                total -= factor[_index(i), _index(j)] * result[_index(first + j)]
            result[i] = total / factor[i, i - first]
    return result[:n]


@helper
def _reaches(rows: Array, k: int, least: int) -> Array:
    """For each year, how many columns its k `rows` and the earlier ones fill. A period's first year
    reaches its last, and the later years less far."""
    reaches, reach = np.empty(len(rows) // k, np.int64), least
    for year in range(len(reaches)):
        reach = max(reach - k, least)
        for i in range(year * k, (year + 1) * k):
            for j in range(rows.shape[1] - 1, reach - 1, -1):
                if rows[i, j] != 0:
                    reach = (j // k + 1) * k
                    break
        reaches[year] = reach
    return reaches


@helper
def _corner(space: Array, rows: int, columns: int) -> Array:
    return space[: rows * columns].reshape(rows, columns)


@helper
def _later_columns(rows: Array, result: Array) -> None:
    k, rest = result.shape
    for i in range(_index(k)):
        for j in range(_index(rest)):
            result[i, j] = rows[i, _index(k) + j]


@helper
def _add_corner(front: Array, width: int, corner: Array, weight: float) -> None:
    size, flat = corner.shape[1], corner.ravel()
    for i in range(len(corner)):
        add_scaled(front, i * width, flat, i * size, size, weight)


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
    factor, reaches = flat.reshape(n, width), _reaches(blocks.reshape(n, -1), k, len(window))
    front, space = np.zeros(width * width), np.zeros((2, width * width))
    _add_corner(front, width, start, 1.0)
    for first in range(0, n, k):
        if first + len(window) <= n:
            _add_corner(front, width, window, weights[first // k])
        _add_corner(front, width, blocks[first // k], 1.0)
        scales, reach = 1.0, reaches[first // k]
        rest = reach - k
        later, taken = _corner(space[0], k, rest), _corner(space[1], rest, rest)
        for pivot in range(k):
            column, scale = (first + pivot) * width, 1 / np.sqrt(front[pivot * (width + 1)])
            scales *= scale
            for j in range(pivot):
                front[pivot * width + j] = 0.0
            add_scaled(flat, column, front, pivot * width, reach, scale)
            for i in range(pivot + 1, k):
                add_scaled(front, i * width, flat, column, reach, -flat[_index(column + i)])
        log_jacobian += np.log(scales)
        _later_columns(factor[first : first + k], later)
        np.dot(later.T, later, taken)
        for i in range(reach):
            row, origin, kept = _index(i * width), _index((i + k) * width + k), rest * (i < rest)
            for j in range(_index(kept)):
                front[row + j] = front[origin + j] - taken[_index(i), j]
            for j in range(_index(kept), _index(reach)):
                front[row + j] = 0.0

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
    d_front, d_window, space = (
        np.zeros(width * width),
        np.zeros(width * width),
        np.zeros((3, width * width)),
    )
    d_column, d_own, reaches = np.zeros(width), np.zeros((k, k)), _reaches(factor, k, span)
    for first in range(n - k, -1, -k):
        rest, d_flat = reaches[first // k] - k, space[0]
        later, d_later = _corner(space[1], k, rest), _corner(d_flat, k, rest)
        d_rest = _corner(space[2], rest, rest)
        for i in range(_index(rest)):
            for j in range(_index(rest)):
                d_rest[i, j] = d_front[i * _index(width) + j]
        # The year's entries with later years come first, as those within it depend on them.
        _later_columns(factor[first : first + k], later)
        np.dot(later, d_rest, d_later)
        for pivot in range(k - 1, -1, -1):
            row, at = first + pivot, pivot * rest
            add_scaled(d_flat, at, x, first + k, rest, d_noise[row])
            add_scaled(d_flat, at, d_h, first + k, rest, half[row])
            for i in range(pivot + 1, k):
                add_scaled(d_flat, at, d_flat, i * rest, rest, flat[_index(row * width + i)])
            inverse = -1 / factor[row, pivot]
            for j in range(_index(rest)):
                d_flat[_index(at) + j] *= inverse
        np.dot(later, d_later.T, d_own)
        for i in range(_index(rest)):
            at = (i + _index(k)) * _index(width)
            for j in range(_index(rest)):
                d_front[at + _index(k) + j] = d_rest[i, j]
            for j in range(_index(k)):
                d_front[at + j] = d_front[j * _index(width) + _index(k) + i] = d_later[j, i]
        for pivot in range(k - 1, -1, -1):
            row = first + pivot
            column, inverse = row * width, 1 / factor[row, pivot]
            for j in range(k):
                d_column[j] = -d_own[pivot, j] - d_noise[row] * x[first + j]
            add_scaled(d_column, 0, d_h, first, k, -half[row])
            for i in range(pivot + 1, k):
                d_front[_index(i * width + pivot)] = 0.0
                add_scaled(d_column, 0, d_front, i * width, k, -flat[_index(column + i)])
            d_diagonal = d_column[pivot] - d_log_jacobian.item() * inverse
            for j in range(pivot + 1, k):
                d_entry = d_column[_index(j)] * inverse
                d_front[_index(pivot * width + j)] = d_front[_index(j * width + pivot)] = d_entry
                d_diagonal -= d_entry * flat[_index(column + j)]
            d_front[pivot * (width + 1)] = d_diagonal * inverse
        if first + span <= n:
            d_column[:], weight = 0.0, weights[first // k]
            for i in range(_index(span)):
                for j in range(_index(span)):
                    d_window[i * _index(width) + j] += d_front[i * _index(width) + j] * weight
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
