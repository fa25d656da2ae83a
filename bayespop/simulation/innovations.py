"""The random numbers of a forecast, and which sources of uncertainty they reach."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from bayespop.demography.chance import Chance
from bayespop.demography.grid import Array
from bayespop.model.component import Component
from bayespop.model.settings import COMPONENTS
from bayespop.seeds import stream


@dataclass(frozen=True)
class Sources:
    """What is uncertain. The rest stays at its posterior mean, and its innovations at zero."""

    states: bool = True
    curves: bool = True
    shocks: bool = True
    phi: bool = True
    other_parameters: bool = True
    """Of the time series: covariance, drift and level."""
    chance: bool = True
    """In the numbers of events."""
    but: str = ""
    """A component that has all its sources, whatever the others have."""

    def of(self, component: str) -> "Sources":
        """Those that reach a component's rates."""
        return POSTERIOR if component == self.but else replace(self, chance=True, but="")

    def applied_to[C: Component](self, component: C) -> C:
        known = [] if self.states else [*component.states]
        known += [] if self.curves else component.curve_constants
        for name in component.dynamics.parameters:
            known += [] if (self.phi if "phi" in name else self.other_parameters) else [name]
        return component.at_posterior_mean(known)


POSTERIOR = Sources()
PLUG_IN = Sources(phi=False, other_parameters=False)
NOTHING = Sources(False, False, False, False, False, False)
ARMS = {
    "posterior": POSTERIOR,
    "phi known": replace(POSTERIOR, phi=False),
    "phi uncertain": replace(PLUG_IN, phi=True),
    "plug-in": PLUG_IN,
    "source 1": replace(NOTHING, states=True),
    "sources 1-2": replace(NOTHING, states=True, curves=True),
    "without chance": replace(POSTERIOR, chance=False),
    "chance alone": replace(NOTHING, chance=True),
    **{f"{name} alone": replace(NOTHING, but=name) for name in COMPONENTS},
}
SAME_AS = {"sources 1-3": "plug-in", "sources 1-4": "posterior"}
TWO_STAGE_ARMS = {"two-stage, phi drawn": POSTERIOR, "two-stage, phi known": PLUG_IN}
"""These are of other estimates than the fit's."""


@dataclass(frozen=True, eq=False)
class Innovations:
    """Each number is a function of the seed, its purpose, the draw, the year and the series.

    So it is the same however the draws are divided and however far the forecast runs, and two
    forecasts with one seed share their random numbers.
    """

    seed: int
    draws: Array
    sources: Sources = POSTERIOR
    areas: tuple[int, ...] = ()
    """For a country among others, the seeds of the world and of any continent and subregion."""
    shares: Mapping[str, Array] = field(default_factory=dict)
    """By component, what each of them has of the variance: (draw, shocks or pace, area)."""

    @classmethod
    def of(cls, seed: int, draws: int, sources: Sources = POSTERIOR) -> "Innovations":
        return cls(seed, np.arange(draws), sources).for_part("forecast")

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, draws: slice | Array) -> "Innovations":
        return replace(self, draws=self.draws[draws])

    def for_part(self, *part: str | int) -> "Innovations":
        """Independent of these and of every other part's."""
        seed, *areas = (int(stream(s, *part).integers(2**63)) for s in (self.seed, *self.areas))
        return replace(self, seed=seed, areas=tuple(areas))

    def normal(self, purpose: str, years: Array, *series: int, source: str = "shocks") -> Array:
        """Standard normal numbers by (draw, year, *series), or zeros without that `source`."""
        shape = (len(self), len(years), *series)
        if not getattr(self.sources, source):
            return np.zeros(shape)
        # The parameters that a forecast draws, and does not take from its fit, are the world's.
        seed = self.areas[0] if self.areas and source == "other_parameters" else self.seed
        return Chance(seed, self.draws).normal(purpose, years, prod(series)).reshape(shape)

    def with_shared(
        self, own: Array, purpose: str, years: Array, component: str, is_pace: Array, cells: Array
    ) -> Array:
        """`own` numbers by (draw, year, series), mixed with those `cells` of the areas' numbers.

        They are still standard normal, and independent between years and series.
        """
        if not (self.areas and own.any()):
            return own
        shares = self.shares[component][self.draws][:, None, is_pace * 1, : len(self.areas)]
        mixed = own * np.sqrt(np.maximum(1 - shares.sum(axis=-1), 0))
        for i, seed in enumerate(self.areas):
            common = Chance(seed, self.draws).normal(purpose, years, cells.max() + 1)
            mixed += common[..., cells] * np.sqrt(shares[..., i])
        return mixed

    def once(self, purpose: str, *series: int, source: str = "shocks") -> Array:
        """As `normal`, by (draw, *series): for what a path keeps in all its years."""
        return self.normal(purpose, np.zeros(1, int), *series, source=source)[:, 0]

    def samples(self, count: int) -> Array:
        """Each draw's posterior sample. None is used twice before all are used."""
        return stream(self.seed, "samples").permutation(count)[self.draws % count]

    def chance(self, year: int) -> Chance | None:
        """Gives a year's numbers of events. Without it, they equal their expected numbers."""
        return Chance(self.seed, self.draws, year) if self.sources.chance else None
