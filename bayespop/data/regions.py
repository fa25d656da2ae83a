"""The regions' tables as arrays, and their accounts beside the nation's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayespop.data.areas import Areas
from bayespop.data.both_sexes import sex_shares
from bayespop.data.events import Events
from bayespop.data.gridding import by_age, fold
from bayespop.data.observations import Observations
from bayespop.data.periods import gaps_filled, in_model_years
from bayespop.data.regional_tables import REST, RegionalTables
from bayespop.data.selection import written
from bayespop.data.transitions import Transitions
from bayespop.demography.flows import by_age_reached
from bayespop.demography.grid import FEMALE, GROSS, OPEN_AGE, Array
from bayespop.demography.life_table import life_table
from bayespop.demography.projector import one_year_older
from bayespop.errors import InputError

MOST_YEARS = 30
MOST_APART = 0.05
"""Between a nation's own population and the sum of regions that are taken for all of it."""
RECENT_YEARS = 10
"""Those whose counted flows say where the nation's migrants go."""
_FEWEST_YEARS = 3
_BREAK_SDS, _LEAST_BREAK = 6.0, 0.02
_CENSUS_SDS, _MANY_REGIONS = 2.0, 15
_REACH_IN_CHECKS = 0.3, (0.2, 3.0)
"""Breaks are found before any model is named, so these are not a model file's."""


@dataclass(frozen=True)
class Accounts:
    """Arrays are by (year, region, ...). Counts of events are NaN where unknown."""

    years: Array
    start: Array
    births: Array
    deaths: Array
    expected_births: Array
    """At the nation's rates, and with the same total as the regions' own."""
    expected_deaths: Array
    dying: Array
    """(sex, age reached): the nation's last chances of dying within the year."""
    cohorts: Array
    """(..., sex, age reached): those who can migrate, once any transitions are made."""
    net: Array
    """(..., sex, age reached): the cohort residual, less any transitions."""
    crossing: Array
    """(year, region, flow): the counted immigrants and emigrants."""
    moved_within: Array
    """The counted net moves between the regions."""
    transitions: Transitions | None
    transited: Array
    """Their net numbers."""
    are_groups: bool

    @property
    def people(self) -> Array:
        return self.start.sum(axis=(2, 3))

    @property
    def international(self) -> Array:
        """Net migration across the nation's border, in the years whose counts show it."""
        counted = self.crossing[..., 0] - self.crossing[..., 1]
        return counted if np.isfinite(counted).any() else self._net_totals - self.moved_within

    def reach(self, prior_sd: float, limits: tuple[float, float]) -> Array:
        """(region,): how many of the nation's migrants it has for its size, with 1 for the usual.

        From the last years' flows across the border. Without them, it is the slope of its net
        migration rate on the nation's, under a normal prior around 1. A group's migrants all cross
        the border, so its gains show it: the net migration of those age groups under 65 that gain.
        """
        share = self.people[-1] / self.people[-1].sum()
        if (crossing := np.nansum(self.crossing[-RECENT_YEARS:], axis=(0, 2))).any():
            return (crossing + 10 * share) / (crossing.sum() + 10) / (share + 1e-12)
        if self.are_groups:
            usable = np.flatnonzero(~self.breaks.any(axis=1))[-RECENT_YEARS:]
            net = self.net[usable, ..., :65].reshape(len(usable), len(share), -1, 5).sum(axis=-1)
            rate = (np.maximum(net, 0).sum(axis=(0, 2)) + 1e-9) / (
                self.people[usable].sum(axis=0) + 1
            )
            return rate / (rate @ share)
        net = self.international
        net = net[np.isfinite(net).all(axis=1)] if np.isfinite(net).any() else self._net_totals
        swing = net - net.mean(axis=0)
        nation = swing.sum(axis=1)
        excess = swing / (share + 1e-12) - nation[:, None]
        slope = nation @ excess / (nation @ nation + excess.var(axis=0) / prior_sd**2 + 1e-9)
        return np.clip(1 + slope, *limits)

    def moved(self, reach: Array) -> Array:
        """`net` less a share of the nation's. It sums to zero over the regions."""
        weights = reach[:, None, None] * (self.cohorts + 1e-6)
        return self.net - self.net.sum(1, keepdims=True) * weights / weights.sum(1, keepdims=True)

    @cached_property
    def breaks(self) -> Array:
        """(year, region): a change far beyond the region's usual ones, alone or in many at once.

        Groups have no borders to move, so one that leaps alone has had a wave of migrants.
        """
        moved = self.net if self.are_groups else self.moved(self.reach(*_REACH_IN_CHECKS))
        rate = moved.sum(axis=(2, 3)) / (self.people + 1)
        if len(rate) < 6:
            return np.zeros(rate.shape, bool)
        around = pd.DataFrame(rate).rolling(5, center=True, min_periods=1).median().to_numpy()
        step = np.median(np.abs(np.diff(rate, axis=0)), axis=0)
        z = np.abs(rate - around) / np.maximum(step, 0.2 / np.sqrt(self.people[-1] + 1))
        most = np.quantile(z, 0.4 if self.are_groups else 0.6, axis=1, keepdims=True)
        census = (most > _CENSUS_SDS) & (rate.shape[1] >= _MANY_REGIONS) | (most > 2 * _CENSUS_SDS)
        alone = (z > _BREAK_SDS) & (np.abs(rate - around) > _LEAST_BREAK)
        return census | (alone & (not self.are_groups))

    @cached_property
    def _net_totals(self) -> Array:
        return self.net.sum(axis=(2, 3))


class Regions:
    """Those of the last population, in the years since the set of regions last changed."""

    def __init__(self, regional: RegionalTables, nation: Observations) -> None:
        self._regional, self._nation = regional, nation
        people = regional.tables["population"].dropna(subset="count")
        self._present = people.groupby(["year", "region"]).size().unstack().notna()
        last = self._present.iloc[-1]
        self.labels = [str(name) for name in last.index[last]]
        self.units_are, self.by_sex = regional.units_are, "sex" in people
        held = people.loc[people["year"] == last.name, "count"].sum()
        self.adds_rest = regional.tied and bool(
            len(self.labels) == 1 or held < (1 - MOST_APART) * nation.jump_off_population.sum()
        )
        if self.adds_rest and REST in self.labels:
            raise InputError(f"The {self.units_are}s, '{REST}' included, are not the whole nation.")
        self._given = list(self.labels)
        self.labels += [REST] * self.adds_rest
        changed = self._present.index[(self._present != last).any(axis=1)]
        self._first = self._present.index[self._present.index > max(changed, default=0)][0]
        about = regional.tables.get("regions", pd.DataFrame(columns=["region", "name", "parent"]))
        self.areas = Areas.of(about)
        self.names = [*map(self.areas.name, self.labels)]
        self.parents = [self.areas.parents.get(label, "") for label in self.labels]

    @property
    def changes(self) -> list[str]:
        """In words, the regions that appear or vanish."""
        return [
            f"'{name}' is counted only in {written(seen.index[seen].to_numpy())}"
            for name, seen in self._present.items()
            if not seen.all()
        ]

    @cached_property
    def years(self) -> Array:
        """Those of `population`."""
        counted = self._present.index[self._present.index >= self._first]
        return np.arange(counted[counted >= counted[-1] - MOST_YEARS][0], counted[-1] + 1)

    @cached_property
    def population(self) -> Array:
        """(year, region, sex, age), interpolated between counts."""
        people = self._people("count", self.years)
        for region, sex, age in np.argwhere(np.isnan(people[-1]))[:1]:
            raise InputError(
                f"population.csv has no count for '{self.labels[region]}', {('women', 'men')[sex]} "
                f"aged {age}, in {self.years[-1]}. Add the row, with 0 if need be."
            )
        return people

    @property
    def last_population(self) -> Array:
        """The same as `population[-1]`, without the work of the other years."""
        return self._people("count", self.years[-1:])[0]

    @cached_property
    def accounts(self) -> Accounts:
        if len(self.labels) == 1:
            raise InputError(
                f"population.csv holds '{self.labels[0]}' alone. Give its nation, in a data folder "
                "nation/ within this one or with --nation RUN. To forecast it by itself, add "
                "deaths.csv and births.csv by age, and `sex` to all but births.csv."
            )
        whole = np.isfinite(self.population).all(axis=(1, 2, 3))
        first = max(np.flatnonzero(~whole), default=-1) + 1
        years, start, end = (
            self.years[first:-1],
            self.population[first:-1],
            self.population[first + 1 :],
        )
        if len(years) < _FEWEST_YEARS:
            raise InputError(
                f"Regions need whole populations over {_FEWEST_YEARS} years, and have them from "
                f"{self.years[first]} alone. {'; '.join(self.changes[:3])}"
                + ". Add up regions that were joined or split, in all years."
                * bool(self.changes)
            )
        if "count_before" in self._regional.tables["population"]:
            end = self._people("count_before", self.years)[first + 1 :]
        births, deaths = self._nation.births(), self._nation.deaths()
        women = (start + end)[:, :, FEMALE, births.ages] / 2
        by_mother = women * _nearest(births, births.fertility_rates(), years)[:, None]
        dying = (
            1 - life_table(_nearest(deaths, deaths.death_rates(), years)).survival_ratio[:, None]
        )
        lost, infants = start * dying[..., 1:], end[..., 0] / (1 - dying[..., 0])

        born, died = self._totals("births", years), self._totals("deaths", years)
        table = self._regional.tables.get("transitions")
        # Where babies change group, the infants do not show whose they are.
        by_infants = table is None or table["age"].min() > 0
        if np.isnan(born[-5:]).any() and by_infants:
            born = infants.sum(axis=-1)
        expected = [by_mother.sum(axis=-1), lost.sum(axis=(2, 3))]
        for events, usual in zip((born, died), expected, strict=True):
            usual *= np.nan_to_num(events.sum(axis=1) / usual.sum(axis=1), nan=1)[:, None]
        factor = pd.DataFrame((died + 1) / (expected[1] + 1)).ffill().bfill().fillna(1).to_numpy()
        stayed = one_year_older(start - lost * factor[..., None, None])
        own = np.where(np.isnan(born), infants.sum(axis=-1) if by_infants else expected[0], born)
        share = own / own.sum(axis=1, keepdims=True)
        stayed[..., 0] = end[..., 0].sum(axis=1, keepdims=True) * share[..., None]
        changes = None if table is None else Transitions.of(table, self.labels, years, stayed)
        transited = changes.net(stayed) if changes else np.zeros((*born.shape, 1, 1))
        return Accounts(
            years=years,
            start=start,
            births=born,
            deaths=died,
            expected_births=expected[0],
            expected_deaths=expected[1],
            dying=dying[-1, 0, :, :-1],
            cohorts=np.maximum(by_age_reached(start) + transited, 0),
            net=end - stayed - transited,
            crossing=np.stack([self._crossing(flow, years) for flow in GROSS], axis=-1),
            moved_within=self._moved_within(years),
            transitions=changes,
            transited=transited.sum(axis=(2, 3)),
            are_groups=self.units_are == "group",
        )

    def older_mothers(self, prior_births: float) -> Array:
        """(region,): how much older its mothers are than the nation's rates would make them.

        It is drawn towards zero as by `prior_births` more births at the nation's ages.
        """
        table = self._regional.tables.get("births", pd.DataFrame())
        years, births = self.accounts.years[-5:], self._nation.births()
        if "age" not in table or not len(table := table[table["year"].isin(years)]):
            return np.zeros(len(self.labels))
        women = self.population[-len(years) - 1 :, :, FEMALE][..., births.ages]
        rates = _nearest(births, births.fertility_rates(), years)[:, None]
        expected = ((women[:-1] + women[1:]) / 2 * rates).sum(axis=0)
        age = (table["age"] + np.minimum(table.get("last_age", table["age"]), table["age"] + 4)) / 2
        sums = table.assign(years=age * table["count"]).groupby("region")[["years", "count"]].sum()
        summed, count = sums.reindex(self.labels).fillna(0).to_numpy(copy=True).T
        if self.adds_rest:
            count[-1], summed[-1] = expected[-1].sum(), expected[-1] @ births.ages
        own = summed - count * summed.sum() / count.sum()
        usual = expected @ births.ages / (expected.sum(axis=-1) + 1e-9)
        return (own - (usual - np.average(usual, weights=count)) * count) / (count + prior_births)

    def _people(self, column: str, years: Array) -> Array:
        table = self._regional.tables["population"]
        table = table[table["year"] >= years[0]]
        table = table.assign(count=table[column].fillna(table["count"]))
        people = fold(by_age(table, "count", "population"), 0, OPEN_AGE)
        grids = people.reindex(region=self._given, year=years).to_numpy()
        if not self.by_sex:
            grids = grids[:, :, None] * sex_shares(self._nation.population, years)
        found = np.stack([gaps_filled(one) for one in grids], axis=1)
        if not self.adds_rest:
            return found
        rest = self._nation.filled_population.reindex(year=years).to_numpy() - found.sum(axis=1)
        return np.concatenate([found, np.maximum(rest, 0)[:, None]], axis=1)

    def _totals(self, kind: str, years: Array, column: str = "count") -> Array:
        """(year, region). A year counts only if every region has it."""
        if kind not in self._regional.tables:
            return np.full((len(years), len(self.labels)), np.nan)
        table = in_model_years(self._regional.tables[kind], False)
        totals = table.groupby(["year", "region"])[column].sum(min_count=1).unstack()
        totals = totals.reindex(columns=self._given).dropna().reindex(years)
        if self.adds_rest:
            whole = self._nations_totals(kind, column).reindex(years)
            totals[REST] = (whole - totals.sum(axis=1, skipna=False)).clip(lower=0)
        return totals.dropna().reindex(years).to_numpy(float)

    def _nations_totals(self, kind: str, column: str) -> pd.Series:
        if kind in ("births", "deaths"):
            events = getattr(self._nation, kind)()
            counts = events.count.reshape(len(events.years), -1).sum(axis=1)
            later = self._nation.later_totals(kind)
            return pd.Series(counts, events.years)[counts > 0].combine_first(later)
        flow = self._nation.gross_migration.get(kind if kind in GROSS else column)
        return pd.Series(dtype=float) if flow is None else flow.to_series()

    def _crossing(self, flow: str, years: Array) -> Array:
        totals = self._totals("migration_totals", years, flow)
        return np.where(np.isnan(totals), self._totals(flow, years), totals)

    def _moved_within(self, years: Array) -> Array:
        if (moves := self._regional.tables.get("moves")) is None:
            return np.full((len(years), len(self.labels)), np.nan)
        arrived, left = (
            moves.groupby(["year", end])["count"].sum().unstack()
            for end in ("destination", "origin")
        )
        within = arrived.sub(left, fill_value=0).reindex(columns=self.labels).fillna(0)
        return within.reindex(years).to_numpy(float)


def _nearest(events: Events, rates: Array, years: Array) -> Array:
    seen = np.flatnonzero(np.isfinite(rates).reshape(len(rates), -1).all(axis=1))
    return rates[seen[np.abs(events.years[seen] - years[:, None]).argmin(axis=1)]]
