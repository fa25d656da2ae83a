"""The paths of all three components, with any of their sources of uncertainty switched off."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayespop.chunks import in_chunks
from bayespop.demography.chance import Chance
from bayespop.demography.grid import Array
from bayespop.demography.survival import with_e0
from bayespop.errors import InputError
from bayespop.model.component import Component
from bayespop.model.departures import PastDepartures
from bayespop.model.jump_off import misfit_errors
from bayespop.model.registry import Components
from bayespop.model.settings import COMPONENTS, LONGEST_HORIZON, MortalityBounds
from bayespop.projection.judgement import Judgement, targets_of
from bayespop.projection.paths import Drawn, Simulator, draw_paths
from bayespop.projection.population import Start, project_chunk
from bayespop.projection.rates import Rates, RateSource
from bayespop.seeds import stream

_HIGHEST_E0, _NEAR_HIGHEST_E0 = 130, 120
"""The default's bound, and the e0 from which a path's misfit could take it there."""


@dataclass(frozen=True)
class Sources:
    """What is uncertain. The rest stays at its posterior mean, and shocks at zero."""

    states: bool = True
    curves: bool = True
    shocks: bool = True
    phi: bool = True
    other_parameters: bool = True
    """Of the time series: covariance, drift and level."""
    chance: bool = True
    """In the numbers of events. An arm has it only if all its components do."""

    def applied_to[C: Component](self, component: C) -> C:
        known = [] if self.states else [*component.states]
        known += [] if self.curves else component.curve_constants
        for name in component.dynamics.parameters:
            known += [] if (self.phi if "phi" in name else self.other_parameters) else [name]
        return component.at_posterior_mean(known)


POSTERIOR = Sources()
PLUG_IN = Sources(phi=False, other_parameters=False)
NOTHING = Sources(False, False, False, False, False, False)

type Arm = Mapping[str, Sources]
"""The sources of each component."""


def everywhere(sources: Sources) -> Arm:
    return dict.fromkeys(COMPONENTS, sources)


class Engine:
    """Draws each component once for each choice of sources, always with the same random numbers."""

    def __init__(
        self,
        components: Components,
        start: Start,
        draws: int,
        seed: int,
        age_group_sd: float = 0,
        chance: bool = False,
        departures: PastDepartures | None = None,
    ) -> None:
        self.age_group_sd, self.chance, self.departures = age_group_sd, chance, departures
        self.chance_seed = int(stream(seed, "chance").integers(2**63))
        self.components, self.start, self.draws, self.seed = components, start, draws, seed
        self._drawn: dict[tuple[str, Sources], Drawn] = {}
        self._under: dict[tuple[str, Sources], Any] = {}
        self._population: Array | float = start.population.sum()
        targeted = [
            year for f in components for by_year in targets_of(f).values() for year in by_year
        ]
        if max(targeted, default=0) > start.years[0] + LONGEST_HORIZON:
            raise InputError(
                f"The target for {max(targeted)} is over {LONGEST_HORIZON} years ahead."
            )

    def under(self, name: str, sources: Sources) -> Any:
        """The fitted component with only those sources of uncertainty."""
        sources = replace(sources, chance=True)
        if (name, sources) not in self._under:
            self._under[name, sources] = sources.applied_to(getattr(self.components, name))
        return self._under[name, sources]

    def drawn(self, name: str, sources: Sources) -> Drawn:
        """From the jump-off, or the year after the data if that is earlier, to the last target."""
        sources = replace(sources, chance=True)
        if (name, sources) not in self._drawn:
            component = self.under(name, sources)
            years = self._years(component)
            judgement = Judgement(
                component, years, self._population if name == "migration" else np.nan
            )
            simulator = Simulator(component, years, sources.shocks)
            self._drawn[name, sources] = draw_paths(simulator, judgement, self.draws, self.seed)
        return self._drawn[name, sources]

    def meet_migration_targets(self, arm: Arm) -> None:
        """Targets are in people and migration is a rate: find the population that they give."""
        migration = self.components.migration
        key = "migration", replace(arm["migration"], chance=True)
        targets = self.drawn(*key).judgement.targets
        if not (targets and migration.settings.per_capita):
            return
        years = self._years(migration)
        last = max(self.start.years[0], *(max(by_year) for by_year in targets.values()))
        start = replace(self.start, years=np.arange(self.start.years[0], last + 1))
        for _ in range(10):
            source, before = self.source(arm, start.years), self._population
            totals = in_chunks(
                lambda at: project_chunk(start, source(at))["population"].sum(axis=(2, 3)),  # noqa: B023
                self.draws,
            )
            self._population = totals[:, np.clip(years - start.years[0], 0, len(start.years) - 1)]
            del self._drawn[key]
            if np.abs(np.median(self._population / before, axis=0) - 1).max() < 1e-3:
                break

    def source(self, arm: Arm, years: Array | None = None) -> RateSource:
        years = self.start.years if years is None else years
        flows = self.drawn("migration", arm["migration"]).paths.in_years(years)
        fertility, mortality = (self.rates(n, arm[n], years) for n in ("fertility", "mortality"))
        migration, shocks = self.under("migration", arm["migration"]), arm["migration"].shocks
        noise = stream(self.seed, "migrants' sex").standard_normal((len(years), self.draws, 2))
        sex_noise = noise.swapaxes(0, 1) * shocks
        counted = set(np.flatnonzero(np.isfinite(migration.counts(years)).all(axis=1)).tolist())
        by_chance = self.chance and all(one.chance for one in arm.values())
        factor = self._within_groups() if all(one.states for one in arm.values()) else None

        def source(at: slice) -> Rates:
            arriving, leaving = migration.rates(flows[at], sex_noise[at])
            chance, past = self._chance(at), self.departures
            return Rates(
                fertility(at),
                mortality(at),
                arriving,
                leaving,
                jump_off_factor=1.0 if factor is None else factor[at],
                age_pattern=past.pattern(len(years), chance, shocks) if past else None,
                chance=chance if by_chance else None,
                counted=counted,
            )

        return source

    def rates(self, name: str, sources: Sources, years: Array) -> Callable[[slice], Array]:
        """Gives fertility's or mortality's for a slice of the draws."""
        one, drawn = self.under(name, sources), self.drawn(name, sources)
        paths = drawn.paths.in_years(years)
        if "residual_cov" not in one.constant_data:
            return lambda at: one.rates(paths[at])
        errors = misfit_errors(one, years, sources.curves, sources.shocks)
        if name != "mortality" or paths.indices is not None:
            return lambda at: one.rates(paths[at], errors(self._chance(at)))
        log_e0 = replace(drawn.paths, indices=drawn.raw_indices).in_years(years).indices
        assert log_e0 is not None

        def within_bounds(at: slice) -> Array:
            """Near a bound the misfit must keep e0 exactly, or it would take some paths past it."""
            rates, e0 = one.rates(paths[at], errors(self._chance(at))), np.exp(log_e0[at])
            if (near := _near_bounds(one.settings.bounds, e0)).any():
                rates[near] = with_e0(rates[near], e0[near])
            return rates

        return within_bounds

    def _chance(self, draws: slice) -> Chance:
        return Chance(self.chance_seed, np.arange(self.draws)[draws])

    def _within_groups(self) -> Array | None:
        """Factors by (draw, sex, age) that move people between the ages of a group.

        The sexes share them, as they share the sizes of their birth cohorts.
        """
        people, groups = self.start.population, self.start.groups
        if groups is None or not self.age_group_sd:
            return None
        factor = stream(self.seed, "age groups").lognormal(
            0, self.age_group_sd, (self.draws, 1, groups.shape[1])
        )
        same = groups[:, :, None] == groups[:, None, :]
        before, after = (
            np.einsum("...sa,sab->...sb", cells + 1e-9, same, optimize=True)
            for cells in (people, people * factor)
        )
        return factor * before / after

    def _years(self, component: Component) -> Array:
        first = min(self.start.years[0], component.fitted_years[-1] + 1)
        targeted = [year for by_year in targets_of(component).values() for year in by_year]
        # Migration's targets need the other components' rates up to their year.
        targeted += [
            y for by_year in targets_of(self.components.migration).values() for y in by_year
        ]
        return np.arange(first, max([self.start.years[-1], *targeted]) + 1)


def _near_bounds(bounds: MortalityBounds, e0: Array) -> Array:
    """For e0 by (..., sex). Bounds that exclude anything possible count as near everywhere."""
    narrow = bounds.e0[0] > 0 or bounds.e0[1] < _HIGHEST_E0 or min(map(abs, bounds.sex_gap)) < 100
    return (e0 > _NEAR_HIGHEST_E0).any(axis=-1) | narrow
