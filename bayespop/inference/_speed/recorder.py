"""Recording instructions on arrays of addresses, and laying them out in as little memory as fits.

An array that is not known until the tape runs is held as the addresses of its elements. Slicing,
reshaping and broadcasting it then cost nothing, until an instruction needs it contiguous.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from bayespop.demography.grid import Array
from bayespop.inference._speed.interpreter import WIDTH, Code
from bayespop.inference._speed.tape import LINE, Tape

type Shape = tuple[int, ...]

_BLOCK = 2**32
"""While recording, an address is the number of its block times this, plus its place in it."""
_SMALL = 1024
"""A constant up to this size is stored broadcast."""


@dataclass(frozen=True, eq=False)
class Unknown:
    at: Array

    @property
    def shape(self) -> Shape:
        return self.at.shape


type Value = Array | Unknown


@dataclass(frozen=True)
class _Instruction:
    code: Code
    results: Sequence[Array]
    operands: Sequence[Array]
    sizes: Sequence[int] = ()


class Recorder:
    def __init__(self, argument_size: int, data_size: int = 0) -> None:
        self._sizes: list[int] = []
        self._instructions: list[_Instruction] = []
        self._constants: dict[bytes, Array] = {}
        self._made: dict[tuple, Array] = {}
        self.argument = Unknown(self._block((argument_size,)))
        # One number more, so that the block has an address even without data.
        self.data = Unknown(self._block((data_size + 1,)))

    def addresses(self, value: Value) -> Array:
        if isinstance(value, Unknown):
            return value.at
        key = np.asarray(value, dtype=float).tobytes()
        if key not in self._constants:
            self._constants[key] = self._block((np.size(value),))
        return self._constants[key].reshape(np.shape(value))

    def elementwise(self, code: Code, *operands: Value) -> Unknown:
        shape = np.broadcast_shapes(*(_shape(value) for value in operands))
        packed = [self._contiguous(value, shape) for value in operands]
        key = (code, prod(shape), *(int(at.flat[0]) for at in packed if at.size))
        if key not in self._made:
            self._made[key] = result = self._block(shape)
            self._record(code, [result], (packed * 3)[:3], [prod(shape)])
        return Unknown(self._made[key].reshape(shape))

    def call(
        self, code: Code, shapes: Sequence[Shape], operands: Sequence[Value], sizes: Sequence[int]
    ) -> list[Unknown]:
        """Any instruction that takes whole arrays, and gives arrays of `shapes`."""
        results = [self._block(shape) for shape in shapes]
        self._record(code, results, [self._contiguous(v, _shape(v)) for v in operands], sizes)
        return [Unknown(result) for result in results]

    def accumulate(self, start: Value, places: Array, terms: Value) -> Unknown:
        """`start`, with each of `terms` added to the element whose flat index is in `places`."""
        result = self._copy(self.addresses(start))
        terms = np.broadcast_to(self.addresses(terms), places.shape)
        self._record(Code.ACCUMULATE, [result.ravel()[places]], [terms])
        return Unknown(result)

    def running_sums(self, terms: Unknown, axis: int) -> Unknown:
        result = self._copy(terms.at)
        along = np.moveaxis(result, axis, -1)
        self._record(Code.ACCUMULATE, [along[..., 1:]], [along[..., :-1]])
        return Unknown(result)

    def finish(self, results: Sequence[Value]) -> Tape:
        """The tape that gives `results` end to end, without what they do not need."""
        result = self._copy(np.concatenate([self.addresses(value).ravel() for value in results]))
        needed, last_uses = _blocks([result]), []
        for instruction in reversed(self._instructions):
            if needed & _blocks(instruction.results):
                used = _blocks([*instruction.operands, *instruction.results])
                last_uses.append((instruction, used - needed))
                needed |= used
        last_uses.reverse()
        # What depends on the data alone is worked out once, and kept.
        varying = _blocks([self.argument.at])
        for instruction, _ in last_uses:
            if varying & _blocks(instruction.operands):
                varying |= _blocks(instruction.results)
        last_uses.sort(key=lambda step: bool(varying & _blocks(step[0].results)))
        once = sum(not varying & _blocks(instruction.results) for instruction, _ in last_uses)
        lasting = _blocks([self.argument.at, self.data.at]) | (needed - varying)
        starts, size = self._lay_out(last_uses, lasting)

        def real(at: Array) -> Array:
            return (starts[at // _BLOCK] + at % _BLOCK).ravel()

        memory = np.zeros(size)
        for values, at in self._constants.items():
            if _blocks([at]) & needed:
                memory[real(at)] = np.frombuffer(values)
        rows, runs = np.zeros((len(last_uses), WIDTH), np.int64), list[list[int]]()
        for row, (instruction, _) in zip(rows, last_uses, strict=True):
            arrays = [real(at) for at in (*instruction.results, *instruction.operands)]
            fields = [*(at[0] for at in arrays), *instruction.sizes]
            if instruction.code in (Code.COPY, Code.ACCUMULATE):
                first = len(runs)
                runs += _runs(*arrays)
                fields = [first, len(runs)]
            row[: 1 + len(fields)] = instruction.code, *fields
        ends = [(at[0], at[-1] + 1) for at in map(real, (self.argument.at, self.data.at, result))]
        return Tape(rows[:once], rows[once:], np.array(runs, np.int64), memory, np.array(ends))

    def _lay_out(
        self, last_uses: list[tuple[_Instruction, set[int]]], lasting: set[int]
    ) -> tuple[Array, int]:
        """Where each block starts. One that is done with gives its place to the next as large."""
        lengths = [-(-size // LINE) * LINE for size in self._sizes]
        starts, free, end = np.full(len(lengths), -1), defaultdict[int, list](list), 0
        steps = [(_blocks(step.results), done - lasting) for step, done in last_uses]
        for new, done in [(lasting, set[int]()), *steps]:
            for block in sorted(new):
                if starts[block] < 0 and free[lengths[block]]:
                    starts[block] = free[lengths[block]].pop()
                elif starts[block] < 0:
                    starts[block], end = end, end + lengths[block]
            for block in sorted(done):
                free[lengths[block]].append(starts[block])
        return starts, end

    def _block(self, shape: Shape) -> Array:
        self._sizes.append(prod(shape))
        return np.asarray((len(self._sizes) - 1) * _BLOCK + np.arange(prod(shape))).reshape(shape)

    def _record(
        self, code: Code, results: list[Array], operands: list[Array], sizes: Sequence[int] = ()
    ) -> None:
        self._instructions.append(_Instruction(code, results, operands, sizes))

    def _copy(self, at: Array) -> Array:
        result = self._block(at.shape)
        self._record(Code.COPY, [result], [at])
        return result

    def _contiguous(self, value: Value, shape: Shape) -> Array:
        if not isinstance(value, Unknown) and prod(shape) <= _SMALL:
            value = np.broadcast_to(value, shape)
        at = np.broadcast_to(self.addresses(value), shape).ravel()
        if (np.diff(at) == 1).all():
            return at
        key = (Code.COPY, at.tobytes())
        if key not in self._made:
            self._made[key] = self._copy(at)
        return self._made[key]


def _shape(value: Value) -> Shape:
    return value.shape if isinstance(value, Unknown) else np.shape(value)


def _blocks(arrays: Sequence[Array]) -> set[int]:
    found = set()
    for at in arrays:
        blocks = np.ravel(at // _BLOCK)
        found |= set(blocks[np.diff(blocks, prepend=-1) != 0].tolist())
    return found


def _runs(targets: Array, sources: Array) -> list[list[int]]:
    """The stretches along which both addresses move in even steps."""
    steps = np.diff([targets, sources], append=0)
    turns = np.flatnonzero(np.diff(steps[:, :-1]).any(axis=0)) + 1
    runs, first = [], 0
    for last in [*turns.tolist(), len(targets) - 1]:
        # A turn at a run's first element says only that the run is a new one.
        if last > first or (last == first == len(targets) - 1):
            target_step, source_step = steps[:, first]
            runs.append(
                [targets[first], target_step, sources[first], source_step, last - first + 1]
            )
            first = last + 1
    return runs
