"""What each PyTensor operation becomes on a tape."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor import scalar
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor import basic, elemwise, math, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.sharedvar import TensorSharedVariable

from bayespop.demography.grid import Tensor
from bayespop.inference._speed.interpreter import Code
from bayespop.inference._speed.recorder import Recorder, Unknown, Value
from bayespop.inference._speed.recorder import Shape as Shape_
from bayespop.inference._speed.tape import Tape
from bayespop.model.graph.ops import Unwhiten, UnwhitenAdjoint

_REARRANGING = (
    elemwise.DimShuffle,
    Reshape,
    SpecifyShape,
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
    basic.ExtractDiag,
    basic.Split,
)
_ONE_CODE = {
    scalar.Sub: Code.SUBTRACT,
    scalar.TrueDiv: Code.DIVIDE,
    scalar.Exp: Code.EXP,
    scalar.Log: Code.LOG,
    scalar.Log1p: Code.LOG1P,
    scalar.Expm1: Code.EXPM1,
    scalar.Pow: Code.POWER,
    scalar.LT: Code.LESS,
    scalar.EQ: Code.EQUAL,
    scalar.Switch: Code.WHERE,
}
_ZERO, _ONE = np.array(0.0), np.array(1.0)


class UnsupportedError(NotImplementedError):
    """The graph has an operation that no instruction covers."""


def record(
    arguments: Mapping[Tensor, Shape_], data: Mapping[Tensor, Shape_], results: Sequence[Tensor]
) -> tuple[Tape, list[Shape_]]:
    """The tape from `arguments` and `data` to `results`, each laid end to end, and their shapes."""
    tape = Recorder(*(sum(map(prod, shapes.values())) for shapes in (arguments, data)))
    values: dict[Tensor, Value] = {}
    for flat, shapes in ((tape.argument, arguments), (tape.data, data)):
        parts = np.split(flat.at, np.cumsum([prod(shape) for shape in shapes.values()], dtype=int))
        values |= {v: Unknown(at.reshape(shapes[v])) for v, at in zip(shapes, parts, strict=False)}
    found = _evaluate(tape, values, results)
    return tape.finish(found), [np.shape(getattr(value, "at", value)) for value in found]


def _evaluate(
    tape: Recorder, values: dict[Tensor, Value], results: Sequence[Tensor]
) -> list[Value]:
    def value_of(variable: Tensor) -> Value:
        if variable in values:
            return values[variable]
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, TensorSharedVariable):
            return variable.get_value(borrow=True)
        raise UnsupportedError(variable)

    for node in toposort(results):
        inputs = [value_of(variable) for variable in node.inputs]
        if isinstance(node.op, OpFromGraph):
            inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
            outputs = _evaluate(tape, inner, node.op.inner_outputs)
        elif any(isinstance(value, Unknown) for value in inputs):
            outputs = list(_lower(tape, node, inputs))
        else:
            outputs = _perform(node, inputs)
        values.update(zip(node.outputs, outputs, strict=True))
    return [value_of(variable) for variable in results]


def _perform(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    slots: list[list] = [[None] for _ in node.outputs]
    try:
        with np.errstate(all="ignore"):
            node.op.perform(node, list(inputs), slots)
    except NotImplementedError:
        raise UnsupportedError(node.op) from None
    return [slot[0] for slot in slots]


def _known(node: Apply, values: Sequence[Value]) -> list[Any]:
    """Indices and shapes may not depend on the argument."""
    if any(isinstance(value, Unknown) for value in values):
        raise UnsupportedError(node.op)
    return list(values)


def _lower(tape: Recorder, node: Apply, inputs: list[Any]) -> Sequence[Value]:
    op, (first, *others) = node.op, inputs
    if isinstance(op, _REARRANGING):
        parts = _perform(node, [tape.addresses(first), *_known(node, others)])
        return [Unknown(np.asarray(part)) for part in parts]
    match op:
        case Shape() | Shape_i():
            return _perform(node, [first.at])
        case basic.TensorFromScalar() | basic.ScalarFromTensor() | TypeCastingOp():
            return [first]
        case basic.Alloc():
            return [_broadcast(tape, first, _known(node, others))]
        case basic.MakeVector():
            return [Unknown(np.array([tape.addresses(value) for value in inputs]))]
        case basic.Join():
            return [Unknown(np.concatenate([tape.addresses(v) for v in inputs], axis=op.axis))]
        case subtensor.IncSubtensor() | subtensor.AdvancedIncSubtensor():
            return [_update(tape, node, first, others[0], _known(node, others[1:]))]
        case elemwise.Elemwise():
            return [_elementwise(tape, op.scalar_op, node, inputs)]
        case scalar.ScalarOp():
            return [_elementwise(tape, op, node, inputs)]
        case math.Sum():
            return [_sum(tape, first, op.axis)]
        case CumOp(mode="add"):
            return [tape.running_sums(first, op.axis)]
        case math.All() | math.Any():
            wanted = isinstance(op, math.Any)
            zeros = tape.elementwise(Code.EQUAL, first, _ZERO)
            count = _sum(tape, _not(tape, zeros) if wanted else zeros, op.axis)
            return [tape.elementwise(Code.LESS if wanted else Code.EQUAL, _ZERO, count)]
        case math.Dot() | Blockwise(core_op=math.Dot()):
            return [_dot(tape, first, others[0])]
        case Unwhiten():
            (years, k, band), span = first.shape, inputs[2].shape[0]
            shapes = [(n := years * k,), (), (n, max(span, band)), (n,)]
            return tape.call(Code.UNWHITEN, shapes, inputs, (n, k, span, band))
        case UnwhitenAdjoint():
            (span, _), (windows,), (n, width) = (value.shape for value in inputs[:3])
            lagged = span - (n - span) // (windows - 1)
            shapes = [(lagged, lagged), (span, span), (windows,), (n,), (n,)]
            return tape.call(Code.UNWHITEN_ADJOINT, shapes, inputs, (n, width, span, windows))
    raise UnsupportedError(op)


def _update(tape: Recorder, node: Apply, whole: Value, part: Value, indices: list) -> Value:
    """Set or add to some elements."""
    index = tuple(subtensor.indices_from_subtensor(indices, node.op.idx_list))
    at = tape.addresses(whole).copy()
    if node.op.set_instead_of_inc:
        at[index] = tape.addresses(part)
        return Unknown(at)
    if getattr(node.op, "ignore_duplicates", False):
        at[index] = tape.elementwise(Code.ADD, Unknown(np.asarray(at[index])), part).at
        return Unknown(at)
    return tape.accumulate(whole, np.asarray(np.arange(at.size).reshape(at.shape)[index]), part)


def _sum(tape: Recorder, terms: Unknown, axis: tuple[int, ...] | None) -> Unknown:
    totals = np.zeros(terms.shape).sum(axis, keepdims=True)
    places = np.broadcast_to(np.arange(totals.size).reshape(totals.shape), terms.shape)
    if totals.size == places.size:
        return Unknown(terms.at.squeeze(axis))
    return tape.accumulate(totals.squeeze(axis), places, terms)


def _dot(tape: Recorder, left: Value, right: Value) -> Unknown:
    """Of matrices, or of stacks of them."""
    if len(left.shape) == len(right.shape) == 2 and 0 not in left.shape + right.shape:
        (m, k), (_, n) = left.shape, right.shape
        return tape.call(Code.DOT, [(m, n)], [left, right], (m, k, n))[0]
    rows, columns = tape.addresses(left)[..., None], tape.addresses(right)[..., None, :, :]
    return _sum(tape, tape.elementwise(Code.MULTIPLY, Unknown(rows), Unknown(columns)), (-2,))


def _broadcast(tape: Recorder, value: Value, shape: Sequence[int]) -> Unknown:
    return Unknown(np.broadcast_to(tape.addresses(value), shape))


def _not(tape: Recorder, truth: Value) -> Unknown:
    return tape.elementwise(Code.SUBTRACT, _ONE, truth)


def _log_gamma(tape: Recorder, x: Unknown, derivative: bool) -> Value:
    """Of positive numbers: Stirling's series at x + 10, and the recurrence back to x."""
    near = pt.tensor(shape=x.shape)
    far, square = near + 10, (near + 10) ** 2
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / 1680 / square) / square) / square) / far
    whole = (far - 0.5) * pt.log(far) - far + np.log(2 * np.pi) / 2 + series
    whole -= pt.log(near[..., None] + np.arange(10.0)).sum(axis=-1)
    return _evaluate(tape, {near: x}, [pt.grad(whole.sum(), near) if derivative else whole])[0]


def _elementwise(tape: Recorder, op: Any, node: Apply, inputs: list[Any]) -> Value:
    do: Callable[..., Unknown] = tape.elementwise
    x, y, kind = inputs[0], inputs[-1], node.outputs[0].type.dtype
    logical = all(variable.type.dtype == "bool" for variable in node.inputs)
    if isinstance(op, scalar.Pow) and not isinstance(y, Unknown) and np.unique(y).size == 1:
        power, whole = np.ravel(y)[0], np.broadcast_shapes(x.shape, y.shape)
        if power in (1, 2):
            return _broadcast(tape, do(Code.MULTIPLY, x, x) if power == 2 else x, whole)
    if type(op) in _ONE_CODE:
        return do(_ONE_CODE[type(op)], *inputs)
    match op:
        case scalar.Add() | scalar.Mul() if kind != "bool":
            # The small ones are combined before they are broadcast.
            code = Code.ADD if isinstance(op, scalar.Add) else Code.MULTIPLY
            return reduce(partial(do, code), sorted(inputs, key=lambda value: prod(value.shape)))
        case scalar.Neg():
            return do(Code.MULTIPLY, x, -_ONE)
        case scalar.Sqr():
            return do(Code.MULTIPLY, x, x)
        case scalar.Sqrt():
            return do(Code.POWER, x, _ONE / 2)
        case scalar.Reciprocal():
            return do(Code.DIVIDE, _ONE, x)
        case scalar.Sigmoid():
            falling = do(Code.EXP, do(Code.MULTIPLY, x, -_ONE))
            return do(Code.DIVIDE, _ONE, do(Code.ADD, _ONE, falling))
        case scalar.Softplus():
            return do(Code.WHERE, do(Code.LESS, x, 40 * _ONE), do(Code.LOG1P, do(Code.EXP, x)), x)
        case scalar.Maximum() | scalar.Minimum() if len(inputs) == 2:
            pair = (x, y) if isinstance(op, scalar.Maximum) else (y, x)
            unless_nan = do(Code.WHERE, do(Code.EQUAL, y, y), x, y)
            return do(Code.WHERE, do(Code.LESS, *pair), y, unless_nan)
        case scalar.Abs() | scalar.Sign():
            sign = do(Code.SUBTRACT, do(Code.LESS, _ZERO, x), do(Code.LESS, x, _ZERO))
            return do(Code.MULTIPLY, sign, x) if isinstance(op, scalar.Abs) else sign
        case scalar.GammaLn() | scalar.Psi():
            return _log_gamma(tape, x, derivative=isinstance(op, scalar.Psi))
        case scalar.GT():
            return do(Code.LESS, y, x)
        case scalar.LE() | scalar.GE():
            low, high = (x, y) if isinstance(op, scalar.LE) else (y, x)
            return do(Code.ADD, do(Code.LESS, low, high), do(Code.EQUAL, low, high))
        case scalar.NEQ():
            return _not(tape, do(Code.EQUAL, x, y))
        case scalar.AND() | scalar.Mul() if logical:
            return reduce(partial(do, Code.MULTIPLY), inputs)
        case scalar.Invert() if logical:
            return _not(tape, x)
        case scalar.Identity() | scalar.Cast() if kind == "float64" or logical:
            return x
        case scalar.Second():
            return _broadcast(tape, y, np.broadcast_shapes(x.shape, y.shape))
    raise UnsupportedError(op)
