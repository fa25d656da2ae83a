"""Metropolis moves between the mode and a place that trajectories in its metric seldom reach.

The size of a series' shocks often has a peak where the data put it, and a long shelf at its prior,
where the pace explains the same data. A trajectory crosses the shelf only by a slow random walk.
The models' coordinates are standard normal in the prior, so the shelf lies about zero.
"""

from typing import NamedTuple

import numpy as np

from bayespop.demography.grid import Array
from bayespop.inference.metric import LogDensity, Metric

_FAR = 3.0
"""In the peak's sds: nearer than this, the trajectories reach the prior's mean by themselves."""
_NEGLIGIBLE = 5.0
"""A shelf counts down to so much less log density than the peak."""
_WIDER = 1.3
"""Proposals are so much wider than what they aim at."""
_MOST = 2
"""Of each kind. Each costs a gradient for every draw."""
_STICKY = 0.7
"""The correlation of successive draws from which a coordinate gets a leap after a miss."""


class Leap(NamedTuple):
    """Draws one coordinate afresh from an even mixture of two normal distributions: the mode's, and
    the other place's. The rest follow it in a shear, which keeps volumes."""

    coordinate: int
    means: Array
    sds: Array
    shift: Array
    """Of the other coordinates, from the mode to the other place."""
    drop: float
    """In the log density, from the one to the other."""

    @classmethod
    @np.errstate(all="ignore")
    def to(cls, density: LogDensity, metric: Metric, at: int, mean: float, sd: float) -> "Leap":
        """One step of Newton's method finds where the other coordinates go."""
        others = np.arange(len(metric.mode)) != at
        there = np.where(others, metric.mode, mean)
        logp, slope = density(there)
        shift = (metric.point(metric.gradient(slope * others)) - metric.mode) * others
        if not (shifted := density(there + shift)[0]) > logp:
            shift, shifted = np.zeros_like(shift), logp
        means, sds = np.array([[metric.mode[at], mean], [metric.scale[at], sd]])
        return cls(at, means, _WIDER * sds, shift, density(metric.mode)[0] - shifted)

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The new point, and the logarithm of Hastings' factor."""
        part = rng.integers(2)
        ends = np.array([point[self.coordinate], rng.normal(self.means[part], self.sds[part])])
        parts = -(((ends[:, None] - self.means) / self.sds) ** 2) / 2 - np.log(self.sds)
        log_density = np.logaddexp(*parts.T)
        way = np.clip((ends - self.means[0]) / (self.means[1] - self.means[0]), 0, 1)
        new = point + (way[1] - way[0]) * self.shift
        new[self.coordinate] = ends[1]
        return new, log_density[0] - log_density[1]


@np.errstate(all="ignore")
def to_shelves(density: LogDensity, metric: Metric) -> list[Leap]:
    """For the coordinates whose prior mean is far from the mode, and yet not much less likely."""
    apart, lowest = np.abs(metric.mode) / metric.scale, density(metric.mode)[0] - 3 * _NEGLIGIBLE
    leaps = [
        Leap.to(density, metric, at, 0, 1)
        for at in np.flatnonzero(apart > _FAR).tolist()
        if density(metric.mode * (np.arange(len(apart)) != at))[0] > lowest
    ]
    shelves = [one for one in leaps if one.drop < min(_NEGLIGIBLE, apart[one.coordinate] ** 2 / 4)]
    return sorted(shelves, key=lambda one: one.drop)[:_MOST]


def for_stickiest(density: LogDensity, metric: Metric, points: Array) -> list[Leap]:
    """For the coordinates that moved most slowly in the `points` (chain, draw, coordinate). Each
    aims at the tenth of its draws that lie farthest from the mode."""
    variance = points.var(axis=(0, 1)) + 1e-24
    correlation = 1 - (np.diff(points, axis=1) ** 2).mean(axis=(0, 1)) / (2 * variance)
    leaps = []
    for at in np.argsort(-correlation)[:_MOST]:
        if correlation[at] > _STICKY:
            draws = points[..., at].ravel()
            farthest = draws[np.argsort(-np.abs(draws - metric.mode[at]))[: len(draws) // 10]]
            leaps.append(Leap.to(density, metric, at, np.median(farthest), variance[at] ** 0.5))
    return leaps
