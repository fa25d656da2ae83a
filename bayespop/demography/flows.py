"""Spreading a year's migrants over the sexes and ages."""

from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array

CAPS = ("most_growth", "most_leaving")


@dataclass(frozen=True)
class Flow:
    """Immigration or emigration in each year: `count`, and `per_person` for everyone present."""

    count: Array
    """(..., year)."""
    per_person: Array
    """(..., year), applied to the total population at the year's start."""
    male_share: Array
    """(..., year)."""
    age_share: Array
    """(..., sex, age reached at the year's end), summing to 1 for each sex."""
    most_growth: float = 0
    """If set, a population past this many times the first has fewer migrants, the larger it is."""
    most_leaving: float = 0
    """If set, the largest share of a cohort that leaves in a year."""
    by_cohort: bool = False
    """Whether `per_person` is a hazard for each cohort, which gives that rate in a `usual`
    population. Otherwise the rate is kept whatever the ages."""

    def migrants(
        self, year: int, population: Array, usual: Array | None = None, first: float = np.inf
    ) -> Array:
        """(..., sex, age reached) in the year of that index. `first` is the first total population.

        With `usual`, the population in which the shares were seen, each cohort's share follows
        its size: a cohort half as large sends half as many emigrants, and the others make it up.
        """
        people = migration_base(np.einsum("...sa->...", population), first, self.most_growth)
        total = self.count[..., year] + self.per_person[..., year] * people
        male = self.male_share[..., year]
        by_sex, shares = np.stack([1 - male, male], axis=-1), self.age_share
        if usual is not None:
            shares = shares * _growth(population, usual)
            total = total / np.einsum("...s,...sa->...", by_sex, shares)
        by_cohort = self.by_cohort and usual is not None and not self.count[..., year].any()
        if by_cohort:
            total = self.per_person[..., year] * usual.sum()  # type: ignore[union-attr]
        cells = (total[..., None] * by_sex)[..., None] * shares
        if by_cohort:
            cohorts = by_age_reached(population) + 1e-9
            cells = -cohorts * np.expm1(-cells / cohorts)
        if self.most_leaving:
            np.minimum(cells, self.most_leaving * by_age_reached(population), out=cells)
        return cells

    def capped(self, cells: Array, population: Array, first: float) -> dict[str, Array]:
        """For each cap that is set, whether it acted on these `cells` of `migrants`."""
        found = {}
        if self.most_growth:
            found["most_growth"] = population.sum(axis=(-2, -1)) > self.most_growth * first
        if self.most_leaving:
            most = self.most_leaving * by_age_reached(population)
            found["most_leaving"] = ((cells >= most) & (most > 0)).any(axis=(-2, -1))
        return found


@dataclass(frozen=True)
class Counted:
    """A flow that is given in people, by (..., year, sex, age reached at the year's end)."""

    count: Array
    follows_cohorts: bool = True
    """Whether `usual` moves people between the ages, as in `Flow`. The total stays."""

    def migrants(
        self, year: int, population: Array, usual: Array | None = None, first: float = np.inf
    ) -> Array:
        given = self.count[..., year, :, :]
        if usual is None or not self.follows_cohorts:
            return given
        moved = given * _growth(population, usual)
        wanted, found = (cells.sum(axis=(-2, -1), keepdims=True) for cells in (given, moved))
        return moved * wanted / np.where(found > 0, found, 1)


@dataclass(frozen=True)
class AgePattern:
    """Net migration that the flows' schedules do not give. It leaves the total as it is."""

    rate: Array
    """(..., year, sex, age reached), for each member of the cohort."""
    mobility: Array
    """(sex, age reached): the cohorts that make up for the sum, for each of their members."""
    exchange: bool = False
    """Whether instead the cohorts that gain share out what the others lose. Then none loses more
    than its own rate."""

    def migrants(self, year: int, population: Array) -> Array:
        cohorts = by_age_reached(population)
        gained = self.rate[..., year, :, :] * cohorts
        if self.exchange:
            gains = np.maximum(gained, 0)
            losses = np.subtract(gains, gained, out=gained)
            won, lost = (np.einsum("...sa->...", a)[..., None, None] for a in (gains, losses))
            return gains * (lost / np.maximum(won, 1e-300)) - losses * (won > 0)
        mobile = self.mobility * cohorts
        excess, weight = (np.einsum("...sa->...", cells) for cells in (gained, mobile))
        mobile *= (excess / np.maximum(weight, 1e-300))[..., None, None]
        return np.subtract(gained, mobile, out=gained)


def migration_base(people: Array, first: float | Array, most_growth: float) -> Array:
    """What migration's rates multiply: the people, and fewer past `most_growth` times `first`."""
    return people / np.maximum(people / (most_growth * first), 1) ** 2 if most_growth else people


def by_age_reached(people: Array) -> Array:
    """Each cohort at the age that it has at the year's end. Infants stand in for the newborn."""
    return np.concatenate([people[..., :1], people[..., :-1]], axis=-1)


def _growth(population: Array, usual: Array) -> Array:
    # One person is added to each side, for the sake of cohorts that hold nobody.
    return by_age_reached((population + 1) / (usual + 1))
