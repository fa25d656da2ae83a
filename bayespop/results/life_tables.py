"""What actuaries take from death rates, whether those are a year's or a cohort's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespop.data.selection import select
from bayespop.demography.annuities import annuities
from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array
from bayespop.demography.life_table import life_expectancy_from, life_table
from bayespop.demography.lives import Lives
from bayespop.errors import InputError
from bayespop.results.question import ANNUITY_AGE, Question

COLUMNS = ("mx", "qx", "lx", "Lx", "ex")
RADIX = 100_000
_ABRIDGED = np.r_[0, 1, 5 : OPEN_AGE + 1 : 5]


@dataclass(frozen=True)
class Measure:
    """A function of a rate by (draw, year or cohort, [sex,] age)."""

    rate: str
    ages: Array
    """The successive ones that it needs."""
    of: Callable[[Array], Array]
    labels: dict[str, Any]
    """Of the result's dimensions after the second."""


def measure_of_deaths(question: Question, lives: Lives) -> Measure:
    name, sexes = question.indicator, dict[str, Any](sex=list(lives.sexes))
    usual = {"annuity": ANNUITY_AGE, "cohort_life_expectancy": 0}.get(name)
    ages = select(usual if question.ages is None else question.ages, lives.ages, "age")
    first, last, labels = ages[0], OPEN_AGE, sexes | {"age": ages}
    of: Callable[[Array], Array]
    match name:
        case "death_rate":
            last, of = ages[-1], lambda rates: rates[..., ages]
        case "life_table":
            first = first if question.cohorts is not None else lives.first_age
            starts = np.union1d(first, _ABRIDGED) if question.abridged else AGES
            shown = np.isin(starts, ages)
            if not shown.any():
                raise InputError("No row of the abridged table starts at those ages.")
            labels = sexes | {"age": starts[shown], "column": list(COLUMNS)}
            of = lambda rates: _columns(rates, starts)[..., shown, :]  # noqa: E731
        case "survival":
            if question.ages is None or len(ages) < 2 or np.ptp(ages) >= len(ages):
                raise InputError("'survival' is from one age to another, as in --ages 65-90.")
            last, labels = ages[-1] - 1, sexes
            of = lambda rates: _survival(rates, ages[0], ages[-1])  # noqa: E731
        case "annuity":
            terms = question.yields, question.years_deferred
            of = lambda rates: annuities(rates, ages, *terms)  # noqa: E731
        case _:
            if len(ages) != 1:
                raise InputError(f"'{name}' is given at one age, such as 0 or 65.")
            labels, both = sexes, np.arange(len(SEXES))
            of = lambda rates: life_expectancy_from(rates, ages, both)[..., 0]  # noqa: E731

    def of_all_ages(rates: Array) -> Array:
        """Nobody dies before the first age that is needed."""
        whole = np.zeros((*rates.shape[:-2], len(SEXES), len(AGES)))
        whole[..., first : last + 1], whole[..., last + 1 :] = rates, 1
        return of(whole)[:, :, lives.rows]

    return Measure("death_rate", AGES[first : last + 1], of_all_ages, labels)


def _columns(rates: Array, starts: Array) -> Array:
    """(..., age group, column), for the groups that begin at `starts`."""
    table = life_table(rates)
    alive, lived = table.survivors[..., starts], np.add.reduceat(table.person_years, starts, -1)
    dying = -np.diff(alive, append=0)
    left = table.life_expectancy[..., starts]
    return np.stack([dying / lived, dying / alive, RADIX * alive, RADIX * lived, left], axis=-1)


def _survival(rates: Array, start: int, end: int) -> Array:
    alive = life_table(rates).survivors
    return alive[..., end] / alive[..., start]
