"""Age groups: spreading their counts over single ages, and pooling a curve's rates to fit them."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespop.data.io.reading.labels import OLDEST
from bayespop.demography.grid import OPEN_AGE, Array, Tensor

_ROUNDS = 10


def _standards() -> dict[str, Array]:
    """Rough curves by age. They only guide the shape within a group, and the data tilt them."""
    age = np.arange(OLDEST + 1) + 0.5
    odds = 0.0001 + 0.004 * np.exp(-3 * (age - 0.5)) + 0.035 * np.exp(0.115 * (age - 75))
    death_rate = odds / (1 + odds / 2)
    alive = np.exp(-(np.cumsum(death_rate) - death_rate / 2))
    alive[OPEN_AGE] = alive[OPEN_AGE:].sum()
    peak = np.exp(-0.1 * (age - 22) - np.exp(-0.3 * (age - 22)))
    return {
        "population": alive,
        "deaths": death_rate,
        "births": np.exp(-(np.log(age / 29) ** 2) / (2 * 0.19**2)) + 1e-6,
        "migrants": (0.3 * np.exp(-0.07 * age) + peak + 0.005) * alive,
    }


STANDARDS = _standards()


def in_single_ages(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each age up to 100, with counts shared equally, and `group`, the first age."""
    if "last_age" not in table:
        return table
    width = np.maximum(np.minimum(table["last_age"], OPEN_AGE) - table["age"] + 1, 1)
    shared = {name: table[name] / width for name in table if name.startswith(("count", "exposure"))}
    rows = table.assign(group=table["age"], **shared).loc[table.index.repeat(width)]
    return rows.assign(age=rows["age"] + rows.groupby(level=0).cumcount()).reset_index(drop=True)


def smoothed(values: Array, group: Array, standard: Array) -> Array:
    """The same total in every group, along `standard` times a smooth factor. Ages are last."""
    result, ages = values.copy(), np.arange(values.shape[-1])
    for at in np.ndindex(values.shape[:-1]):
        known = np.isfinite(values[at])
        starts, member = np.unique(group[at][known], return_inverse=True)
        if len(starts) == known.sum():
            continue
        totals, x = np.bincount(member, values[at][known]), ages[known]
        curve = standard[at][known] + 1e-12
        curve *= max(totals.sum(), 1e-9) / curve.sum()
        # A group with next to nothing in it must not drag its neighbours to zero.
        floor = 1e-4 * totals.mean() + 1e-9
        for _ in range(_ROUNDS * (len(starts) > 1)):
            sums = np.bincount(member, curve)
            centre, miss = (
                np.bincount(member, curve * x) / sums,
                np.log((totals + floor) / (sums + floor)),
            )
            beyond = np.maximum(x - centre[-1], 0) * np.diff(miss)[-1] / np.diff(centre)[-1]
            curve *= np.exp(np.interp(x, centre, miss) + np.clip(beyond, -1, 1))
        result[at][known] = curve * (totals / np.bincount(member, curve))[member]
    return result


class Pooling(NamedTuple):
    """One cell near the middle of each group stands for it, and the others are unobserved."""

    stands: Tensor
    """Whether the cell stands for its group."""
    share: Tensor
    """Of its group's exposure."""
    start: Tensor
    end: Tensor
    """The flat indices of its group's first and last cells."""

    @classmethod
    def of(cls, group: Array, exposure: Array) -> "Pooling":
        opens = (np.diff(group, prepend=-1) != 0).ravel()
        starts, member = np.flatnonzero(opens), opens.cumsum() - 1
        widths = np.diff(starts, append=group.size)
        stands = np.zeros(group.size, bool)
        stands[starts + (np.minimum(widths, 9) - 1) // 2] = True
        weight = exposure.ravel() + 1e-9
        share = weight / np.bincount(member, weight)[member]
        parts = (stands, share, starts[member], (starts + widths - 1)[member])
        return cls(*(part.reshape(group.shape) for part in parts))

    def totals(self, values: Array) -> Array:
        sums = np.bincount(self.start.ravel(), values.ravel(), values.size)
        return sums[self.start] * self.stands

    def rates(self, rates: Tensor, xp: ModuleType = np) -> Tensor:
        """Each group's mean rate, weighted by exposure, in all of its cells."""
        parts = rates * self.share
        running = xp.cumsum(parts, axis=-1)
        leading = [rates.shape[axis] for axis in range(rates.ndim - self.share.ndim)]
        upto, before = (part.reshape((*leading, -1)) for part in (running, running - parts))
        # A difference of sums loses rates that are tiny beside the others.
        return xp.maximum(upto[..., self.end] - before[..., self.start], parts)
