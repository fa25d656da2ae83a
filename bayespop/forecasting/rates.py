"""What the projector needs of any source of future rates, and the source that fits make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bayespop.components.base import Paths
from bayespop.components.registry import Futures
from bayespop.demography.flows import Flow
from bayespop.demography.grid import Array
from bayespop.seeds import stream


@dataclass(frozen=True)
class Rates:
    """For some draws, and every year of the forecast."""

    fertility_rate: Array
    """(draw, year, age)."""
    death_rate: Array
    """(draw, year, sex, age)."""
    immigration: Flow
    emigration: Flow


type RateSource = Callable[[slice], Rates]
"""Gives the rates of a slice of the draws, so that those of all draws never exist at once."""


def from_paths(futures: Futures, paths: Mapping[str, Paths], seed: int) -> RateSource:
    draws, years, _ = paths["migration"].state.shape
    sex_noise = stream(seed, "migrants' sex").standard_normal((years, draws, 2)).swapaxes(0, 1)

    def source(at: slice) -> Rates:
        return Rates(
            futures.fertility.rates(paths["fertility"][at]),
            futures.mortality.rates(paths["mortality"][at]),
            *futures.migration.rates(paths["migration"][at], sex_noise[at]),
        )

    return source
