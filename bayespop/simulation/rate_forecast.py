"""One component's future draws."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.component import Component
from bayespop.model.settings import LONGEST_HORIZON
from bayespop.simulation.beliefs import by_indicator
from bayespop.simulation.effects import effects
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.judgement import Judgement, Projected, stated_years
from bayespop.simulation.paths import Simulator, draw_paths
from bayespop.simulation.stated import as_stated

type Rates = Mapping[str, Any]
"""For some draws and years, any of:

fertility_rate    (draw, year, age)
death_rate        (draw, year, sex, age)
immigration, emigration    a `Flow` or `Counted` each
age_pattern       an `AgePattern`
counted           (year,), whether the migrants have been counted, and are no matter of chance
stated_migrants   by the name of a flow, its total by (draw, year), or NaN
jump_off_factor   (draw, sex, age), on the first population
"""


class RateForecast(ABC):
    """It stands alone, and gives a few draws at a time, so that all never exist at once."""

    years: Array
    """From the jump-off, or from the year after the data if that is earlier."""
    targets: Mapping[str, Mapping[int, float]] = {}
    """The medians that were asked for, by indicator and year."""

    @abstractmethod
    def rates(self, draws: slice, years: Array) -> Rates:
        """In some successive ones of `years`."""

    def sentences(self) -> list[str]:
        """What it assumes beyond the data."""
        return []


class Simulated(RateForecast):
    """The continuation of a fit's time series. Judgement may take `years` further."""

    def __init__(
        self,
        component: Component,
        years: Array,
        innovations: Innovations,
        projected: Projected,
    ) -> None:
        targeted = stated_years(component)
        if max(targeted, default=0) > years[0] + LONGEST_HORIZON:
            raise InputError(
                f"The target for {max(targeted)} is over {LONGEST_HORIZON} years ahead."
            )
        first = min(years[0], component.fitted_years[-1] + 1 - component.totals_years)
        self.years = np.arange(first, max([years[-1], *targeted]) + 1)
        innovations = replace(innovations, sources=innovations.sources.of(component.name))
        self.component = innovations.sources.applied_to(component)
        self.innovations = innovations.for_part(component.name)
        self.judge(projected)
        # What a component works out once is made here: pandas' indexes are not safe in threads.
        self.rates(slice(0, 1), years[:1])

    def judge(self, projected: Projected) -> None:
        """Draw the paths under judgement, whose targets in people go by what was `projected`."""
        judgement = Judgement(self.component, self.years, projected)
        self.drawn = draw_paths(Simulator(self.component, self.years), judgement, self.innovations)
        self.statements, targets = judgement.statements, dict(judgement.targets)
        conditions = self.drawn.conditions
        for i, one in enumerate(self.statements):
            stated = conditions.stated[:, i] if conditions else one.belief.values
            targets.setdefault(one.name, {})[one.year] = float(np.median(stated))
        self.targets = targets

    def move(self, weights: Array) -> bool:
        """Add to all paths the sum of the draws' states by these `weights`, if bounds allow."""
        paths = self.drawn.paths
        state = paths.state + np.tensordot(weights, paths.state, 1)
        indices = self.component.indices(paths.years, paths.sample, state)
        inside = self.component.within_bounds(indices, paths.years)
        if self.drawn.judgement or not all(one.all() for one in inside.values()):
            return False
        self.drawn = replace(self.drawn, paths=replace(paths, state=state, indices=indices))
        return True

    def keep_for_rates(self) -> None:
        """Take less than half the memory, and serve for `rates` alone from then on."""
        self.component.keep_for_rates()
        paths = self.drawn.paths
        if not np.may_share_memory(paths.state, paths.indices):
            paths = replace(paths, state=paths.state.astype(np.float32))
            self.drawn = replace(self.drawn, paths=paths)

    def rates(self, draws: slice, years: Array) -> Rates:
        paths = self.drawn.paths.in_years(years)[draws]
        paths = replace(paths, state=np.asarray(paths.state, float))
        rates = self.component.rates(paths, self.innovations[draws])
        if not (conditions := self.drawn.conditions):
            return rates
        stated = by_indicator(conditions.stated[draws], self.statements, years)
        return as_stated(rates, stated, self.component.lives)

    def sentences(self) -> list[str]:
        capped = self.component.capped(self.drawn.paths, self.innovations.for_part(0))
        return effects(self.component, self.drawn, capped)
