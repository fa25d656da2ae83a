"""Spreading a year's migrants over the sexes and ages."""

from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array


@dataclass(frozen=True)
class Flow:
    """Immigration or emigration in each year: `count`, and `per_person` for everyone present."""

    count: Array
    """(..., year)."""
    per_person: Array
    """(..., year), applied to the total population on 1 January."""
    male_share: Array
    """(..., year)."""
    age_share: Array
    """(..., sex, age reached at the year's end), summing to 1 for each sex."""

    def migrants(self, year: int, population: Array, usual: Array | None = None) -> Array:
        """(..., sex, age reached) in the year of that index.

        With `usual`, the population in which the shares were seen, each cohort's share follows
        its size: a cohort half as large sends half as many emigrants, and the others make it up.
        """
        people = np.einsum("...sa->...", population)
        total = self.count[..., year] + self.per_person[..., year] * people
        male = self.male_share[..., year]
        by_sex, shares = np.stack([1 - male, male], axis=-1), self.age_share
        if usual is not None:
            # One person is added to each side, for the sake of cohorts that hold nobody.
            growth = (population + 1) / (usual + 1)
            shares = shares * np.concatenate([growth[..., :1], growth[..., :-1]], axis=-1)
            total = total / np.einsum("...s,...sa->...", by_sex, shares)
        return (total[..., None] * by_sex)[..., None] * shares
