"""A whole population, as the projector's one unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayespop.data.observations import Observations
from bayespop.demography.flows import Flow
from bayespop.demography.grid import AGES, Array
from bayespop.demography.lives import EVERYONE, Lives
from bayespop.demography.projector import Step, total
from bayespop.demography.survival import survival
from bayespop.errors import InputError
from bayespop.model.settings import Settings
from bayespop.projection.added import as_many_as_stated, from_abroad, in_whole_people
from bayespop.projection.loop import Units, Year, project
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.rate_forecast import RateForecast, Rates

_KEPT_BITS = 12
"""Of a compact forecast's death rates, after the leading one: errors under 0.013%."""


@dataclass(frozen=True)
class Start:
    """What all draws share."""

    years: Array
    population: Array
    """(sex, age) at the start of the first year."""
    male_share_of_births: float
    mother_ages: Array
    date: str
    age_groups: Array | None
    """The first age of each cell's age group, where `population` was spread from groups."""
    age_group_sd: float
    compact: bool
    """Whether death rates are rounded to `_KEPT_BITS`, and people to single precision."""
    chance: bool
    keeps_end: bool
    """Whether the last year's end is stored, which its events need where they are irregular."""
    only: str | None = None
    """A component that is forecast alone. There is then no population to project."""
    lives: Lives = EVERYONE
    added: Array | float = 0.0
    """(year, sex, age reached): net migrants from developments, and from an alignment."""
    whole: bool = False
    """Whether the jump-off is rounded, so that its regions can all hold whole people."""

    @classmethod
    def of(cls, observations: Observations, settings: Settings) -> "Start":
        """Raises `InputError` for whatever in the data would stop a forecast."""
        first, last = settings.fertility.ages
        only = observations.only
        if only and (settings.developments or settings.align):
            raise InputError(f"A forecast of {only} alone has no people to add or to align.")
        return cls(
            years := observations.jump_off + np.arange(settings.forecast.horizon + 1),
            people := np.zeros((0, 0)) if only else observations.jump_off_population,
            observations.male_share_of_births(settings.fertility.sex_ratio_at_birth),
            np.arange(first, last + 1),
            observations.date,
            None if only else observations.jump_off_groups,
            settings.forecast.age_group_sd,
            settings.forecast.precision == "compact",
            settings.forecast.chance and not only,
            bool(settings.forecast.chance or settings.migration.departures),
            only,
            observations.lives,
            from_abroad(settings.developments, years, people),
            observations.is_summed and settings.regions.whole_people and settings.forecast.chance,
        )


def project_draws(
    start: Start, forecasts: Mapping[str, RateForecast], innovations: Innovations, draws: slice
) -> dict[str, Array]:
    """The variables of a forecast's dataset, for some of its draws."""
    rates = _rates(start, forecasts, draws)
    found: dict[str, Array] = {}
    if "fertility_rate" in rates:
        found["tfr"] = rates["fertility_rate"].sum(axis=-1, dtype=float)
        found["mean_age"] = np.vecdot(rates["fertility_rate"], AGES + 0.5) / found["tfr"]
        found["fertility_rate"] = rates["fertility_rate"][..., start.mother_ages]
    if "death_rate" in rates:
        found["death_rate"] = rates["death_rate"]
        e0, survival_ratio = survival(start.lives.on_grid(rates["death_rate"]))
        found[f"e{start.lives.first_age}"] = start.lives.expectancy(e0)
    if start.only:
        return found
    people, end = project(Nation(start, rates, survival_ratio, innovations[draws]))
    found |= {"last_population": end[:, 0]} if start.keeps_end else {}
    return found | people | {"net_migration": people["immigration"] - people["emigration"]}


def nation_of(
    start: Start, forecasts: Mapping[str, RateForecast], innovations: Innovations, draws: slice
) -> "Nation":
    rates = _rates(start, forecasts, draws)
    return Nation(start, rates, survival(rates["death_rate"])[1], innovations[draws])


def _rates(start: Start, forecasts: Mapping[str, RateForecast], draws: slice) -> Rates:
    rates = {k: v for one in forecasts.values() for k, v in one.rates(draws, start.years).items()}
    if start.compact and "death_rate" in rates:
        rates["death_rate"] = _rounded(rates["death_rate"], _KEPT_BITS)
    return rates


class Nation(Units):
    def __init__(
        self, start: Start, rates: Rates, survival_ratio: Array, innovations: Innovations
    ) -> None:
        self.start, self.rates, self.innovations = start, rates, innovations
        self.years, self.male_share_of_births = start.years, start.male_share_of_births
        self.survival_ratio = survival_ratio
        people = start.population * rates.get("jump_off_factor", 1.0) * self._within_age_groups()
        people = np.broadcast_to(people, (len(innovations), *start.population.shape))
        self.jump_off = self._as_stored(in_whole_people(people) if start.whole else people)[:, None]

    def year(self, row: int, people: Array) -> Year:
        rates, usual, everyone = self.rates, self.start.population, people[:, 0]
        chance = self.innovations.chance(self.years[row]) if self.start.chance else None
        is_counted = bool(chance and "counted" in rates and rates["counted"][row])
        whole: Any = in_whole_people if is_counted else np.asarray
        arriving = whole(rates["immigration"].migrants(row, everyone, first=usual.sum()))
        leaving = (flow := rates["emigration"]).migrants(row, everyone, usual, usual.sum())
        capped = flow.capped(leaving, everyone, usual.sum()) if isinstance(flow, Flow) else {}
        leaving = whole(leaving)
        between_ages = np.zeros(len(people))
        if pattern := rates.get("age_pattern"):
            gained = np.maximum(moved := pattern.migrants(row, everyone), 0)
            arriving, leaving = arriving + whole(gained), leaving + whole(gained - moved)
            between_ages = total(gained).round() if chance else total(gained)
        if chance and not is_counted:
            arriving, leaving = chance.poisson("in", arriving), chance.poisson("out", leaving)
        whole = in_whole_people if chance else np.asarray
        stated = rates.get("stated_migrants", {})
        if stated := {name: v[:, row] for name, v in stated.items() if np.isfinite(v[0, row])}:
            flows = as_many_as_stated(arriving, leaving, everyone, stated, between_ages)
            arriving, leaving = map(whole, flows)
        if np.ndim(added := self.start.added) and row < len(added):  # type: ignore[arg-type]
            more, fewer = (whole(np.maximum(sign * added[None, row], 0)) for sign in (1, -1))  # type: ignore[index]
            arriving, leaving = arriving + more, leaving + fewer
            between_ages = between_ages + min(more.sum(), fewer.sum())
        given = self.survival_ratio[:, row], rates["fertility_rate"][:, row], arriving - leaving
        kept = {"arrived": total(arriving), "between_ages": between_ages, "capped": capped}
        return Year(row, people, *(part[:, None] for part in given), chance, kept)  # type: ignore[call-arg, arg-type]

    def constrained(self, year: Year, step: Step) -> Step:
        """What rounding takes is booked as deaths, so that the accounts still balance."""
        if not self.start.compact:
            return step
        end = self._as_stored(step.population)
        return replace(step, population=end, deaths=step.deaths + total(step.population - end))

    def recorded(self, year: Year, step: Step) -> dict[str, Array]:
        arrived = year.kept["arrived"]
        left = arrived - step.net_migration[:, 0]
        # What one age gains and another loses is no part of the gross flows.
        both = np.minimum.reduce([year.kept["between_ages"], arrived, left])
        found = {"population": year.people, "births": step.births, "deaths": step.deaths}
        if year.chance:
            found["births_by_sex"], found["newborn_deaths"] = step.born, step.newborn_deaths
            found["cohort_deaths"] = step.cohort_deaths.astype(np.float32)
        found = {name: values[:, 0] for name, values in found.items()}
        return (
            found | year.kept["capped"] | {"immigration": arrived - both, "emigration": left - both}
        )

    def _as_stored(self, people: Array) -> Array:
        return people.astype(np.float32).astype(float) if self.start.compact else people

    def _within_age_groups(self) -> Array | float:
        """Factors by (draw, sex, age) that move people between the ages of a group.

        The sexes share them, as they share the sizes of their birth cohorts.
        """
        people, groups, sd = self.start.population, self.start.age_groups, self.start.age_group_sd
        if groups is None or not sd:
            return 1.0
        factor = np.exp(sd * self.innovations.once("age groups", 1, len(AGES), source="states"))
        same = groups[:, :, None] == groups[:, None, :]
        before, after = (
            np.einsum("...sa,sab->...sb", cells + 1e-9, same, optimize=True)
            for cells in (people, people * factor)
        )
        return factor * before / after


def _rounded(rates: Array, bits: int) -> Array:
    """In single precision, to the nearest number whose fraction has only its first `bits`."""
    whole, dropped = np.asarray(rates, np.float32).view(np.uint32), 23 - bits
    return ((whole + np.uint32(1 << dropped - 1)) >> dropped << dropped).view(np.float32)
