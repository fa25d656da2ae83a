"""The alternatives by immigrant background (Statistics Norway 2020, section 3.2).

Groups are units of the projector. Each year immigrants' stays grow by a year, and the newborn go
from their mothers' groups to their own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.io.reading.tidy import span
from bayespop.demography.flows import by_age_reached
from bayespop.demography.grid import AGES, FEMALE, SEXES, Array
from bayespop.demography.projector import Step, total
from bayespop.demography.survival import survival
from bayespop.errors import InputError
from bayespop.model.regression import Streams
from bayespop.model.streams import OTHER
from bayespop.official.alternatives import scenario_rates
from bayespop.official.central import Central
from bayespop.official.group_files import ARRIVING, CHILD, IMMIGRANT, Group, Groups
from bayespop.projection.loop import Units, Year, project

_EVENTS = ("births", "deaths", "immigration", "emigration")


class GroupProjection(Units):
    """With one alternative at a time as its one draw."""

    def __init__(self, central: Central, groups: Groups) -> None:
        self.central, self.given, self.groups = central, groups, groups.groups
        self.estimates = streams.estimates() if (streams := self._streams("M")) else pd.DataFrame()
        place = {group: np.eye(len(self.groups))[i] for i, group in enumerate(self.groups)}
        self.years, self.jump_off = central.start.years, groups.population[None]
        self.male_share_of_births = central.start.male_share_of_births
        self.transitions = np.array(
            [place.get(g._replace(stay=g.stay + 1), place[g]) for g in place]
        )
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
            values = np.array([run[name][0] for run in runs])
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

    def year(self, row: int, people: Array) -> Year:
        everyone, usual = people[0].sum(axis=0), self.central.start.population
        assumed = self.rates["immigration"].migrants(row, everyone)[0]
        arriving = self._arriving(assumed, self.streams, self.years[row], people[0])
        arriving = arriving * (self.letter != "0")
        assumed = self.rates["emigration"].migrants(row, everyone, usual)[0]
        leaving = self._leaving(assumed, people[0], arriving)
        fertility = self.rates["fertility_rate"][:, row] * self.relative_fertility
        kept = {"arrived": total(arriving), "infants_leaving": leaving[..., 0].sum(axis=0)}
        net = (arriving - leaving * (AGES > 0))[None]
        return Year(row, people, self.survival_ratio[row], fertility, net, kept=kept)

    def constrained(self, year: Year, step: Step) -> Step:
        """Infants leave last, once they are in their own groups."""
        infants, rates = step.population[0, ..., 0], self.given.emigration
        weights = infants * (1 if rates is None else rates[..., 0])
        left = year.kept["infants_leaving"] * _ratio(weights, weights.sum(axis=0), 0)
        infants -= (left := np.minimum(left, infants))
        return replace(step, net_migration=step.net_migration - left.sum(axis=1))

    def recorded(self, year: Year, step: Step) -> dict[str, Array]:
        arrived = year.kept["arrived"][None]
        events = step.births, step.deaths, arrived, arrived - step.net_migration
        return {"population": year.people} | dict(zip(_EVENTS, events, strict=True))

    def _project(self, name: str) -> dict[str, Array]:
        self.letter, self.streams, self.rates = name[-1], self._streams(name[-1]), dict[str, Any]()
        for forecast in scenario_rates(self.central, [name]).values():
            self.rates |= forecast.rates(slice(0, 1), self.years)
        self.survival_ratio = survival(self.rates["death_rate"][0])[1]
        return project(self)[0]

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
        given, arriving = self.given.settings.streams, np.zeros_like(people)
        settled = {name: stocks[stream.background] for name, stream in given.items()}
        coefficients = {
            str(k): v.to_numpy() for k, v in self.estimates.groupby("stream")["coefficient"]
        }
        counts = streams.migrants(year, settled, coefficients)[0]
        for (name, stream), count in zip(given.items(), counts, strict=True):
            first, last = span(stream.ages) or (0, 0)
            shape = self.central.shares[0] * (first <= AGES) * (last >= AGES)
            if not shape.sum():
                raise InputError(f"The data have no immigrants at the ages of the stream '{name}'.")
            arriving += self.enters[stream.background][:, None, None] * shape * count / shape.sum()
        return arriving

    def _leaving(self, assumed: Array, people: Array, arriving: Array) -> Array:
        """(group, sex, age reached)."""
        cohorts = by_age_reached(people)
        if self.given.emigration is None:
            leaving = assumed * _ratio(cohorts, cohorts.sum(axis=0), 1 / len(people))
        else:
            leaving = cohorts * self.given.emigration
        if self.letter in "E0":
            leaving = leaving * _ratio(arriving.sum(), leaving.sum(), 0)
        return leaving

    def _streams(self, letter: str) -> Streams | None:
        series, years = self.given.series, self.central.start.years
        return Streams(self.given.settings.streams, series, letter, years) if series else None


def _ratio(above: Array, below: Array, otherwise: float) -> Array:
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)
