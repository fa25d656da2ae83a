"""Whether the observations, taken together, could be one more of the forecast's paths.

A Monte Carlo test with two levels. Within a family, a path's distance is that of its farthest
cell from the median, scaled by the reach of the 95% interval on that side. A path's rank in each
family is a p-value, and the least of those is ranked in its turn. The observations are treated as
any draw is, so the size is exact whatever the correlations.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayespop.demography.grid import Array
from bayespop.evaluation.monitor.outcomes import Outcomes
from bayespop.seeds import stream


def joint_test(families: Mapping[str, Outcomes], seed: int) -> pd.DataFrame:
    """For each family that varies: `p`, which allows for all of them, and its farthest cell."""
    distances, farthest = {}, {}
    for name, one in families.items():
        noise = stream(seed, "monitor", name).standard_normal(one.draws.shape) * one.chance_sd
        paths = np.concatenate([one.observed.to_numpy()[None], one.draws + noise])
        varies = np.ptp(one.draws, axis=0) > 1e-6 * np.abs(one.draws[0])
        if varies.any():
            scaled = _scaled(paths[:, varies])
            distances[name] = np.abs(scaled).max(axis=1)
            farthest[name] = np.flatnonzero(varies)[np.abs(scaled[0]).argmax()]
    if not distances:
        return pd.DataFrame({"p": [], "cell": []})
    far = pd.DataFrame(distances)
    rank = far.rank(method="max", ascending=False)
    # Among paths of one rank, the farther is the more extreme.
    extremity = (rank + 1 / (2 + far)).to_numpy()
    least = extremity.min(axis=1)
    p = (least[:, None] <= extremity[0]).mean(axis=0)
    return pd.DataFrame({"p": p, "cell": list(farthest.values())}, list(far))


def _scaled(paths: Array) -> Array:
    low, median, high = np.quantile(paths, [0.025, 0.5, 0.975], axis=0)
    reach = np.where(paths > median, high - median, median - low)
    # Small counts may have no reach on one side.
    return (paths - median) / np.maximum(reach, paths.std(axis=0) / 2)
