"""What the projector needs of any source of future rates."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from bayespop.demography.chance import Chance
from bayespop.demography.flows import AgePattern, Counted, Flow
from bayespop.demography.grid import Array


@dataclass(frozen=True)
class Rates:
    """For some draws, and every year of the forecast."""

    fertility_rate: Array
    """(draw, year, age)."""
    death_rate: Array
    """(draw, year, sex, age)."""
    immigration: Flow | Counted
    emigration: Flow | Counted
    jump_off_factor: Array | float = 1.0
    """(draw, sex, age), on the first population, where that is uncertain."""
    age_pattern: AgePattern | None = None
    chance: Chance | None = None
    """Without it, events equal their expected numbers."""
    counted: Collection[int] = ()
    """The indices of the years whose migrants have been counted, and are no matter of chance."""


type RateSource = Callable[[slice], Rates]
"""Gives the rates of a slice of the draws, so that those of all draws never exist at once."""
