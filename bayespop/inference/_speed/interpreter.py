"""The compiled loop that runs a tape on one flat array of doubles.

An instruction is a row of `WIDTH` integers: its code, the addresses of its results and then of its
operands, and last its sizes. Every operand is contiguous, and truth values are 0 and 1.
"""

from enum import IntEnum, auto

import numpy as np

from bayespop.demography.grid import Array
from bayespop.inference._speed.simd import exp, log
from bayespop.kernels import helper, kernel
from bayespop.model.whitening.banded import unwhiten_adjoint_kernel, unwhiten_kernel

WIDTH = 17


class Code(IntEnum):
    COPY = auto()
    """Moves numbers along rows of `runs`: target, its step, source, its step, length."""
    ACCUMULATE = auto()
    """The same, adding to the target, one number after the other."""
    DOT = auto()
    UNWHITEN = auto()
    UNWHITEN_ADJOINT = auto()
    # The rest act element by element, on three operands of which they may ignore some.
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    EXPM1 = auto()
    POWER = auto()
    LESS = auto()
    EQUAL = auto()
    WHERE = auto()


# Unsigned indices spare the check for negative ones, which would keep loops from vectorising.
_index = np.uint64


@helper
def _elementwise(code: int, w: Array, out: int, a: int, b: int, c: int, n: int) -> None:
    if code == Code.MULTIPLY:
        for i in range(n):
            w[out + i] = w[a + i] * w[b + i]
    elif code == Code.ADD:
        for i in range(n):
            w[out + i] = w[a + i] + w[b + i]
    elif code == Code.SUBTRACT:
        for i in range(n):
            w[out + i] = w[a + i] - w[b + i]
    elif code == Code.DIVIDE:
        for i in range(n):
            w[out + i] = w[a + i] / w[b + i]
    elif code == Code.EXP:
        for i in range(n):
            w[out + i] = exp(w[a + i])
    elif code == Code.LOG:
        for i in range(n):
            w[out + i] = log(w[a + i])
    elif code == Code.LOG1P:
        for i in range(n):
            w[out + i] = np.log1p(w[a + i])
    elif code == Code.EXPM1:
        for i in range(n):
            w[out + i] = np.expm1(w[a + i])
    elif code == Code.POWER:
        for i in range(n):
            w[out + i] = w[a + i] ** w[b + i]
    elif code == Code.LESS:
        for i in range(n):
            w[out + i] = w[a + i] < w[b + i]
    elif code == Code.EQUAL:
        for i in range(n):
            w[out + i] = w[a + i] == w[b + i]
    else:
        for i in range(n):
            w[out + i] = w[b + i] if w[a + i] else w[c + i]


@helper
def _copy(w: Array, runs: Array, first: int, last: int) -> None:
    for row in range(first, last):
        out, a, n = _index(runs[row, 0]), _index(runs[row, 2]), _index(runs[row, 4])
        out_step, step = _index(runs[row, 1]), _index(runs[row, 3])
        if out_step == 1 and step == 1:
            for i in range(n):
                w[out + i] = w[a + i]
        elif out_step == 1 and step == 0:
            value = w[a]
            for i in range(n):
                w[out + i] = value
        else:
            for _ in range(n):
                w[out] = w[a]
                out, a = out + out_step, a + step


@helper
def _accumulate(w: Array, runs: Array, first: int, last: int) -> None:
    one, two, three, four = _index(1), _index(2), _index(3), _index(4)
    for row in range(first, last):
        out, a, n = _index(runs[row, 0]), _index(runs[row, 2]), _index(runs[row, 4])
        out_step, step = _index(runs[row, 1]), _index(runs[row, 3])
        if out_step == 1 and step == 1:
            for i in range(n):
                w[out + i] += w[a + i]
        elif out_step == 0 and step == 1:
            # Four sums, so that no addition waits for the one before it.
            p = q = r = s = 0.0
            for _ in range(n // four):
                p, q, r, s = p + w[a], q + w[a + one], r + w[a + two], s + w[a + three]
                a += four
            for i in range(n % four):
                p += w[a + i]
            w[out] += (p + q) + (r + s)
        else:
            for _ in range(n):
                w[out] += w[a]
                out, a = out + out_step, a + step


@helper
def _vector(w: Array, at: int, n: int) -> Array:
    return w[at : at + n]


@helper
def _matrix(w: Array, at: int, rows: int, columns: int) -> Array:
    return w[at : at + rows * columns].reshape(rows, columns)


@helper
def _put(w: Array, at: int, values: Array) -> None:
    for i in range(_index(len(values))):
        w[_index(at) + i] = values[i]


@helper
def _dot(w: Array, row: Array) -> None:
    out, a, b, m, k, n = row[1], row[2], row[3], row[4], row[5], row[6]
    if n == 1:
        np.dot(_matrix(w, a, m, k), _vector(w, b, k), _vector(w, out, m))
    else:
        np.dot(_matrix(w, a, m, k), _matrix(w, b, k, n), _matrix(w, out, m, n))


@helper
def _unwhiten(w: Array, row: Array) -> None:
    n, k, span, band = row[11], row[12], row[13], row[14]
    path, log_jacobian, factor, half = unwhiten_kernel(
        _vector(w, row[5], n * band).reshape(n // k, k, band),
        _matrix(w, row[6], span - k, span - k),
        _matrix(w, row[7], span, span),
        _vector(w, row[8], (n - span) // k + 1),
        _vector(w, row[9], n),
        _vector(w, row[10], n),
    )
    _put(w, row[1], path)
    w[row[2]] = log_jacobian.item()
    _put(w, row[3], factor.ravel())
    _put(w, row[4], half)


@helper
def _unwhiten_adjoint(w: Array, row: Array) -> None:
    n, width, span, windows = row[13], row[14], row[15], row[16]
    start, window, weights, linear, noise = unwhiten_adjoint_kernel(
        _matrix(w, row[6], span, span),
        _vector(w, row[7], windows),
        _matrix(w, row[8], n, width),
        _vector(w, row[9], n),
        _vector(w, row[10], n),
        _vector(w, row[11], n),
        np.asarray(w[row[12]]),
    )
    _put(w, row[1], start.ravel())
    _put(w, row[2], window.ravel())
    _put(w, row[3], weights)
    _put(w, row[4], linear)
    _put(w, row[5], noise)


@kernel
def interpret(tape: Array, runs: Array, w: Array) -> None:
    for i in range(len(tape)):
        code = tape[i, 0]
        if code >= Code.ADD:
            out, a, b = _index(tape[i, 1]), _index(tape[i, 2]), _index(tape[i, 3])
            _elementwise(code, w, out, a, b, _index(tape[i, 4]), _index(tape[i, 5]))
        elif code == Code.COPY:
            _copy(w, runs, tape[i, 1], tape[i, 2])
        elif code == Code.ACCUMULATE:
            _accumulate(w, runs, tape[i, 1], tape[i, 2])
        elif code == Code.DOT:
            _dot(w, tape[i])
        elif code == Code.UNWHITEN:
            _unwhiten(w, tape[i])
        else:
            _unwhiten_adjoint(w, tape[i])
