"""Five-year groups to 100+, and what takes them back to single ages."""

import numpy as np

from bayespop.demography.grid import AGES, Array

FIRST_AGES = AGES[::5]
GROUP_OF_AGE = AGES // 5


def in_groups(people: Array) -> Array:
    return people @ (GROUP_OF_AGE[:, None] == np.arange(len(FIRST_AGES))).astype(people.dtype)


def moments(people: Array) -> Array:
    """Of some draws by (draw, ..., age): their sums, and each age's products with its group about
    their means. Those of other draws can be added."""
    apart = people - people.mean(axis=0)
    products = np.einsum("d...,d...->...", apart, in_groups(apart)[..., GROUP_OF_AGE])
    return np.stack([people.sum(axis=0), products])


def regression(sums: Array, products: Array, draws: int) -> tuple[Array, Array]:
    """The mean of each age, and its slope in its group. A group's slopes sum to 1."""
    weights = products + 1e-9 * (sums + 1)
    return sums / draws, weights / in_groups(weights)[..., GROUP_OF_AGE]
