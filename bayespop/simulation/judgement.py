"""What a model file asks of a component's paths beyond what the data say.

Judgement gives each draw the values that it must take. Beliefs and fixed paths give some, and the
innovations are conditioned on them. Plain targets and held widths give every index in every year,
which leaves nothing to solve.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from bayespop.demography.grid import GROSS, Array
from bayespop.errors import InputError
from bayespop.model.beliefs import age_and_sex, by_year
from bayespop.model.component import Component, Paths
from bayespop.simulation.beliefs import Scale, Statement, statements_of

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


def stated_years(component: Component) -> list[int]:
    sections = component.settings.targets, component.settings.paths
    return [year for one in sections for given in by_year(one).values() for year in given]


class Judgement:
    """For one component in `years`."""

    def __init__(self, component: Component, years: Array, projected: Projected) -> None:
        self.component, self.years, self.projected = component, years, projected
        self.last_fitted, settings = int(component.fitted_years[-1]), component.settings
        self.first = max(self.last_fitted + 1, int(years[0]))
        for name in by_year(settings.targets) | by_year(settings.paths):
            if not component.can_state(name):
                raise InputError(f"This fit has no {name}, so it cannot have a target or a path.")
        place, self.targets = f"{component.name}.{{}}", dict[str, dict[int, float]]()
        stated = statements_of(settings.targets, settings.paths, place, self.first, self._scale)
        plain = (not (one.is_fixed or one.belief.has_interval) for one in stated)
        self.statements: list[Statement] = stated
        if all(plain) and all(one.name in component.target_index for one in stated):
            self.statements = []
            for name, given in by_year(settings.targets).items():
                ahead = {s.year: s.belief.values[0] for s in stated if s.name == name}
                if ahead := {year: ahead[year] for year in given if year in ahead}:
                    self.targets[name] = ahead
        self.held_from = None
        if hold := component.settings.hold_width:
            year = hold.from_year or self.last_fitted + hold.after_years
            # The width of a year with data is only that of its measurement error.
            year = max(year, self.last_fitted + 1, int(years[0]))
            self.held_from = year if year < years[-1] else None
        self._require_agreement()

    def __bool__(self) -> bool:
        return bool(self.targets or self.held_from)

    @property
    def can_measure(self) -> bool:
        """Numbers of migrants are known only once the model's own paths have been projected."""
        return bool(self.projected.rest) or not self.component.counts_people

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
        for name, given in self.targets.items():
            # Between two targets the median is a straight line. The shift builds up evenly from
            # the last data to the first target, and stays as it is after the last.
            years = np.arange(min(given), max(given) + 1)
            values = np.interp(years, list(given), list(given.values()))
            needed = self._shift(name, narrowed, years - self.years[0], values)
            built_up = np.interp(self.years, [self.last_fitted, *years], [0, *needed])
            shift[:, self.component.target_index[name]] += built_up
        return Adjustment(scale, shift)

    def measure(self, sample: Array, state: Array, draws: Array, places: Array) -> Array:
        """Some statements' indicators by (draw, statement), from the states of some draws."""
        base, rest = self.projected.base, self.projected.rest
        chosen = [self.statements[i] for i in places]
        found = np.empty((len(sample), len(chosen)))
        for name in {one.name for one in chosen}:
            own = [i for i, one in enumerate(chosen) if one.name == name]
            rows = np.array([chosen[i].year for i in own]) - self.years[0]
            people = base[draws][:, rows] if rest else base  # type: ignore[index]
            found[:, own] = self.component.indicator(
                name, (self.years, sample, state), rows, people
            )
            found[:, own] += rest[name][draws][:, rows] if name in rest else 0
        return found

    def _scale(self, name: str) -> Scale:
        settings, bound = self.component.settings, name.partition("_")[0]
        if name == "net_migration":
            return Scale("plain")
        if getattr(settings, "logit", False):
            return Scale("log", settings.logit, "fertility.logit")
        if self.component.name == "mortality" and (age := age_and_sex(name)[0]):
            return Scale("log", (0, settings.bounds.e0[1] - age), "mortality.bounds.e0")
        limits = getattr(settings.bounds, bound, (-np.inf, np.inf))
        return Scale("log", limits, f"{self.component.name}.bounds.{bound}")

    def _require_agreement(self) -> None:
        of_year: dict[int, dict[str, Statement]] = {}
        for one in self.statements:
            of_year.setdefault(one.year, {})[one.name] = one
            if self.held_from and one.year > self.held_from and not one.is_fixed:
                raise InputError(
                    f"{self.component.name}.hold_width holds the widths from {self.held_from}, and "
                    f"{one.key} has its own in {one.year}. Set hold_width = false."
                )
        for year, own in of_year.items():
            if self.component.name == "migration" and len(own) > 2:
                keys = " and ".join(one.key for one in own.values())
                raise InputError(f"{keys} are all given for {year}. Any two give the third.")
            for flow, sign in zip(GROSS, (1, -1), strict=True):
                if {flow, "net_migration"} <= own.keys():
                    gross, net = (np.median(own[n].belief.values) for n in (flow, "net_migration"))
                    if sign * net > gross:
                        raise InputError(
                            f"{own[flow].key} and {own['net_migration'].key} cannot both hold in "
                            f"{year}: a flow of {gross:,.0f} cannot give a net of {net:,.0f}."
                        )
            ordered = sorted(own, key=age_and_sex) if self.component.name == "mortality" else []
            for young, old in combinations((own[name] for name in ordered), 2):
                (a, sex), (b, other) = age_and_sex(young.name), age_and_sex(old.name)
                ages = a + np.median(young.belief.values), b + np.median(old.belief.values)
                if sex == other and ages[0] >= ages[1]:
                    raise InputError(
                        f"{young.key} and {old.key} cannot both hold in {year}: those aged {a} "
                        f"would live to {ages[0]:.1f}, and those aged {b} only to {ages[1]:.1f}."
                    )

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
