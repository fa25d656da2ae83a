"""How observations scatter around what a component predicts. Years are the first axis."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import scipy

from bayespop.data.cells import CellMap
from bayespop.data.events import Events
from bayespop.demography.grid import Array, Tensor
from bayespop.model.priors import Dims, Values

_MOST_EXPECTED = 1e15


@dataclass(frozen=True)
class Counts:
    """Events given a rate: Poisson, or negative binomial. Counts may be fractional.

    With `overdispersion`, each cell's own rate scatters around the curve with that relative sd.
    """

    value: Array
    exposure: Array
    overdispersion: float = 0.0

    @property
    def seen(self) -> Array:
        return self.exposure > 0

    def log_kernel(self, rate: Tensor, xp: ModuleType = np) -> Tensor:
        """The log likelihood of each cell, less `log_constant`."""
        expected = rate * self.exposure
        if self.overdispersion:
            size = self.overdispersion**-2
            expected = (self.value + size) * xp.log(size + expected)
        return self.value * xp.log(rate) - expected

    @property
    def log_constant(self) -> Array:
        gammaln = scipy.special.gammaln
        constant = scipy.special.xlogy(self.value, self.exposure) - gammaln(self.value + 1)
        if self.overdispersion:
            size = self.overdispersion**-2
            constant += gammaln(self.value + size) - gammaln(size) + size * np.log(size)
        return constant

    def log_density(self, rate: Array) -> Array:
        return self.log_kernel(rate) + self.log_constant

    def moments(self, rate: Array) -> tuple[Array, Array]:
        """The mean and variance of the observations."""
        expected = rate * self.exposure
        return expected, expected + (expected * self.overdispersion) ** 2

    def score_and_information(self, rate: Array) -> tuple[Array, Array]:
        """The slope of the log likelihood in the rate, and its expected curvature."""
        expected = rate * self.exposure
        inflation = 1 + expected * self.overdispersion**2
        return (self.value - expected) / (rate * inflation), self.exposure / (rate * inflation)

    def draw(self, rng: np.random.Generator, rate: Array) -> Array:
        expected = rate * self.exposure
        if spread := self.overdispersion:
            expected = expected * rng.gamma(spread**-2, spread**2, np.shape(expected))
        # A draw from a prior can give rates that no counter holds. They are left as they are.
        countable = expected < _MOST_EXPECTED
        return np.where(countable, rng.poisson(np.where(countable, expected, 0)), expected)


@dataclass(frozen=True)
class Measurements:
    """Values with normal noise of a known sd. NaN where unobserved."""

    value: Array
    sd: float | Array

    @property
    def seen(self) -> Array:
        return np.isfinite(self.value)

    def log_kernel(self, mean: Array) -> Array:
        return np.where(self.seen, -(((self.value - mean) / self.sd) ** 2) / 2, 0)

    def log_density(self, mean: Array) -> Array:
        return self.log_kernel(mean) - np.log(2 * np.pi * np.square(self.sd)) / 2

    def moments(self, mean: Array) -> tuple[Array, Array]:
        return mean, np.broadcast_to(self.sd**2, mean.shape)

    def score_and_information(self, mean: Array) -> tuple[Array, Array]:
        return np.nan_to_num(self.value - mean) / self.sd**2, self.seen / self.sd**2

    def draw(self, rng: np.random.Generator, mean: Array) -> Array:
        return rng.normal(mean, self.sd)


type Likelihood = Counts | Measurements
type Predict = Callable[[Values, ModuleType], Tensor]
"""From a component's variables and inputs, in NumPy or PyTensor."""


@dataclass(frozen=True)
class Term:
    """One observed variable of a model."""

    name: str
    curve: Predict
    """The rate or mean of each of the model's cells. That of a year depends on its states alone."""
    likelihood: Likelihood
    dims: Dims | None = None
    cell_map: CellMap | None = None
    sd: Predict | None = None
    """A factor on the sd of measurements, where that is estimated."""

    def predict(self, values: Values) -> Array:
        """The rate or mean of the observed cells."""
        rates = self.curve(values, np)
        return self.cell_map.means(rates) if self.cell_map else rates


def totals_term(name: str, curve: Predict, totals: Events, overdispersion: float = 0) -> list[Term]:
    """For any years with only a total: the logarithm of its crude rate, by the delta method.

    The curve's values must have `totals_share`, as `totals_inputs` gives it.
    """
    if not totals.totals_years:
        return []
    count, exposure = (a.reshape(len(a), -1) for a in (totals.count, totals.exposure))
    total, cells = count.sum(axis=1) + 0.5, tuple(range(1 - totals.count.ndim, 0))
    value = np.log(total / np.where(exposure.any(axis=1), exposure.sum(axis=1), np.nan))
    sd = np.sqrt(total + overdispersion**2 * (count**2).sum(axis=1)) / total

    def crude(values: Values, xp: ModuleType) -> Tensor:
        return xp.log((curve(values, xp) * values["totals_share"]).sum(axis=cells))

    return [Term(f"log_crude_{name}", crude, Measurements(value, sd))]


def totals_inputs(totals: Events) -> dict[str, Array]:
    share = totals.exposure + 1e-9
    share /= share.sum(axis=tuple(range(1, share.ndim)), keepdims=True)
    return {"totals_share": share} if totals.totals_years else {}


def at_period_means(curve: Predict, cells: CellMap | None) -> Predict:
    """A period's rates are the curve at the mean of its years' states.

    A mean of the years' curves can take shapes that no one curve has. A fit would then mend the
    curve's misfit by letting the states swing within the period.
    """
    if cells is None or np.diff(cells.rows).all():
        return curve
    same = cells.rows[:, None] == cells.rows
    mean = same / same.sum(axis=1, keepdims=True)
    return lambda values, xp: curve({**values, "states": mean @ values["states"]}, xp)
