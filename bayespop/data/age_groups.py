"""Age groups: spreading their counts over single ages."""

import numpy as np
import pandas as pd

from bayespop.data.io.reading.labels import OLDEST
from bayespop.demography.grid import OPEN_AGE, Array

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
