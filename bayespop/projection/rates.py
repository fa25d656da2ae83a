"""What the projector needs of any source of future rates."""

from collections.abc import Callable
from dataclasses import dataclass

from bayespop.demography.flows import Counted, Flow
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


type RateSource = Callable[[slice], Rates]
"""Gives the rates of a slice of the draws, so that those of all draws never exist at once."""
