"""One step of the cohort-component method, for two sexes.

Arrays end in (sex, age) and broadcast over any leading axes, such as draws. The last age is open.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayespop.demography.grid import FEMALE, Array

if TYPE_CHECKING:
    from bayespop.demography.chance import Chance


@dataclass(frozen=True)
class Movers:
    """Migrants of one step, as if they moved at its very start or its very end."""

    early: Array
    """By age at the start. They are exposed to death and childbearing for the whole step."""
    late: Array
    """By age at the end. They are not exposed at all."""

    @classmethod
    def by_cohort(cls, migrants: Array) -> "Movers":
        """Migrants spread evenly over the step, counted by the age reached at its end.

        Half of each cohort moves early, one age younger, and half late, so that on average they
        are exposed for half of the step. The newborn all move late: most infant deaths come in
        the first days, before anyone moves.
        """
        late = migrants * 0.5
        early = np.empty_like(late)
        early[..., :-1], early[..., -1] = late[..., 1:], 0
        late[..., 0] = migrants[..., 0]
        return cls(early, late)


@dataclass(frozen=True)
class Step:
    """The population at the end of a step, and the totals of the events that led to it."""

    population: Array
    births: Array
    deaths: Array
    immigration: Array
    emigration: Array
    """Those who did leave: fewer than were asked to where a cohort ran out of people."""


def advance(
    population: Array,
    survival_ratio: Array,
    fertility_rate: Array,
    male_share_of_births: float | Array,
    immigrants: Movers,
    emigrants: Movers,
    interval: int = 1,
) -> Step:
    """Carry a population forward by `interval` years, the width of its age groups.

    `survival_ratio` is (..., sex, age + 1), with the newborn first, as the life table gives it.
    `fertility_rate` is (..., age), in births per woman and year, and is zero at the first age.
    It applies to the mean of the women of each age at the start and at the end, which is the
    exposure that observed rates are computed from.
    """
    start, left_early = _move(population, immigrants.early, emigrants.early)
    # By age at the end. The newborn's place stays empty until the births are known.
    aged = np.empty(np.broadcast_shapes(start.shape, survival_ratio[..., 1:].shape))
    np.multiply(start[..., :-1], survival_ratio[..., 1:-1], out=aged[..., 1:])
    aged[..., 0] = 0
    aged[..., -1] += start[..., -1] * survival_ratio[..., -1]
    deaths = _total(start) - _total(aged)
    end, left_late = _move(aged, immigrants.late, emigrants.late)
    left_too_soon = _total(immigrants.late[..., :1] - end[..., :1])

    women = population[..., FEMALE, 1:] + end[..., FEMALE, 1:]
    births = interval / 2 * np.vecdot(fertility_rate[..., 1:], women)
    male_share = np.asarray(male_share_of_births)
    born = (births[..., None] * np.stack([1 - male_share, male_share], axis=-1))[..., None]
    alive = born * survival_ratio[..., :1]
    infants, left_newborn = _move(alive, immigrants.late[..., :1], emigrants.late[..., :1])
    if end.shape[:-1] != infants.shape[:-1]:
        end = np.broadcast_to(end, (*infants.shape[:-1], end.shape[-1])).copy()
    end[..., :1] = infants
    return Step(
        population=end,
        births=births,
        deaths=deaths + _total(born - alive),
        immigration=_total(immigrants.early) + _total(immigrants.late),
        emigration=left_early + left_late - left_too_soon + left_newborn,
    )


def advance_by_chance(
    population: Array,
    survival_ratio: Array,
    fertility_rate: Array,
    male_share_of_births: float,
    arriving: Array,
    leaving: Array,
    chance: "Chance",
) -> Step:
    """One year of `advance`, by (draw, sex, age), with births and deaths by chance.

    Migrants are by the age reached. They move after the year's deaths, so that
    those follow from the population at its start.
    """
    died = cohort_deaths(population, survival_ratio, chance)
    present = arriving + one_year_older(population - died)
    end = np.maximum(present - leaving, 0)

    women = population[:, FEMALE] + end[:, FEMALE]
    births = chance.poisson("births", np.vecdot(fertility_rate[:, 1:], women[:, 1:]) / 2)
    born, died_newborn = newborn(births, male_share_of_births, survival_ratio, chance)
    present[..., 0] += born - died_newborn
    end[..., 0] = np.maximum(present[..., 0] - leaving[..., 0], 0)
    deaths = _total(died) + died_newborn.sum(axis=-1)
    return Step(end, births, deaths, _total(arriving), _total(present - end))


def cohort_deaths(population: Array, survival_ratio: Array, chance: "Chance | None") -> Array:
    """Among those present at the year's start, by their age then."""
    dying = 1 - survival_ratio[..., 1:]
    return chance.binomial("deaths", population, dying) if chance else population * dying


def newborn(
    births: Array, male_share: float, survival_ratio: Array, chance: "Chance | None"
) -> tuple[Array, Array]:
    """By sex: the births, and those of them who die before the year's end."""
    boys = chance.binomial("boys", births, male_share) if chance else births * male_share
    born, dying = np.stack([births - boys, boys], axis=-1), 1 - survival_ratio[..., 0]
    return born, chance.binomial("newborn", born, dying) if chance else born * dying


def one_year_older(people: Array) -> Array:
    """With nobody at age 0."""
    aged = np.empty_like(people)
    aged[..., 0], aged[..., 1:] = 0, people[..., :-1]
    aged[..., -1] += people[..., -1]
    return aged


def _move(people: Array, arriving: Array, leaving: Array) -> tuple[Array, Array]:
    """The people after migration, and how many left: never more than were there."""
    present = people + arriving
    left = np.minimum(leaving, present)
    return present - left, _total(left)


def _total(people: Array) -> Array:
    # Twice as fast as `sum`, which adds in pairs.
    return np.einsum("...sa->...", people)
