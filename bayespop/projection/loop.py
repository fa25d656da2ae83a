"""The one yearly loop. Arrays are by (draw, unit, sex, age), and broadcast.

A nation is one unit. Regions are units whose sum is constrained, and groups are units with
transitions between them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayespop.demography.chance import Chance
from bayespop.demography.grid import Array
from bayespop.demography.projector import Step, advance


@dataclass(frozen=True)
class Year:
    """The arguments of one year's `advance`, and whatever else its units want to have at hand."""

    row: int
    people: Array
    survival_ratio: Array
    fertility_rate: Array
    net_migration: Array
    chance: Chance | None = None
    kept: dict[str, Any] = field(default_factory=dict)


class Units(ABC):
    jump_off: Array
    years: Array
    male_share_of_births: float
    born_into: Array | None = None
    """(mother's unit, baby's unit): the shares of the births."""
    transitions: Array | None = None
    """(unit, unit a year on): the shares of the people."""

    @abstractmethod
    def year(self, row: int, people: Array) -> Year:
        """For the `people` at the start of that one of `years`."""

    @abstractmethod
    def constrained(self, year: Year, step: Step) -> Step:
        """The step as it must end."""

    @abstractmethod
    def recorded(self, year: Year, step: Step) -> dict[str, Array]:
        """What to keep of the year, by (draw, ...)."""


def project(units: Units) -> tuple[dict[str, Array], Array]:
    """All that the units record, by (draw, year, ...), and the people at the last year's end."""
    people, found = units.jump_off, dict[str, Array]()
    for row in range(len(units.years)):
        year = units.year(row, people)
        rates = year.survival_ratio, year.fertility_rate, units.male_share_of_births
        step = advance(people, *rates, year.net_migration, year.chance, units.born_into)
        step = units.constrained(year, step)
        for name, values in units.recorded(year, step).items():
            if not row:
                shape = (len(values), len(units.years), *values.shape[1:])
                found[name] = np.empty(shape, values.dtype)
            found[name][:, row] = values
        people = step.population
        if units.transitions is not None:
            people = np.einsum("dusa,uv->dvsa", people, units.transitions, optimize=True)
    return found, people
