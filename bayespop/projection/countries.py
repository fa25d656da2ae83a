"""Several countries as the projector's units, from one date."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from bayespop.demography.grid import FEMALE, Array
from bayespop.demography.projector import Step, one_year_older, total
from bayespop.projection.forecast import Prepared
from bayespop.projection.loop import Units, Year, project
from bayespop.projection.nation import Nation, nation_of
from bayespop.projection.sums import Accounts, accounts

_OF_CHANCE = {"births_by_sex": "born", "newborn_deaths": "newborn_deaths"}


@dataclass(frozen=True)
class Country:
    code: str
    prepared: Prepared
    lead: float
    """The years from its own jump-off to the common one: whole, or a half more."""


def common_start(dates: Sequence[tuple[int, str]]) -> tuple[int, str, list[float]]:
    """From each country's jump-off and population date: the first day that all have reached, on
    the date that most have, and each one's lead to it."""
    in_july = np.array([date == "1-july" for _, date in dates])
    times, half = np.array([year for year, _ in dates]) + in_july / 2, (in_july.mean() > 0.5) / 2
    year = int(np.ceil(times.max() - half))
    return year, "1-july" if half else "1-january", (year + half - times).tolist()


def projected(
    countries: Sequence[Country], years: Array, mothers: Array, draws: slice, whole_world: bool
) -> Iterator[tuple[str, Accounts]]:
    """Only the whole world's countries need each other, and so all in memory at once."""
    by_chance = all(one.prepared.start.chance for one in countries)
    for some in [countries] if whole_world else ([one] for one in countries):
        found, end = project(units := _Countries(some, years, draws, whole_world, by_chance))
        for i, (one, nation) in enumerate(zip(some, units.nations, strict=True)):
            own = {name: values[:, :, i] for name, values in found.items()}
            people, at = own["population"], slice(int(one.lead), int(one.lead) + len(years))
            exposure = (people + np.concatenate([people[:, 1:], end[:, i, None]], axis=1)) / 2
            rates = (
                nation.rates["fertility_rate"][:, at, mothers],
                nation.rates["death_rate"][:, at],
            )
            own |= accounts(*rates, exposure[:, :, FEMALE, mothers], exposure)
            yield one.code, own | {"last_population": end[:, i]}


class _Countries(Units):
    def __init__(
        self,
        countries: Sequence[Country],
        years: Array,
        draws: slice,
        whole_world: bool,
        by_chance: bool,
    ) -> None:
        self.years, self.whole_world, self.by_chance = years, whole_world, by_chance
        self.leads = [one.lead for one in countries]
        self.nations = [nation_of(*one.prepared[:3], draws) for one in countries]
        self.jump_off = np.concatenate([*map(_at_the_start, self.nations, self.leads)], axis=1)
        self.male_share_of_births = np.array([one.male_share_of_births for one in self.nations])  # type: ignore[assignment]

    def year(self, row: int, people: Array) -> Year:
        own = [
            nation.year(row + int(lead), people[:, i, None])
            for i, (nation, lead) in enumerate(zip(self.nations, self.leads, strict=True))
        ]
        if len(own) == 1:
            return own[0]
        survival_ratio, fertility_rate, net_migration = (
            np.concatenate([getattr(one, name) for one in own], axis=1)
            for name in ("survival_ratio", "fertility_rate", "net_migration")
        )
        chance = own[0].chance if self.by_chance else None
        return Year(row, people, survival_ratio, fertility_rate, net_migration, chance)

    def constrained(self, year: Year, step: Step) -> Step:
        """What the world would gain or lose by migration at a sex and age is taken from the
        countries, or given to them, in proportion to their people of that sex and age."""
        if not self.whole_world:
            return step
        stayed = one_year_older(year.people - step.cohort_deaths)
        stayed[..., 0] = step.born - step.newborn_deaths
        end = step.population + 1e-12
        so_far = end.cumsum(axis=1) / end.sum(axis=1, keepdims=True)
        so_far *= (stayed - step.population).sum(axis=1, keepdims=True)
        if year.chance:
            so_far[:, :-1] = so_far[:, :-1].round()
        # Rounding can ask for a whole person where a census left a fraction of one.
        end = np.maximum(step.population + np.diff(so_far, axis=1, prepend=0), 0)
        np.put_along_axis(
            end,
            largest := end.argmax(axis=1, keepdims=True),
            np.take_along_axis(end, largest, 1) + (stayed - end).sum(axis=1, keepdims=True),
            1,
        )
        return replace(step, population=end, net_migration=total(end - stayed))

    def recorded(self, year: Year, step: Step) -> dict[str, Array]:
        found = {name: getattr(step, name) for name in ("births", "deaths", "net_migration")}
        if self.by_chance and year.chance:
            found |= {name: getattr(step, own) for name, own in _OF_CHANCE.items()}
            found["cohort_deaths"] = step.cohort_deaths
        return found | {"population": year.people}


def _at_the_start(nation: Nation, lead: float) -> Array:
    """Its own forecast of the common jump-off. Half a year on is the mean of two years' people."""
    if not lead:
        return nation.jump_off
    alone = copy(nation)
    alone.years = nation.years[: int(np.ceil(lead))]
    found, end = project(alone)
    return (found["population"][:, -1, None] + end) / 2 if lead % 1 else end
