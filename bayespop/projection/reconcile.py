"""Making units add up to a whole, draw by draw. The units are the second axis."""

import numpy as np

from bayespop.demography.grid import Array


def in_proportion(parts: Array, whole: Array) -> Array:
    """The `parts`, each times the one factor that makes them sum to the `whole`."""
    return parts * np.expand_dims(whole / np.maximum(parts.sum(axis=1), 1e-300), 1)


def reconciled(people: Array, whole: Array, weights: Array | None = None) -> Array:
    """What the units lack of the whole is shared out by `weights`, or else in proportion.

    Nobody is negative. The result has the single precision in which it is stored, so that the
    accounts balance.
    """
    if weights is not None:
        people = people + in_proportion(weights, whole - people.sum(axis=1))
        np.maximum(people, 1e-9 * weights, out=people)
    return in_proportion(people + 1e-30, whole).astype(np.float32).astype(float)
