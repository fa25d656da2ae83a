"""A recorded function of a flat argument and of flat data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayespop.demography.grid import Array
from bayespop.inference._speed.interpreter import interpret

LINE = 8
"""Doubles in a cache line."""


def aligned(size: int) -> Array:
    spare = np.zeros(size + LINE)
    return spare[-spare.ctypes.data // spare.itemsize % LINE :][:size]


class Tape(NamedTuple):
    setup: Array
    """The instructions that depend on the data alone."""
    instructions: Array
    runs: Array
    memory: Array
    """With the constants in place."""
    places: Array
    """Where the argument, the data and the result start and end."""

    def load(self, data: Array, memory: Array) -> Array:
        memory[:] = self.memory
        memory[self.places[1, 0] : self.places[1, 1] - 1] = data
        interpret(self.setup, self.runs, memory)
        return memory

    def function(self, data: Array) -> Callable[[Array], Array]:
        """From the argument to the result. It has its own memory, so use one for each thread."""
        memory = self.load(data, aligned(len(self.memory)))
        argument, _, result = (memory[first:last] for first, last in self.places)

        def run(values: Array) -> Array:
            argument[:] = values
            interpret(self.instructions, self.runs, memory)
            return result.copy()

        return run
