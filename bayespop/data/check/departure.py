"""How far figures lie from what was predicted, by their ratio and by chance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from bayespop.data.check.finding import Finding
from bayespop.data.check.grid import Grid
from bayespop.demography.grid import Array

FLAG_SDS, STOP_SDS = 4.0, 5.0
"""Standard deviations of the difference between two Poisson counts."""
NEVER = np.inf


class Limits(NamedTuple):
    """How large a departure must be to be flagged, and to stop a fit."""

    flag: float
    stop: float

    def grades(self, sizes: Array) -> Array:
        return np.searchsorted(self, sizes)


@dataclass(frozen=True)
class Departure:
    """Counts beside several predictions of them. Only what lies beyond them all is a departure."""

    observed: Array
    predictions: Sequence[Array]
    """NaN where one cannot be made."""
    rounding: Array | float = 0.0

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """The count, and the nearest value that the predictions and the rounding allow."""
        low = reduce(np.fmin, self.predictions) - self.rounding
        high = reduce(np.fmax, self.predictions) + self.rounding
        return self.observed + 1, np.clip(self.observed, low, high) + 1

    @cached_property
    def size(self) -> Array:
        """The log of their ratio. Zero where either is unknown."""
        return np.nan_to_num(np.log(self._ends[0] / self._ends[1]))

    @cached_property
    def sds(self) -> Array:
        """The root of a Poisson count has a variance of 1/4, and the prediction has as much."""
        return np.nan_to_num(np.sqrt(2) * np.abs(np.sqrt(self._ends[0]) - np.sqrt(self._ends[1])))

    def beyond(self, factor: Array | float, sds: float, widen: Array | float = 1.0) -> Array:
        """Whether the departure passes both `factor` to the power `widen`, and chance."""
        return (np.abs(self.size) > np.log(factor) * widen) & (self.sds > sds)

    def grades(self, limits: Limits, widen: Array | float = 1.0) -> Array:
        """2 for a stop, 1 for a flag and 0 for neither."""
        stops = self.beyond(limits.stop, STOP_SDS, widen)
        return np.where(stops, 2, self.beyond(limits.flag, FLAG_SDS, widen))

    def share_of(self, total: Array) -> Array:
        """The departure as a share of a `total` that holds the observed count, once mended."""
        excess = self._ends[0] - self._ends[1]
        return np.nan_to_num(np.abs(excess) / np.maximum(total - excess, 1))

    def expected(self, at: tuple[int, ...]) -> float:
        return float(middle([one[at] for one in self.predictions]))


def middle(parts: Sequence[Array]) -> Array:
    """The median of those that are known, element by element."""
    ordered = np.sort(np.stack(parts), axis=0)
    known = np.isfinite(ordered).sum(axis=0, keepdims=True)
    pair = (np.take_along_axis(ordered, at, 0)[0] for at in ((known - 1) // 2, known // 2))
    return (next(pair) + next(pair)) / 2


def worst_by_year(
    grid: Grid,
    grades: Array,
    strength: Array,
    describe: Callable[[tuple[int, ...]], str],
    by_row: bool = False,
) -> Iterator[Finding]:
    """A finding for each year with a grade. Arrays are by (region, year, ...), or by row."""
    found = np.nonzero(grades)
    region, year = (grid.rows.region[found], grid.rows.year[found]) if by_row else found[:2]
    order = np.lexsort((-strength[found], -grades[found]))
    for one in np.unique(year):
        among = order[year[order] == one]
        at = tuple(int(axis[among[0]]) for axis in found)
        among = among[grades[found][among] == grades[at]]
        regions = len(np.unique(region[among])) * bool(grid.regions)
        text = describe(at)
        if regions > 1:
            text += f" That year is as odd in {regions - 1} more region{'s' * (regions > 2)}."
        elif by_row and len(among) > 1:
            text += f" That year has {len(among) - 1} more such row{'s' * (len(among) > 2)}."
        yield Finding(bool(grades[at] > 1), text, grid.kind, int(grid.years[one]), regions)
