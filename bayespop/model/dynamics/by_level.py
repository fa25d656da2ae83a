"""Drift and the size of shocks as functions of the series' levels, and turbulent spells."""

from collections.abc import Sequence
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
    """(ramp, k + 1), or with draws before that."""
    base: Array
    errors: Array
    """(point, ramp, k + 1): what an error of one sd at each uncertain point adds to `rise`."""

    @classmethod
    def of(cls, names: Sequence[str], curves: Sequence[ByLevels]) -> "LevelEffects | None":
        """`curves` has those of each series' drift, and last those of the shocks.

        A curve of a series that does not move is left out, as if that were at its lowest.
        """
        given = [
            (column, names.index(name), curve)
            for column, own in enumerate(curves)
            for name, curve in (own or {}).items()
            if name in names
        ]
        if not given:
            return None
        spans = [[(read, *ends) for ends in pairwise(np.log(one.at))] for _, read, one in given]
        keys = list(dict.fromkeys(key for own in spans for key in own))
        rise, base, errors = np.zeros((len(keys), len(curves))), np.zeros(len(curves)), []
        for (column, _, curve), own in zip(given, spans, strict=True):
            rows = [keys.index(key) for key in own]
            base[column] += curve.value[0]
            rise[rows, column] += np.diff(curve.value)
            # The first point's error is that of the series' drift or level.
            for one in np.diag(curve.sd)[1:] if curve.sd else ():
                errors.append(0 * rise)
                errors[-1][rows, column] = np.diff(one)
        read, low, high = map(np.array, zip(*keys, strict=True))
        pick = np.eye(len(names))[:, read]
        return cls(pick, low, high, rise, base, np.reshape(errors, (-1, *rise.shape)))

    def drawn(self, normal: Array) -> "LevelEffects":
        """Each draw's own curves, from standard normal numbers by (draw, point)."""
        if not len(self.errors):
            return self
        return self._replace(rise=self.rise + np.tensordot(normal, self.errors, 1))

    def __call__(self, states: Tensor, xp: ModuleType = np) -> tuple[Tensor, Tensor]:
        parts = ramps(states @ self.pick, self.low, self.high, xp)
        rises = parts @ self.rise if self.rise.ndim == 2 else (parts[:, None] @ self.rise)[:, 0]
        effects = rises + self.base
        return effects[..., :-1], effects[..., -1]

    def with_more_series(self, more: int) -> "LevelEffects":
        at = [len(self.pick)] * more
        wider = {n: np.insert(getattr(self, n), at, 0, -1) for n in ("rise", "base", "errors")}
        return self._replace(pick=np.insert(self.pick, at, 0, axis=0), **wider)


def spells(years: int, centred: bool = False) -> Array:
    """The spell of each fitted year. The last spell ends with the data.

    `centred` ones run from the middle of one such spell to that of the next, and the outer two to
    the ends. A jump between two periods then lies in one spell, and not in either of two.
    """
    aligned = np.arange(years) + -years % SPELL
    if not centred:
        return aligned // SPELL
    return np.clip((aligned + SPELL // 2) // SPELL, 1, max(aligned[-1] // SPELL, 1)) - 1
