"""A population's tables as arrays. Each is prepared once, and later stages read no table."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.age_groups import STANDARDS, in_single_ages, smoothed
from bayespop.data.events import ALL_YEARS, Events, Window, window_years
from bayespop.data.gridding import by_age, first_ages, fold, on_grid
from bayespop.data.later_totals import continued, totals_after
from bayespop.data.periods import between_counts, in_model_years, is_middle, periods_of
from bayespop.demography.accounts import cohort_residual
from bayespop.demography.grid import AGES, GROSS, MALE, OPEN_AGE, SEXES, Array
from bayespop.demography.lives import EVERYONE, Lives
from bayespop.errors import InputError

USUAL_MOTHER_AGES = (15, 49)
ACCOUNTS = ("population", "deaths", "births")
EVENTS_OF = {"mortality": "deaths", "fertility": "births"}
"""The components that can be forecast alone, and their tables."""
_RADIX = 100_000
"""Of the standard population that stands in for an unknown exposure, until a model weighs it."""
_SEX_RATIO_YEARS = 20
_HIGHEST_RATE = {"births": 0.6, "deaths": 0.5}
"""Events per person-year, over all ages, past which the units must be wrong."""


def jump_off_of(tables: Mapping[str, pd.DataFrame], only: str | None) -> int:
    """The year of the last population or, for one component alone, that after its last events."""
    if not only:
        return int(tables["population"]["year"].max())
    table = tables[EVENTS_OF[only]]
    known = table.filter(["count", "rate"]).notna().any(axis=1)
    return int(table.get("last_year", table["year"])[known].max()) + 1


class _Tables(dict[str, pd.DataFrame]):
    def __missing__(self, kind: str) -> pd.DataFrame:
        raise InputError(f"This needs {kind}.csv, and the data are for one component alone.")


class Observations:
    """What `Data.tables` say, on the model's grid of years, sexes and ages."""

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        population_date: str = "1-january",
        event_year: str = "",
        only: str | None = None,
        is_summed: bool = False,
    ) -> None:
        self.is_summed = is_summed
        """Whether it is the sum of regions or groups, and is never forecast without them."""
        self.jump_off, self.date, self.only = jump_off_of(tables, only), population_date, only
        calendar = (population_date, event_year) == ("1-july", "calendar")
        self._tables = _Tables(
            (kind, in_model_years(table, calendar and kind != "population"))
            for kind, table in tables.items()
        )
        self._counts: dict[str, tuple[xr.DataArray, xr.DataArray]] = {}
        self._events: dict[tuple[str, int, int], Events] = {}
        self._residuals: dict[float, xr.DataArray] = {}

    @cached_property
    def lives(self) -> Lives:
        """Those whose deaths are given. Only mortality alone can do with less than everyone."""
        if self.only != "mortality":
            return EVERYONE
        table = self._tables["deaths"]
        table = table[table.filter(["count", "rate"]).notna().any(axis=1)]
        if "exposure" in table and (table["exposure"] != 0).any():
            table = table[table["exposure"] != 0]
        sexes = tuple(sex for sex in SEXES if (table["sex"] == sex).any())
        return Lives(sexes, min(int(table["age"].min()), OPEN_AGE))

    @property
    def exposure_assumed(self) -> bool:
        """Whether one component's rates come with neither an exposure nor a population."""
        if not self.only or "population" in self._tables:
            return False
        return "exposure" not in self._tables[EVENTS_OF[self.only]]

    def events(self, window: Window = ALL_YEARS) -> Events:
        """Those of the one component that the data are for."""
        return self.births(window) if self.only == "fertility" else self.deaths(window)

    @cached_property
    def population(self) -> xr.DataArray:
        """People by (year, sex, age), ages 0 to 100+. NaN where not given."""
        _require_all_ages(self._tables["population"], "population")
        return fold(self._people, 0, OPEN_AGE)

    @cached_property
    def jump_off_population(self) -> Array:
        """The last population by (sex, age), which must be complete."""
        last = self.population.sel(year=self.jump_off).to_numpy()
        if np.isnan(last).any():
            sex, age = np.argwhere(np.isnan(last))[0]
            raise InputError(
                f"population.csv has no count for {SEXES[sex]}, age {age}, in {self.jump_off}. The "
                "forecast starts from that year, so it needs every age: add the row, with 0 if "
                "need be."
            )
        if not last.sum() > 0:
            raise InputError(f"population.csv holds nobody in {self.jump_off}, its last year.")
        return last

    @cached_property
    def jump_off_groups(self) -> Array | None:
        """The first age of each (sex, age)'s group, where the last population was in groups."""
        table = self._tables["population"]
        if "last_age" not in table:
            return None
        return first_ages(table[table["year"] == self.jump_off])[0, :, : len(AGES)]

    @cached_property
    def filled_population(self) -> xr.DataArray:
        """`population`, interpolated between censuses."""
        return between_counts(self.population)

    def periods(self, years: Array, *kinds: str) -> Array:
        """The first year of the shortest period around each of `years` that those tables cover."""
        starts = np.ones(len(years), bool)
        for kind in set(kinds) & set(self._tables):
            if kind == "population":
                starts &= np.isin(years, self._tables[kind]["year"])
            else:
                starts &= periods_of(self._tables[kind], years) == years
        return np.maximum.accumulate(np.where(starts, years, years[0]))

    @cached_property
    def fingerprint(self) -> int:
        """Of the jump-off population and the last births and deaths, which every model uses."""
        if self.only:
            last = [self.events().count[-1]]
        else:
            last = [self.jump_off_population, self.births().count[-1], self.deaths().count[-1]]
        # Single precision hides the last digits, in which platforms may differ.
        digest = hashlib.sha256(b"".join(part.astype("<f4").tobytes() for part in last))
        return int.from_bytes(digest.digest()[:8])

    def deaths(self, window: Window = ALL_YEARS) -> Events:
        """Deaths and exposure in the window, of the sexes and ages of `lives`."""
        return self._in_window("deaths", self.lives.first_age, OPEN_AGE, window)

    def births(
        self, window: Window = ALL_YEARS, ages: tuple[int, int] = USUAL_MOTHER_AGES
    ) -> Events:
        """Births and women's exposure in the window. Births outside `ages` count at its ends."""
        return self._in_window("births", *ages, window)

    def male_share_of_births(self, default_sex_ratio: float) -> float:
        """The share of boys in the last years of births_by_sex, or else the model's."""
        if "births_by_sex" in self._tables:
            by_sex = on_grid(self._tables["births_by_sex"], "count").dropna("year")
            totals = by_sex.to_numpy()[-_SEX_RATIO_YEARS:].sum(axis=0)
            if totals.all():
                return float(totals[MALE] / totals.sum())
        return default_sex_ratio / (1 + default_sex_ratio)

    def count_and_exposure(self, kind: str) -> tuple[xr.DataArray, xr.DataArray]:
        """Births or deaths, and person-years, at the table's own ages. NaN where unknown.

        Person-years are the table's, or else the mean of the populations at the year's two ends.
        """
        if kind in self._counts:
            return self._counts[kind]
        table = self._tables[kind]
        column = "count" if "count" in table else "rate"
        given = on_grid(in_single_ages(table), column)
        exposure = self._person_years(kind, given)
        if "exposure" in table:
            exposure = by_age(table, "exposure", "population", exposure).fillna(exposure)
        count = given if column == "count" else given * exposure
        if "last_age" in table:
            standard = exposure * STANDARDS[kind][given["age"]]
            standard = standard.fillna(
                (STANDARDS["population"] * STANDARDS[kind])[given["age"]] + 0 * count
            )
            spread = smoothed(count.to_numpy(), first_ages(table), standard.to_numpy())
            count = count.copy(data=spread)
        return self._counts.setdefault(kind, (count, exposure))

    def _person_years(self, kind: str, given: xr.DataArray) -> xr.DataArray:
        """On the grid of the `given` events, by what else is known than their own table."""
        table, top = self._tables[kind], int(given["age"].max())
        if self.exposure_assumed:
            standard = _RADIX * STANDARDS["population"]
            standard[OPEN_AGE] -= standard[OPEN_AGE + 1 : top + 1].sum()
            return xr.ones_like(given) * standard[given["age"]]
        if "population" not in self._tables:
            return given * np.nan
        people = (self._ends[0] + self._ends[1]) / 2
        if "count" in table and "period" not in table:
            # A year's count is too exact for an interpolated exposure.
            people = people.where(self._people.notnull() & self._people.shift(year=-1).notnull())
        if kind == "births":
            people = people.sel(sex="female", drop=True)
        else:
            people = fold(people, 0, min(max(top, OPEN_AGE), int(people["age"].max())))
        return people.reindex_like(given)

    @cached_property
    def migrants_by_age(self) -> dict[str, xr.DataArray]:
        """(year, sex, age) of each gross flow that has a table."""
        tables = {flow: self._tables[flow] for flow in GROSS if flow in self._tables}
        return {
            flow: fold(by_age(table, "count", "migrants"), 0, OPEN_AGE).dropna("year", how="all")
            for flow, table in tables.items()
        }

    @cached_property
    def gross_migration(self) -> dict[str, xr.DataArray]:
        """The yearly totals of each gross flow that is known."""
        if "migration_totals" in self._tables:
            return {flow: on_grid(self._tables["migration_totals"], flow) for flow in GROSS}
        return {flow: cells.sum(["sex", "age"]) for flow, cells in self.migrants_by_age.items()}

    @cached_property
    def net_migration(self) -> xr.DataArray:
        """By year: the cohort residual, or migration_totals.csv in the years without one.

        The mean of a period stands at its middle year.
        """
        # The sex ratio at birth does not change the total.
        net = self.net_residual().sum(["sex", "age"])
        if net.size:
            period = self.periods(net["year"].to_numpy(), *ACCOUNTS)
            net = net.copy(data=net.to_series().groupby(period).transform("mean"))[
                is_middle(period)
            ]
        if "migration_totals" in self._tables:
            arriving, leaving = self.gross_migration.values()
            net = net.combine_first(arriving - leaving)
        return net

    def net_residual(self, default_sex_ratio: float = 1.05) -> xr.DataArray:
        """Net migration by (year, sex, age reached), in the years whose accounts can be drawn up.

        Births come from births_by_sex, or else from births. In a year with neither, the net
        migration of the newborn is taken to be half that of the one-year-olds.
        """
        if default_sex_ratio in self._residuals:
            return self._residuals[default_sex_ratio]
        start, end = self.filled_population, fold(self._ends[1], 0, OPEN_AGE)
        died = fold(self.count_and_exposure("deaths")[0], 0, OPEN_AGE).reindex_like(start)
        # Where nobody was there to die, a table of rates or a sparse one leaves the cell empty.
        died = died.where(died.notnull() | (start + end > 0), 0.0)

        male = self.male_share_of_births(default_sex_ratio)
        by_mother = self.count_and_exposure("births")[0]
        total = by_mother.sum("age").where(by_mother.sel(age=slice(20, 39)).notnull().all("age"))
        born = total.reindex(year=start["year"]) * xr.DataArray([1 - male, male], [start["sex"]])
        if "births_by_sex" in self._tables:
            born = on_grid(self._tables["births_by_sex"], "count").reindex_like(born).fillna(born)

        net = cohort_residual(start.to_numpy(), end.to_numpy(), died.to_numpy(), born.to_numpy())
        net[..., 0] = np.where(np.isnan(born), net[..., 1] / 2, net[..., 0])
        return self._residuals.setdefault(default_sex_ratio, start.copy(data=net).dropna("year"))

    @cached_property
    def _people(self) -> xr.DataArray:
        people = by_age(self._tables["population"], "count", "population")
        return people.reindex(age=np.union1d(AGES, people["age"])) if self.only else people

    @cached_property
    def _ends(self) -> tuple[xr.DataArray, xr.DataArray]:
        """People at each year's start and end, on that year's territory, at the table's ages."""
        table = self._tables["population"]
        start = people = between_counts(self._people)
        if "count_before" in table:
            people = by_age(table, "count_before", "population").fillna(people)
        return start, people.shift(year=-1)

    def _in_window(self, kind: str, first: int, last: int, window: Window) -> Events:
        if (kind, first, last) not in self._events:
            self._events[kind, first, last] = self._all_events(kind, first, last)
        events = self._events[kind, first, last]
        if window.totals and len(self.later_totals(kind)):
            events = self._with_totals(kind, events)
        years = window_years(
            events.years[events.exposure.reshape(len(events.years), -1).any(axis=1)],
            window,
            f"{kind} ({kind}.csv) with a population at the year's start and end, or an exposure",
        )
        years = years[periods_of(self._tables[kind], years) >= years[0]]
        period, rows = periods_of(self._tables[kind], years), years - events.years[0]
        group = None if events.group is None else events.group[rows]
        events = replace(
            events,
            years=years,
            count=events.count[rows],
            exposure=events.exposure[rows],
            group=None if group is None or (group == events.ages).all() else group,
            period=None if (period == years).all() else period,
            are_estimates=not {"count", "exposure"} & set(self._tables[kind]),
            exposure_assumed=self.exposure_assumed,
        )
        if self.only == "mortality":
            _require_first_age(events, self.lives)
            events = replace(events, closed=not events.exposure[..., -1].any())
        _require_plausible(events, kind)
        return events

    def later_totals(self, kind: str) -> pd.Series:
        """Of births or deaths, by the single years after the last that has them by age."""
        return totals_after(self._tables, kind)

    def _with_totals(self, kind: str, events: Events) -> Events:
        if "population" not in self._tables or self.lives != EVERYONE:
            return events
        people = (self.population + self.population.shift(year=-1)) / 2
        people = people.sel(sex="female") if kind == "births" else people
        return continued(events, self.later_totals(kind), people)

    def _all_events(self, kind: str, first: int, last: int) -> Events:
        table = self._tables[kind]
        count, exposure = self.count_and_exposure(kind)
        top = min(int(count["age"].max()), last) if self.only else last
        _require_all_ages(table, kind, self.lives, top)
        if kind == "deaths":
            # An age above 100 whose deaths are unknown must not lend its exposure to the others.
            exposure = fold(exposure.where(count.notnull()), first, last)
        else:
            exposure = exposure.reindex(age=np.arange(first, last + 1))
        count = fold(count, first, last)
        if kind == "deaths":
            count, exposure = (part[:, self.lives.rows] for part in (count, exposure))
        observed, group = count.notnull() & (exposure > 0), None
        if "last_age" in table:
            starts = on_grid(in_single_ages(table), "group").reindex_like(count)
            group = np.maximum(starts.fillna(count["age"]).to_numpy().astype(int), first)
        arrays = (part.where(observed, 0.0).to_numpy() for part in (count, exposure))
        years, ages = count["year"].to_numpy(), count["age"].to_numpy()
        return Events(years, ages, next(arrays), next(arrays), group)


def _require_first_age(deaths: Events, lives: Lives) -> None:
    for sex, seen in zip(lives.sexes, deaths.exposure[..., 0].any(axis=0), strict=True):
        if not seen:
            raise InputError(
                f"deaths.csv starts at age {lives.first_age}, but has no rate for '{sex}' of that "
                f"age in {deaths.years[0]}-{deaths.years[-1]}: the deaths or their exposure are "
                "missing. Start at an age that each sex has, or give each sex a folder of its own."
            )


def _require_plausible(events: Events, kind: str) -> None:
    count, exposure = (a.reshape(len(a), -1).sum(axis=1) for a in (events.count, events.exposure))
    for row in np.flatnonzero(count > _HIGHEST_RATE[kind] * exposure)[:1]:
        raise InputError(
            f"{kind}.csv gives {count[row]:,.0f} {kind} in {events.years[row]}, from only "
            f"{exposure[row]:,.0f} person-years. Check that rates are per person, not "
            "per 1,000, and that all files count single people."
        )
    if not count.sum() > 0:
        raise InputError(f"{kind}.csv holds no {kind} at all in the years to be fitted.")


def _require_all_ages(
    table: pd.DataFrame, kind: str, lives: Lives = EVERYONE, last: int = OPEN_AGE
) -> None:
    needed = np.arange(20, 40) if kind == "births" else AGES[lives.first_age : last + 1]
    instead = " For mortality alone, add --only mortality." * (
        kind == "deaths" and lives == EVERYONE
    )
    for age in np.setdiff1d(needed, in_single_ages(table)["age"])[:1]:
        cover = (
            "the mother's ages in single years, or in groups such as 20-24."
            if kind == "births"
            else f"every age from {needed[0]} to an open group, in single years or in groups such "
            "as 5-9. Write 0 for nobody."
        )
        raise InputError(
            f"{kind}.csv has no rows for age {age}. It must cover {cover}"
            + instead * bool(age == 0)
        )
    for sex in lives.sexes if "sex" in table else ():
        if not (table["sex"] == sex).any():
            raise InputError(
                f"{kind}.csv has no rows for sex '{sex}'. Both sexes are needed.{instead}"
            )
