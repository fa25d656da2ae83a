"""The sexes and ages that death rates cover."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespop.demography.grid import AGES, SEXES, Array, Tensor


@dataclass(frozen=True)
class Lives:
    """One sex or both, from a first age to the open group.

    Life tables are made on the whole grid. There nobody dies before the first age, so that e0 is
    that age plus its life expectancy, and a single sex fills both rows.
    """

    sexes: tuple[str, ...] = SEXES
    first_age: int = 0

    @classmethod
    def of(cls, labelled: Any) -> "Lives":
        """From the coordinates `sex` and `age`."""
        return cls(tuple(labelled["sex"].to_numpy().tolist()), int(labelled["age"][0]))

    @property
    def ages(self) -> Array:
        return AGES[self.first_age :]

    @property
    def rows(self) -> slice:
        """Of its sexes, among both."""
        return slice(SEXES.index(self.sexes[0]), SEXES.index(self.sexes[-1]) + 1)

    def on_grid(self, rates: Tensor) -> Tensor:
        """From its own (..., sex, age) to both sexes and all ages."""
        if self == EVERYONE:
            return rates
        known = np.tile(self.first_age <= AGES, (len(SEXES), 1))
        return rates[..., np.maximum(AGES - self.first_age, 0)] * known

    def from_grid(self, values: Array) -> Array:
        return values[..., self.rows, self.first_age :]

    def expectancy(self, e0: Tensor) -> Tensor:
        """At the first age, by (..., sex), from the e0 of `on_grid`."""
        return e0 if self == EVERYONE else e0[..., self.rows] - self.first_age

    def __str__(self) -> str:
        who = " and ".join({"female": "women", "male": "men"}[sex] for sex in self.sexes)
        return who + f" from age {self.first_age}" * bool(self.first_age)


EVERYONE = Lives()
