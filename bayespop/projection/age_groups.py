"""Five-year groups to 100+, and what takes them back to single ages."""

import numpy as np

from bayespop.demography.grid import AGES, Array

FIRST_AGES = AGES[::5]
GROUP_OF_AGE = AGES // 5


def in_groups(people: Array) -> Array:
    return people @ (GROUP_OF_AGE[:, None] == np.arange(len(FIRST_AGES))).astype(people.dtype)


class AgesWithinGroups:
    """The regression of each age on its group, over draws that come a few at a time."""

    def __init__(self) -> None:
        self.draws = 0

    def add(self, people: Array) -> None:
        """`people` is by (draw, ..., age)."""
        if not self.draws:
            # Sums of departures from one draw lose no digits.
            self.origin = people[0].astype(float)
            self.sums, self.products = np.zeros((2, *self.origin.shape))
        apart = people - self.origin.astype(people.dtype)
        self.draws += len(people)
        self.sums += apart.sum(axis=0)
        self.products += np.einsum("d...,d...->...", apart, in_groups(apart)[..., GROUP_OF_AGE])

    @property
    def mean(self) -> Array:
        return self.origin + self.sums / self.draws

    @property
    def slope(self) -> Array:
        """It sums to 1 in each group."""
        covariance = (
            self.products - self.sums * in_groups(self.sums)[..., GROUP_OF_AGE] / self.draws
        )
        weights = covariance + 1e-9 * (self.mean + 1)
        return weights / in_groups(weights)[..., GROUP_OF_AGE]
