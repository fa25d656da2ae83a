"""The alternatives by immigrant background (Statistics Norway 2020, section 3.2).

Groups are a leading axis of the one projector. Between its steps, immigrants' stays grow by a year
and the newborn move from their mothers' groups to their own.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.io.reading.tidy import span
from bayespop.demography.flows import by_age_reached
from bayespop.demography.grid import AGES, FEMALE, SEXES, Array
from bayespop.demography.projector import Movers, advance
from bayespop.demography.survival import survival
from bayespop.errors import InputError
from bayespop.official.alternatives import scenario_rates
from bayespop.official.central import Central
from bayespop.official.group_files import ARRIVING, CHILD, IMMIGRANT, Group, Groups
from bayespop.official.regression import Streams
from bayespop.official.streams import OTHER

_EVENTS = ("births", "deaths", "immigration", "emigration")


class GroupProjection:
    def __init__(self, central: Central, groups: Groups) -> None:
        self.central, self.given, self.groups = central, groups, groups.groups
        self.estimates = streams.estimates() if (streams := self._streams("M")) else pd.DataFrame()
        place = {group: np.eye(len(self.groups))[i] for i, group in enumerate(self.groups)}
        self.a_year_on = np.array([place.get(g._replace(stay=g.stay + 1), place[g]) for g in place])
        self.born_into = np.tile(place[Group(OTHER)], (len(place), 1))
        for i, group in enumerate(self.groups):
            if group.category == IMMIGRANT:
                both = groups.settings.immigrant_fathers[group.background]
                self.born_into[i] += both * (
                    place[Group(CHILD, group.background)] - place[Group(OTHER)]
                )
        backgrounds = groups.settings.immigrant_fathers
        self.enters = {
            background: place[Group(IMMIGRANT, background, ARRIVING)] for background in backgrounds
        }
        self.enters[OTHER] = place[Group(OTHER)]

        # Each group's fertility over everyone's, so that together they start at the assumed rates.
        self.relative_fertility = np.ones((len(place), len(AGES)))
        if groups.fertility is not None:
            women = groups.population[:, FEMALE]
            mean = _ratio((women * groups.fertility).sum(axis=0), women.sum(axis=0), 0)
            self.relative_fertility = _ratio(groups.fertility, mean, 1)

    def dataset(self, names: Sequence[str]) -> xr.Dataset:
        """`population` by (scenario, year, group, sex, age), and events by group."""
        runs = [self._project(name) for name in names]
        kept = [i for i, group in enumerate(self.groups) if group.stay != ARRIVING]
        dims = ("scenario", "year", "group", "sex", "age")
        variables = {}
        for name in ("population", *_EVENTS):
            values = np.array([run[name] for run in runs])
            if name != "population":
                # The year's arrivals count with the shortest stay, which comes next.
                for i in set(range(len(self.groups))) - set(kept):
                    values[:, :, i + 1] += values[:, :, i]
            variables[name] = (dims[: values.ndim], values[:, :, kept])
        labels = zip(Group._fields, zip(*(self.groups[i] for i in kept), strict=True), strict=True)
        coords = {"scenario": list(names), "year": self.central.start.years, "age": AGES}
        coords |= {field: ("group", list(values)) for field, values in labels}
        return xr.Dataset(variables, coords | {"sex": list(SEXES)})

    def summed(self, ungrouped: xr.Dataset, groups: xr.Dataset) -> xr.Dataset:
        """The scenarios' dataset with the groups' totals, and the fertility of their mix."""
        totals = groups.drop_vars(Group._fields).sum("group")
        women = groups["population"].sel(sex="female").to_numpy()
        kept = [group.stay != ARRIVING for group in self.groups]
        weighted = np.einsum("syga,ga->sya", women, self.relative_fertility[kept])
        mix = _ratio(weighted, women.sum(axis=2), 1)[..., self.central.start.mother_ages]
        rates = ungrouped["fertility_rate"] * mix
        tfr = rates.sum("mother_age")
        found = {name: totals[name].assign_attrs(units="persons") for name in totals}
        found["net_migration"] = totals["immigration"] - totals["emigration"]
        found["mean_age"] = (rates * (rates["mother_age"] + 0.5)).sum("mother_age") / tfr
        return ungrouped.assign(found | {"fertility_rate": rates, "tfr": tfr})

    def _project(self, name: str) -> dict[str, list[Array]]:
        start, letter = self.central.start, name[-1]
        rates, streams = scenario_rates(self.central, [name])[0], self._streams(letter)
        survival_ratio, people = survival(rates.death_rate[0])[1], self.given.population
        by_sex = np.array([1 - start.male_share_of_births, start.male_share_of_births])
        found: dict[str, list[Array]] = {key: [] for key in ("population", *_EVENTS)}
        for i, year in enumerate(start.years):
            everyone = people.sum(axis=0)
            arriving = self._arriving(
                rates.immigration.migrants(i, everyone)[0], streams, year, people
            )
            arriving = arriving * (letter != "0")
            fertility = rates.fertility_rate[0, i] * self.relative_fertility
            assumed = rates.emigration.migrants(i, everyone, usual=start.population)[0]
            # Infants leave afterwards, once they are in their own groups.
            leaving, infants_leaving = self._leaving(assumed, people, arriving, letter)
            step = advance(
                people,
                survival_ratio[i],
                fertility,
                start.male_share_of_births,
                Movers.by_cohort(arriving),
                Movers.by_cohort(leaving * (AGES > 0)),
            )
            alive = step.births[:, None] * by_sex * survival_ratio[i, :, 0]
            births, infants = step.births @ self.born_into, self.born_into.T @ alive
            died = step.deaths - (step.births - alive.sum(axis=1)) + births - infants.sum(axis=1)
            infants += arriving[..., 0]
            weights = infants * (
                1 if self.given.emigration is None else self.given.emigration[..., 0]
            )
            left = np.minimum(infants_leaving * _ratio(weights, weights.sum(axis=0), 0), infants)
            step.population[..., 0] = infants - left
            events = (births, died, step.immigration, step.emigration + left.sum(axis=1))
            for key, values in zip(found, (people, *events), strict=True):
                found[key].append(values)
            people = np.tensordot(self.a_year_on.T, step.population, 1)
        return found

    def _arriving(self, assumed: Array, streams: Streams | None, year: int, people: Array) -> Array:
        """(group, sex, age reached)."""
        if not streams:
            shares = self.given.settings.shares
            into = np.sum(
                [share * self.enters[background] for background, share in shares.items()], axis=0
            )
            return (into / into.sum())[:, None, None] * assumed
        stocks = dict.fromkeys(self.enters, 0.0)
        for group, cells in zip(self.groups, people, strict=True):
            stocks[group.background or OTHER] += cells.sum() * (group.category == IMMIGRANT)
        arriving, counts = np.zeros_like(people), streams.migrants(year, stocks, self.estimates)
        for (name, stream), count in zip(streams.streams.items(), counts, strict=True):
            first, last = span(stream.ages) or (0, 0)
            shape = self.central.shares[0] * (first <= AGES) * (last >= AGES)
            if not shape.sum():
                raise InputError(f"The data have no immigrants at the ages of the stream '{name}'.")
            arriving += self.enters[stream.background][:, None, None] * shape * count / shape.sum()
        return arriving

    def _leaving(
        self, assumed: Array, people: Array, arriving: Array, letter: str
    ) -> tuple[Array, Array]:
        """(group, sex, age reached), and of the year's newborn by sex."""
        cohorts = by_age_reached(people)
        if self.given.emigration is None:
            leaving = assumed * _ratio(cohorts, cohorts.sum(axis=0), 1 / len(people))
        else:
            leaving = cohorts * self.given.emigration
        if letter in "E0":
            leaving = leaving * _ratio(arriving.sum(), leaving.sum(), 0)
        return leaving, leaving[..., 0].sum(axis=0)

    def _streams(self, letter: str) -> Streams | None:
        series, years = self.given.series, self.central.start.years
        return Streams(self.given.settings.streams, series, letter, years) if series else None


def _ratio(above: Array, below: Array, otherwise: float) -> Array:
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)
