"""What a reconstruction must assume: the patterns by age, each of which one number scales."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from bayespop.demography.grid import Array
from bayespop.demography.life_table import life_table
from bayespop.errors import InputError

_BEYOND = 1.5
"""Past the first and the last table, all rates are multiplied or divided by up to exp of this."""


@dataclass(frozen=True)
class Family:
    """A one-parameter family of life tables, and the ages of mothers and of migrants."""

    log_rates: Array
    """(table, sex, age), by rising e0. The level 0 is the first table, 1 the second, and so on."""
    fertility: Array
    """(age,), summing to 1."""
    migration: Array
    """(sex, age reached), summing to 1."""
    male_share: float

    @property
    def levels(self) -> tuple[float, float]:
        return -_BEYOND, len(self.log_rates) - 1 + _BEYOND

    @property
    def newborn(self) -> Array:
        """The share of each sex."""
        return np.array([1 - self.male_share, self.male_share])

    def death_rates(self, level: Array | float) -> Array:
        """(..., sex, age). Between two tables the logarithms lie on a straight line."""
        last = len(self.log_rates) - 1
        inside = np.clip(level, 0, last)
        below = np.minimum(inside, max(last - 1, 0)).astype(int)
        part, beyond = (
            x[..., None, None] for x in map(np.asarray, (inside - below, level - inside))
        )
        low, high = self.log_rates[below], self.log_rates[np.minimum(below + 1, last)]
        return np.exp(low + part * (high - low) - beyond)

    def e0(self, level: Array | float) -> Array:
        """Of both sexes together, in the shares in which they are born."""
        return life_table(self.death_rates(level)).e0 @ self.newborn

    def level_of(self, e0: float) -> float:
        least, most = (float(self.e0(level)) for level in self.levels)
        if not least <= e0 <= most:
            raise InputError(f"e0 is {e0:g}. The life tables run from {least:.0f} to {most:.0f}.")
        return brentq(lambda level: self.e0(level) - e0, *self.levels, xtol=1e-12)
