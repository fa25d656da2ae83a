"""Targets and held widths: what a model file asks of the paths beyond what the data say."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.component import Component, Paths

_WIDTH_QUANTILES = (0.1, 0.9)
_WIDEST_SHIFT = 200.0


@dataclass(frozen=True)
class Adjustment:
    """Indices become scale x indices + shift. Each is (year, index), common to all draws."""

    scale: Array
    shift: Array

    def __call__(self, indices: Array) -> Array:
        return self.scale * indices + self.shift


@dataclass(frozen=True)
class Projected:
    """What turns a component's indices into the people of the projected draws."""

    base: Array | float
    """(draw, year): the people that its rates multiply. At first, the jump-off's."""
    rest: Mapping[str, Array] = field(default_factory=dict)
    """By indicator, what chance and cohorts that run out of people add to that."""

    @classmethod
    def of(
        cls, component: Component, paths: Paths, totals: Mapping[str, Array], years: Array
    ) -> "Projected":
        """From the `totals` by (draw, year) that the `paths` gave in `years`."""
        rows = np.clip(paths.years - years[0], 0, len(years) - 1)
        base, inside = component.base(totals["population"])[:, rows], years[rows] == paths.years
        expected = component.indicators(paths.indices, base)
        names = expected.keys() & totals.keys()
        return cls(
            base, {name: (totals[name][:, rows] - expected[name]) * inside for name in names}
        )


def targets_of(component: Component) -> dict[str, dict[int, float]]:
    return {
        name: dict(sorted((int(year), value) for year, value in by_year.items()))
        for name, by_year in component.settings.targets
        if by_year
    }


class Judgement:
    """For one component in `years`."""

    def __init__(self, component: Component, years: Array, projected: Projected) -> None:
        self.component, self.years, self.projected = component, years, projected
        self.last_fitted = int(component.fitted_years[-1])
        self.targets = {}
        for name, by_year in targets_of(component).items():
            if name not in component.target_index:
                raise InputError(f"This fit has no {name}, so it cannot have a target.")
            ahead = {y: v for y, v in by_year.items() if y > self.last_fitted and y >= years[0]}
            if ahead:
                self.targets[name] = ahead
        self.held_from = None
        if hold := component.settings.hold_width:
            year = hold.from_year or self.last_fitted + hold.after_years
            # The width of a year with data is only that of its measurement error.
            year = max(year, self.last_fitted + 1, int(years[0]))
            self.held_from = year if year < years[-1] else None

    def __bool__(self) -> bool:
        return bool(self.targets or self.held_from)

    def fit(self, indices: Array) -> Adjustment:
        """The adjustment under which these paths keep their width and meet the targets."""
        scale = np.ones(indices.shape[1:])
        if self.held_from:
            low, high = np.quantile(indices, _WIDTH_QUANTILES, axis=0)
            width = high - low
            held = width[self.held_from - self.years[0]]
            wider = (self.years > self.held_from)[:, None] & (width > held + 1e-12)
            np.divide(held, width, out=scale, where=wider)
        shift = (1 - scale) * np.median(indices, axis=0)
        narrowed = scale * indices + shift
        for name, by_year in self.targets.items():
            # Between two targets the median is a straight line. The shift builds up evenly from
            # the last data to the first target, and stays as it is after the last.
            years = np.arange(min(by_year), max(by_year) + 1)
            values = np.interp(years, list(by_year), list(by_year.values()))
            needed = self._shift(name, narrowed, years - self.years[0], values)
            built_up = np.interp(self.years, [self.last_fitted, *years], [0, *needed])
            shift[:, self.component.target_index[name]] += built_up
        return Adjustment(scale, shift)

    def values(self, name: str, indices: Array, rows: Array) -> Array:
        """An indicator by (draw, row), from the indices of those rows of `years` alone."""
        base, rest = self.projected.base, self.projected.rest
        values = self.component.indicators(indices, base[:, rows] if rest else base)[name]  # type: ignore[index]
        return values + rest[name][:, rows] if name in rest else values

    def _shift(self, name: str, indices: Array, rows: Array, targets: Array) -> Array:
        """By bisection, in all years at once: every indicator rises with its index."""
        index, indices = (
            np.eye(indices.shape[-1])[self.component.target_index[name]],
            indices[:, rows],
        )
        shift, step = np.zeros(len(rows)), _WIDEST_SHIFT
        for _ in range(45):
            gap = targets - np.median(
                self.values(name, indices + shift[:, None] * index, rows), axis=0
            )
            step /= 2
            shift += step * np.sign(gap)
        missed = ~(np.abs(gap) <= 1e-6 * np.maximum(np.abs(targets), 1e3))
        if missed.any():
            raise InputError(
                f"{self.component.name}.targets.{name}: no shift gives a median of "
                f"{targets[missed][0]:g} in {self.years[rows][missed][0]}. Choose a value that the "
                "model can reach."
            )
        return shift
