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
class Step:
    """The population at the end of a year, and the events that led to it."""

    population: Array
    births: Array
    deaths: Array
    net_migration: Array
    """More than was asked for where a cohort ran out of people to send."""
    born: Array
    """By sex."""
    newborn_deaths: Array
    cohort_deaths: Array
    """Of all the others, by sex and the age at the year's start."""


def early_and_late(migrants: Array, whole: bool = False) -> tuple[Array, Array]:
    """Migrants by the age reached, as if they moved at the year's very start or its very end.

    Half of each cohort moves early, one age younger, and half late, so that on average they are
    exposed for half of the year. The newborn all move late: most infant deaths come in the first
    days, before anyone moves.
    """
    early, late = np.empty_like(migrants), migrants.copy()
    half = np.multiply(migrants[..., 1:], 0.5, out=early[..., :-1])
    late[..., 1:] -= np.rint(half, out=half) if whole else half
    early[..., -1] = 0
    return early, late


def advance(
    population: Array,
    survival_ratio: Array,
    fertility_rate: Array,
    male_share_of_births: float,
    net_migration: Array,
    chance: "Chance | None" = None,
    born_into: Array | None = None,
) -> Step:
    """Carry a population forward by a year. With `chance`, whole people stay whole.

    `survival_ratio` is (..., sex, age + 1), with the newborn first, as the life table gives it.
    `fertility_rate` is (..., age), in births per woman and year, and is zero at the first age.
    It applies to the mean of the women of each age at the start and at the end, which is the
    exposure that observed rates are computed from. `born_into` takes births from their mothers'
    units, on the last leading axis, to their own.
    """
    early, late = early_and_late(net_migration, whole=chance is not None)
    exposed = population + early
    stayed = _without_debts(exposed)
    died = cohort_deaths(exposed, survival_ratio, chance)
    end = one_year_older(exposed - died)
    end[..., 1:] += late[..., 1:]
    stayed = stayed + _without_debts(end)

    births = (
        np.vecdot(
            fertility_rate[..., 1:], (population[..., FEMALE, :] + end[..., FEMALE, :])[..., 1:]
        )
        / 2
    )
    births = births if born_into is None else births @ born_into
    births = chance.poisson("births", births) if chance else births
    born, died_newborn = newborn(births, male_share_of_births, survival_ratio, chance)
    end[..., 0] = born - died_newborn + late[..., 0]
    stayed = stayed + _without_debts(end[..., :1])
    deaths, net = total(died) + died_newborn.sum(axis=-1), total(net_migration) + stayed
    return Step(end, births, deaths, net, born, died_newborn, died)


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


def _without_debts(people: Array) -> Array | float:
    """Sets negative cells to zero, and gives the emigrants who so were not there to leave."""
    if people.min() >= 0:
        return 0.0
    lacking = np.minimum(people, 0)
    people -= lacking
    return -total(lacking)


def total(people: Array) -> Array:
    """Over the sexes and ages."""
    # Twice as fast as `sum`, which adds in pairs.
    return np.einsum("...sa->...", people)
