"""How observations scatter around what a component's curve predicts. Years are the first axis."""

from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array


@dataclass(frozen=True)
class Counts:
    """Events given a rate: Poisson, or negative binomial. Counts may be fractional.

    With `overdispersion`, each cell's own rate scatters around the curve with that relative sd.
    """

    count: Array
    exposure: Array
    overdispersion: float = 0.0

    def misfit(self, rate: Array) -> float:
        """Minus the log likelihood, up to a constant."""
        expected = rate * self.exposure
        if self.overdispersion:
            size = self.overdispersion**-2
            expected = (self.count + size) * np.log1p(expected / size)
        return float((expected - self.count * np.log(rate)).sum())

    def score_and_information(self, rate: Array) -> tuple[Array, Array]:
        """The slope of the log likelihood in the rate, and its expected curvature."""
        expected = rate * self.exposure
        inflation = 1 + expected * self.overdispersion**2
        return (self.count - expected) / (rate * inflation), self.exposure / (rate * inflation)


@dataclass(frozen=True)
class Measurements:
    """Values with normal noise of a known sd. NaN where unobserved."""

    value: Array
    sd: float | Array

    def misfit(self, mean: Array) -> float:
        return float(np.nansum(((self.value - mean) / self.sd) ** 2) / 2)

    def score_and_information(self, mean: Array) -> tuple[Array, Array]:
        return np.nan_to_num(self.value - mean) / self.sd**2, np.isfinite(self.value) / self.sd**2


type Likelihood = Counts | Measurements

_MOST_EXPECTED = 1e15


def draw_counts(rng: np.random.Generator, expected: Array, overdispersion: float = 0.0) -> Array:
    """Counts that scatter as `Counts` assumes."""
    if overdispersion:
        expected = expected * rng.gamma(overdispersion**-2, overdispersion**2, np.shape(expected))
    # A draw from a prior can give rates that no counter holds. They are left as they are.
    countable = expected < _MOST_EXPECTED
    return np.where(countable, rng.poisson(np.where(countable, expected, 0)), expected)
