"""Drift and the size of shocks as functions of the series' levels, and turbulent spells."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.settings import ByLevels

SPELL = 5
"""The years that share one factor on their shocks. Its logarithm is normal, so tails are heavy."""
TURBULENCE = "turbulence"


def ramps(levels: Tensor, low: Array, high: Array, xp: ModuleType = np) -> Tensor:
    """0 below `low`, 1 above `high`, and straight between."""
    return xp.minimum(xp.maximum((levels - low) / (high - low), 0.0), 1.0)


class LevelEffects(NamedTuple):
    """From last year's k states to terms in their drifts, and the log of the shocks' size."""

    pick: Array
    """(k, ramp): the series that each ramp reads."""
    low: Array
    high: Array
    rise: Array
    """(ramp, k + 1)."""
    base: Array

    @classmethod
    def of(cls, names: Sequence[str], curves: Sequence[ByLevels]) -> "LevelEffects | None":
        """`curves` has those of each series' drift, and last those of the shocks.

        A curve of a series that does not move is left out, as if that were at its lowest.
        """
        rises: dict[tuple[int, float, float], Array] = {}
        base = np.zeros(len(curves))
        for column, own in enumerate(curves):
            for name, curve in own.items() if isinstance(own, Mapping) else ():
                if name in names:
                    base[column] += curve.value[0]
                    for ends, rise in zip(
                        pairwise(np.log(curve.at)), np.diff(curve.value), strict=True
                    ):
                        rises.setdefault((names.index(name), *ends), 0 * base)[column] += rise
        if not rises:
            return None
        read, low, high = map(np.array, zip(*rises, strict=True))
        return cls(np.eye(len(names))[:, read], low, high, np.array(list(rises.values())), base)

    def __call__(self, states: Tensor, xp: ModuleType = np) -> tuple[Tensor, Tensor]:
        effects = ramps(states @ self.pick, self.low, self.high, xp) @ self.rise + self.base
        return effects[..., :-1], effects[..., -1]

    def with_more_series(self, more: int) -> "LevelEffects":
        at = [len(self.pick)] * more
        pick = np.insert(self.pick, at, 0, axis=0)
        return self._replace(
            pick=pick, rise=np.insert(self.rise, at, 0, axis=1), base=np.insert(self.base, at, 0)
        )


def spells(years: int) -> Array:
    """The spell of each fitted year. The last spell ends with the data."""
    return (np.arange(years) + -years % SPELL) // SPELL
