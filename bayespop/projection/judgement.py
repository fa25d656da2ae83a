"""Targets and held widths: what a model file asks of the paths beyond what the data say."""

from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.base import Future

_WIDTH_QUANTILES = (0.1, 0.9)
_WIDEST_SHIFT = 200.0


@dataclass(frozen=True)
class Adjustment:
    """Drivers become scale x drivers + shift. Each is (year, driver), common to all draws."""

    scale: Array
    shift: Array

    def __call__(self, drivers: Array) -> Array:
        return self.scale * drivers + self.shift


def targets_of(future: Future) -> dict[str, dict[int, float]]:
    return {
        name: dict(sorted((int(year), value) for year, value in by_year.items()))
        for name, by_year in future.settings.targets
        if by_year
    }


class Judgement:
    """For one component in `years`. `population` (draw, year) turns migration rates into people."""

    def __init__(self, future: Future, years: Array, population: Array | float) -> None:
        self.future, self.years, self.population = future, years, population
        self.last_fitted = int(future.fitted_years[-1])
        self.targets = {}
        for name, by_year in targets_of(future).items():
            if name not in future.levers:
                raise InputError(f"This fit has no {name}, so it cannot have a target.")
            ahead = {y: v for y, v in by_year.items() if y > self.last_fitted and y >= years[0]}
            if ahead:
                self.targets[name] = ahead
        self.held_from = None
        if hold := future.settings.hold_width:
            year = hold.from_year or self.last_fitted + hold.after_years
            # The width of a year with data is only that of its measurement error.
            year = max(year, self.last_fitted + 1, int(years[0]))
            self.held_from = year if year < years[-1] else None

    def __bool__(self) -> bool:
        return bool(self.targets or self.held_from)

    def fit(self, drivers: Array) -> Adjustment:
        """The adjustment under which these paths keep their width and meet the targets."""
        scale = np.ones(drivers.shape[1:])
        if self.held_from:
            low, high = np.quantile(drivers, _WIDTH_QUANTILES, axis=0)
            width = high - low
            held = width[self.held_from - self.years[0]]
            wider = (self.years > self.held_from)[:, None] & (width > held + 1e-12)
            np.divide(held, width, out=scale, where=wider)
        shift = (1 - scale) * np.median(drivers, axis=0)
        narrowed = scale * drivers + shift
        for name, by_year in self.targets.items():
            # Between two targets the median is a straight line. The shift builds up evenly from
            # the last data to the first target, and stays as it is after the last.
            years = np.arange(min(by_year), max(by_year) + 1)
            values = np.interp(years, list(by_year), list(by_year.values()))
            needed = self._shift(name, narrowed, years - self.years[0], values)
            built_up = np.interp(self.years, [self.last_fitted, *years], [0, *needed])
            shift[:, self.future.levers[name]] += built_up
        return Adjustment(scale, shift)

    def values(self, name: str, drivers: Array, rows: Array) -> Array:
        """An indicator by (draw, row), from the drivers of those rows of `years` alone."""
        people = self.population[:, rows] if np.ndim(self.population) else self.population  # type: ignore[index]
        return self.future.indicators(drivers, people)[name]

    def _shift(self, name: str, drivers: Array, rows: Array, targets: Array) -> Array:
        """By bisection, in all years at once: every indicator rises with its lever."""
        lever, drivers = np.eye(drivers.shape[-1])[self.future.levers[name]], drivers[:, rows]
        shift, step = np.zeros(len(rows)), _WIDEST_SHIFT
        for _ in range(45):
            gap = targets - np.median(
                self.values(name, drivers + shift[:, None] * lever, rows), axis=0
            )
            step /= 2
            shift += step * np.sign(gap)
        missed = ~(np.abs(gap) <= 1e-6 * np.maximum(np.abs(targets), 1e3))
        if missed.any():
            raise InputError(
                f"{self.future.name}.targets.{name}: no shift gives a median of "
                f"{targets[missed][0]:g} in {self.years[rows][missed][0]}. Choose a value that the "
                "model can reach."
            )
        return shift
