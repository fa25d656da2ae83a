"""Changes of group within a year."""

import numpy as np

from bayespop.data.transitions import Transitions
from bayespop.demography.chance import Chance
from bayespop.demography.grid import Array


def transited(people: Array, given: Transitions, rates: Array, chance: Chance | None) -> Array:
    """What each group gains of the `people`, by (draw, group, sex, age reached).

    `rates` are by (draw, row). Where a draw's rates out of a cell pass 1, they share it out.
    """
    found = np.zeros(people.shape)
    for origin in np.unique(given.origin):
        rows = given.origin == origin
        ends, end_of = np.unique(given.destination[rows], return_inverse=True)
        cells = given.cells[rows][..., None] * np.eye(len(ends))[end_of][:, None, None]
        shares = np.tensordot(rates[:, rows], cells, 1)
        shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1)
        moved = people[:, origin, ..., None] * shares
        if chance:
            staying = np.maximum(1 - shares.sum(axis=-1, keepdims=True), 0)
            weights = np.concatenate([shares, staying], axis=-1)
            whole = np.floor(people[:, origin])
            moved = chance.multinomial(f"out of {origin}", whole, weights)[..., :-1]
        found[:, origin] -= moved.sum(axis=-1)
        found[:, ends] += np.moveaxis(moved, -1, 1)
    return found
