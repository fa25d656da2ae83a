"""Simulated latent paths: one joint posterior draw each, kept within the model's bounds."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import count

import numpy as np

from bayespop.components.base import Future, Paths
from bayespop.components.latent.dynamics import spectral_radius
from bayespop.components.posterior import samples
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.seeds import stream

_FEWEST_KEPT = 0.02
_TRIALS_TO_JUDGE = 500
NOT_STATIONARY = "phi not stationary"


@dataclass(frozen=True)
class Rejections:
    tried: int
    kept: int
    by_cause: dict[str, int]
    """A path may break several bounds."""

    @property
    def share(self) -> float:
        return 1 - self.kept / self.tried


class Simulator:
    """Runs posterior samples forward. The parameters in `known` stay at their posterior means."""

    def __init__(self, future: Future, years: Array, known: Collection[str] = ()) -> None:
        self.future, self.years = future, years
        self.parameters = {
            name: np.broadcast_to(values.mean(axis=0), values.shape) if name in known else values
            for name, values in samples(future.posterior, future.series.parameters).items()
        }
        self.stationary = spectral_radius(self.parameters["phi"]) < 1
        self.factor = np.linalg.cholesky(future.series.covariance(self.parameters))
        self.ahead = max(int(years[-1] - future.fitted_years[-1]), 0)

    def noise(self, rng: np.random.Generator, draws: int) -> Array:
        """(draw, year, series). Drawn year by year, so that a longer horizon only adds to it."""
        return rng.standard_normal((self.ahead, draws, self.factor.shape[-1])).swapaxes(0, 1)

    def run(self, sample: Array, noise: Array) -> Paths:
        chosen = {name: values[sample] for name, values in self.parameters.items()}
        fitted = self.future.fitted_path[sample]
        with np.errstate(over="ignore", invalid="ignore"):
            ahead = self.future.series.recursion(chosen, np).run(
                fitted, noise @ self.factor[sample].mT
            )
        rows = np.maximum(self.years - self.future.fitted_years[0], 0)
        return Paths(self.years, sample, np.concatenate([fitted, ahead], axis=1)[:, rows])


def draw_paths(simulator: Simulator, name: str, draws: int, seed: int) -> tuple[Paths, Rejections]:
    """`draws` paths with a stationary phi that keep to the bounds. Whole paths are rejected.

    Each place in the result has its own sequence of candidates, so two forecasts with one seed
    share their random numbers wherever both accept the same candidate.
    """
    available = len(simulator.stationary)
    sample = np.zeros(draws, dtype=int)
    state = np.zeros((draws, len(simulator.years), simulator.factor.shape[-1]))
    empty = np.arange(draws)
    tried, causes = 0, Counter[str]()
    for attempt in count():
        rng = stream(seed, "paths", name, attempt)
        order = np.resize(rng.permutation(available), draws)
        paths = simulator.run(order[empty], simulator.noise(rng, draws)[empty])
        passes = {
            NOT_STATIONARY: simulator.stationary[paths.sample],
            **simulator.future.within_bounds(paths),
        }
        kept = np.all(list(passes.values()), axis=0)
        sample[empty[kept]], state[empty[kept]] = paths.sample[kept], paths.state[kept]
        tried, empty = tried + len(empty), empty[~kept]
        causes.update({cause: int((~passed).sum()) for cause, passed in passes.items()})
        rejections = Rejections(tried, draws - len(empty), dict(+causes))
        if not len(empty):
            break
        if tried >= _TRIALS_TO_JUDGE and rejections.kept < _FEWEST_KEPT * tried:
            raise InputError(_unmeetable(name, rejections))
    return Paths(simulator.years, sample, state), rejections


def _unmeetable(name: str, rejections: Rejections) -> str:
    causes = ", ".join(
        f"{cause if cause == NOT_STATIONARY else f'{name}.bounds.{cause}'} "
        f"({times / rejections.tried:.0%})"
        for cause, times in Counter(rejections.by_cause).most_common()
    )
    return (
        f"Only {rejections.kept} of {rejections.tried} {name} paths can be kept. They are rejected "
        f"by: {causes}. Widen the bounds in the model file, or shorten the horizon."
    )
