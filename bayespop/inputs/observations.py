"""From tidy tables to arrays of events and exposures on the model's grid of years and ages."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import AGES, MALE, OPEN_AGE, SEXES, Array
from bayespop.errors import InputError
from bayespop.inputs.data import Data
from bayespop.inputs.groups import STANDARDS, Pooling, in_single_ages, smoothed
from bayespop.inputs.settings import Window

ALL_YEARS = Window(years=10_000)
FEWEST_YEARS = 5
"""Below this a time-series model reports little but its priors."""

_SEX_RATIO_YEARS = 20
_HIGHEST_RATE = {"births": 0.6, "deaths": 0.5}
"""Events per person-year, over all ages, past which the units must be wrong."""


@dataclass(frozen=True)
class Events:
    """Counts and person-years by (year, age) or (year, sex, age). Unobserved cells hold zeros.

    Where the data have age groups, each group's count is spread smoothly over its ages.
    """

    years: Array
    ages: Array
    count: Array
    exposure: Array
    group: Array | None = None
    """The first age of each cell's group, where there are groups."""

    @property
    def pooling(self) -> Pooling | None:
        return None if self.group is None else Pooling.of(self.group, self.exposure)

    def as_given(self) -> tuple[Array, Array]:
        """The count and the exposure, with those of a whole group in one of its cells."""
        pooling = self.pooling
        if pooling is None:
            return self.count, self.exposure
        return pooling.totals(self.count), pooling.totals(self.exposure)

    def without(self, years: Collection[int]) -> "Events":
        """With those years unobserved."""
        used = ~np.isin(self.years, list(years)).reshape(-1, *[1] * (self.count.ndim - 1))
        return replace(self, count=self.count * used, exposure=self.exposure * used)

    def fertility_rates(self) -> Array:
        """Zero in an unobserved cell, and NaN in a year with under half of its cells observed."""
        seen = self.exposure > 0
        rates = self.count / np.where(seen, self.exposure, np.inf)
        return np.where(seen.mean(axis=-1, keepdims=True) > 0.5, rates, np.nan)

    def death_rates(self) -> Array:
        """Rates that make a life table, or NaN in a year with under half of its cells observed.

        A cell without exposure, and an open age without deaths, take the rate of all years.
        """
        seen = self.exposure > 0
        pooled = (self.count.sum(axis=0) + 0.5) / (self.exposure.sum(axis=0) + 1)
        usable = seen & ((self.ages < OPEN_AGE) | (self.count > 0))
        rates = np.where(usable, self.count / np.where(seen, self.exposure, 1), pooled)
        return np.where(seen.mean(axis=-1, keepdims=True) > 0.5, rates, np.nan)


def population(data: Data) -> xr.DataArray:
    """People on 1 January by (year, sex, age), ages 0 to 100+. NaN where not given."""
    table = data.tables["population"]
    _require_all_ages(table, "population")
    return fold(by_age(table, "count", "population"), 0, OPEN_AGE)


def population_at_end(data: Data) -> xr.DataArray:
    """People at each year's end, on that year's territory, at the table's own ages."""
    table = data.tables["population"]
    people = by_age(table, "count", "population")
    if "count_before" in table:
        people = by_age(table, "count_before", "population").fillna(people)
    return people.shift(year=-1)


def jump_off_population(data: Data) -> Array:
    """The last population by (sex, age), which must be complete."""
    last = population(data).sel(year=data.jump_off).to_numpy()
    if np.isnan(last).any():
        sex, age = np.argwhere(np.isnan(last))[0]
        raise InputError(
            f"population.csv has no count for {SEXES[sex]}, age {age}, in {data.jump_off}. The "
            "forecast starts from that year, so it needs every age: add the row, with 0 if need be."
        )
    if not last.sum() > 0:
        raise InputError(f"population.csv holds nobody in {data.jump_off}, its last year.")
    return last


def deaths(data: Data, window: Window) -> Events:
    """Deaths and exposure in the window, ages 0 to 100+."""
    _require_all_ages(data.tables["deaths"], "deaths")
    return _events(data, "deaths", window, 0, OPEN_AGE)


def births(data: Data, window: Window, ages: tuple[int, int]) -> Events:
    """Births and women's exposure in the window. Births outside `ages` count at its ends."""
    given = np.unique(in_single_ages(data.tables["births"])["age"])
    central = np.arange(20, 40)
    if not np.isin(central, given).all():
        raise InputError(
            f"births.csv has no rows for age {np.setdiff1d(central, given)[0]}. It must cover "
            "the mother's ages in single years, or in groups such as 20-24."
        )
    return _events(data, "births", window, *ages)


def male_share_of_births(data: Data, default_sex_ratio: float) -> float:
    """The share of boys in the last years of births_by_sex, or else the model's."""
    if "births_by_sex" in data.tables:
        by_sex = on_grid(data.tables["births_by_sex"], "count").dropna("year")
        totals = by_sex.to_numpy()[-_SEX_RATIO_YEARS:].sum(axis=0)
        if totals.all():
            return float(totals[MALE] / totals.sum())
    return default_sex_ratio / (1 + default_sex_ratio)


def count_and_exposure(data: Data, kind: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Births or deaths, and person-years, at the table's own ages. NaN where unknown.

    Person-years are the table's, or else the mean of the populations on the two 1 Januaries.
    """
    table = data.tables[kind]
    column = "count" if "count" in table else "rate"
    given = on_grid(in_single_ages(table), column)
    people = by_age(data.tables["population"], "count", "population")
    people = (people + population_at_end(data)) / 2
    if kind == "births":
        people = people.sel(sex="female", drop=True)
    else:
        people = fold(people, 0, int(min(given["age"].max(), people["age"].max())))
    exposure = people.reindex_like(given)
    if "exposure" in table:
        exposure = by_age(table, "exposure", "population", exposure).fillna(exposure)
    count = given if column == "count" else given * exposure
    if "last_age" in table:
        standard = exposure * STANDARDS[kind][given["age"]]
        standard = standard.fillna(
            (STANDARDS["population"] * STANDARDS[kind])[given["age"]] + 0 * count
        )
        count = count.copy(data=smoothed(count.to_numpy(), _groups(table), standard.to_numpy()))
    return count, exposure


def by_age(
    table: pd.DataFrame, column: str, standard: str, guide: xr.DataArray | None = None
) -> xr.DataArray:
    """`on_grid`, with age groups spread smoothly along the `guide`, or else a standard curve."""
    values = on_grid(in_single_ages(table), column)
    if "last_age" not in table:
        return values
    curve = np.broadcast_to(STANDARDS[standard][values["age"]], values.shape)
    if guide is not None:
        curve = np.where(guide.notnull().all("age").to_numpy()[..., None], guide, curve)
    return values.copy(data=smoothed(values.to_numpy(), _groups(table), curve))


def _groups(table: pd.DataFrame) -> Array:
    """The first age of each cell's group, on the grid of `on_grid`."""
    first = on_grid(in_single_ages(table), "group")
    return first.fillna(first["age"]).to_numpy().astype(int)


def window_years(observed: Array, window: Window, what: str) -> Array:
    """Consecutive years to fit, from the sorted years in which `what` was observed."""
    if len(observed):
        first = observed[-1] - window.years + 1 if window.first_year is None else window.first_year
        observed = observed[observed >= first]
    used = np.setdiff1d(observed, window.skip_years)
    if len(used) < FEWEST_YEARS:
        span = f" ({used[0]}-{used[-1]})" if len(used) else ""
        raise InputError(
            f"Too few years of {what}: {len(used)}{span}, where at least {FEWEST_YEARS} are "
            "needed. Add years, or widen the first and last year."
        )
    return np.arange(observed[0], observed[-1] + 1)


def on_grid(table: pd.DataFrame, column: str) -> xr.DataArray:
    """A column over every year and age of its span, and both sexes. NaN where there is no row."""
    keys = [key for key in ("year", "sex", "age") if key in table]
    full = {
        key: list(SEXES) if key == "sex" else np.arange(table[key].min(), table[key].max() + 1)
        for key in keys
    }
    values = np.full([len(labels) for labels in full.values()], np.nan)
    places = tuple(pd.Index(full[key]).get_indexer(table[key]) for key in keys)
    values[places] = table[column]
    return xr.DataArray(values, coords=full, dims=keys)


def fold(values: xr.DataArray, first: int, last: int) -> xr.DataArray:
    """Ages `first` to `last`, with the younger added to the first and the older to the last."""
    folded = values.reindex(age=np.arange(first, last + 1)).copy()
    for age, ages in ((first, slice(None, first)), (last, slice(last, None))):
        folded.loc[{"age": age}] = values.sel(age=ages).sum("age", min_count=1)
    return folded


def _events(data: Data, kind: str, window: Window, first: int, last: int) -> Events:
    count, exposure = count_and_exposure(data, kind)
    if kind == "deaths":
        # An age above 100 whose deaths are unknown must not lend its exposure to the others.
        exposure = fold(exposure.where(count.notnull()), first, last)
    else:
        exposure = exposure.reindex(age=np.arange(first, last + 1))
    count = fold(count, first, last)
    observed = count.notnull() & (exposure > 0)
    cells = [dim for dim in count.dims if dim != "year"]
    years = window_years(
        count["year"].to_numpy()[observed.any(cells).to_numpy()],
        window,
        f"{kind} ({kind}.csv) with a population at the year's start and end, or an exposure",
    )
    count, exposure = (part.where(observed, 0.0).sel(year=years) for part in (count, exposure))
    _require_plausible(count.sum(cells), exposure.sum(cells), kind)
    ages, group = count["age"].to_numpy(), None
    if "last_age" in data.tables[kind]:
        starts = on_grid(in_single_ages(data.tables[kind]), "group").reindex_like(count)
        starts = np.maximum(starts.fillna(count["age"]).to_numpy().astype(int), first)
        group = starts if (starts != ages).any() else None
    return Events(years, ages, count.to_numpy(), exposure.to_numpy(), group)


def _require_plausible(count: xr.DataArray, exposure: xr.DataArray, kind: str) -> None:
    too_many = count > _HIGHEST_RATE[kind] * exposure
    if too_many.any():
        year = int(count["year"][too_many][0])
        raise InputError(
            f"{kind}.csv gives {count.sel(year=year):,.0f} {kind} in {year}, from only "
            f"{exposure.sel(year=year):,.0f} person-years. Check that rates are per person, not "
            "per 1,000, and that all files count single people."
        )
    if not count.sum() > 0:
        raise InputError(f"{kind}.csv holds no {kind} at all in the years to be fitted.")


def _require_all_ages(table: pd.DataFrame, kind: str) -> None:
    absent = np.setdiff1d(AGES, in_single_ages(table)["age"])
    if len(absent):
        raise InputError(
            f"{kind}.csv has no rows for age {absent[0]}. It must cover every age from 0 to "
            "an open group, in single years or in groups such as 5-9. Write 0 for nobody."
        )
    for sex in SEXES:
        if not (table["sex"] == sex).any():
            raise InputError(f"{kind}.csv has no rows for sex '{sex}'. Both sexes are needed.")
