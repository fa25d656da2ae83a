"""The difference between two courses of a population, split exactly among its causes.

A course is a first population, fertility rates, death rates and net migrants by age, which
together give its populations. Every mixture of two courses is projected, and a cause's part is
its mean effect over all orders of exchanging them: its Shapley value. So the children of
unforeseen immigrants count mostly as migration.
"""

from dataclasses import dataclass, fields
from itertools import product
from math import comb

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.events import ALL_YEARS
from bayespop.data.observations import Observations
from bayespop.demography.grid import AGES, FEMALE, Array
from bayespop.demography.life_table import life_table
from bayespop.demography.projector import one_year_older

CAUSES = ("jump_off", "fertility", "mortality", "migration")
_DRAWS_FOR_SHAPES = 1000
_SEXES_AT_BIRTH = np.array([1, 1.05]) / 2.05


@dataclass(frozen=True)
class Course:
    """In the order of `CAUSES`. All but the first are by year."""

    start: Array
    fertility_rate: Array
    dying: Array
    """The share of each cohort, with the newborn first."""
    migrants: Array

    @classmethod
    def through(
        cls, people: Array, births: Array, deaths: Array, fertility_rate: Array, death_rate: Array
    ) -> "Course":
        """The rates are scaled to give these events, and the migrants are what is left."""
        start, dying = people[:-1], 1 - life_table(death_rate).survival_ratio
        expected = _total(start * dying[..., 1:]) + births * (dying[..., 0] @ _SEXES_AT_BIRTH)
        dying *= (deaths / expected)[:, None, None]
        fertility_rate = fertility_rate * (births / _step(start, fertility_rate, dying)[1])[:, None]
        return cls(
            people[0], fertility_rate, dying, people[1:] - _step(start, fertility_rate, dying)[0]
        )

    def totals(self) -> Array:
        people, totals = self.start, [self.start.sum()]
        for fertility_rate, dying, migrants in zip(
            self.fertility_rate, self.dying, self.migrants, strict=True
        ):
            people = _step(people, fertility_rate, dying)[0] + migrants
            totals.append(people.sum())
        return np.array(totals)


def central_course(forecast: xr.Dataset, years: Array) -> Course:
    """With the median population, births and deaths, and the mean pattern of ages."""
    own = forecast.sel(year=slice(years[0], years[-1]))
    stored = own["population"].variable
    totals = in_chunks(lambda at: _total(np.asarray(stored[at])), len(stored))
    people, fertility_rate, death_rate = (
        np.asarray(own[name].variable[:_DRAWS_FOR_SHAPES]).mean(axis=0, dtype=float)
        for name in ("population", "fertility_rate", "death_rate")
    )
    people *= (np.median(totals, axis=0) / _total(people))[:, None, None]
    births, deaths = (np.median(own[name], axis=0)[:-1] for name in ("births", "deaths"))
    by_age = _at_all_ages(fertility_rate[:-1], own["mother_age"].to_numpy())
    return Course.through(people, births, deaths, by_age, death_rate[:-1])


def observed_course(observations: Observations, years: Array) -> tuple[Course, Array] | None:
    """For as many of `years` in a row as have accounts, with those. None without the first."""
    births, deaths = observations.births(ALL_YEARS), observations.deaths()
    people = observations.filled_population.reindex(year=years).to_numpy()
    rates = [
        xr.DataArray(values, {"year": events.years}, ["year", *"ab"[: values.ndim - 1]])
        .reindex(year=years)
        .to_numpy()
        for events, values in (
            (births, births.count.sum(axis=1)),
            (deaths, deaths.count.sum(axis=(1, 2))),
            (births, _at_all_ages(births.fertility_rates(), births.ages)),
            (deaths, deaths.death_rates()),
        )
    ]
    has_people, *has_events = (np.isfinite(x).reshape(len(x), -1).all(1) for x in (people, *rates))
    if not has_people[0]:
        return None
    steps = int((np.all(has_events, axis=0)[:-1] & has_people[1:]).cumprod().sum())
    course = Course.through(people[: steps + 1], *(values[:steps] for values in rates))
    return course, years[: steps + 1]


def attribution(before: Course, after: Course, years: Array) -> pd.DataFrame:
    """By year: the two populations, and the part of their difference from each of `CAUSES`."""
    pairs = [(getattr(before, one.name), getattr(after, one.name)) for one in fields(Course)]
    parts, last = np.zeros((len(CAUSES), len(years))), len(CAUSES) - 1
    for exchanged in product((0, 1), repeat=len(CAUSES)):
        totals = Course(*(pair[i] for pair, i in zip(pairs, exchanged, strict=True))).totals()
        for cause, i in enumerate(exchanged):
            parts[cause] += (2 * i - 1) * totals / (len(CAUSES) * comb(last, sum(exchanged) - i))
    table = {"year": years, "before": before.totals(), "after": after.totals()}
    table["difference"] = table["after"] - table["before"]
    return pd.DataFrame(table | dict(zip(CAUSES, parts, strict=True)))


def _step(people: Array, fertility_rate: Array, dying: Array) -> tuple[Array, Array]:
    """The survivors a year later, and the births."""
    end = one_year_older(people * (1 - dying[..., 1:]))
    births = np.vecdot(fertility_rate, (people + end)[..., FEMALE, :]) / 2
    end[..., 0] = births[..., None] * _SEXES_AT_BIRTH * (1 - dying[..., 0])
    return end, births


def _at_all_ages(rates: Array, ages: Array) -> Array:
    return np.pad(rates, [(0, 0), (ages[0], AGES[-1] - ages[-1])])


def _total(people: Array) -> Array:
    return people.sum(axis=(-2, -1))
