"""One column of a table as an array, with what is needed to compare its years and ages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespop.data.age_groups import STANDARDS
from bayespop.data.check.finding import figure
from bayespop.data.io.reading.labels import OLDEST, age_label
from bayespop.data.periods import LONGEST_PERIOD, period_label
from bayespop.demography.grid import AGES, FEMALE, GROSS, OPEN_AGE, SEXES, Array

_ROUNDINGS = (1e-5, 1e-4, 1e-3, 1e-2, 1, 3, 5, 10, 50, 100, 1000)
_FEWEST_ROUNDED = 8
"""Figures of a year that must all be multiples of a number, for that to be no accident."""
_CURVES = {
    "population": STANDARDS["population"][AGES],
    "deaths": (STANDARDS["population"] * STANDARDS["deaths"])[AGES],
    "births": STANDARDS["births"][AGES],
}


class Rows(NamedTuple):
    """Where a table's known figures lie in its grid, in the grid's order."""

    region: Array
    year: Array
    sex: Array
    first: Array
    last: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays are by (region, year, sex, age). An axis that the table lacks has length one.

    The years are those that the table has, or the first years of its periods. Ages run from 0 to
    100+, and a group's count is spread along a standard curve.
    """

    kind: str
    column: str
    file: str
    regions: list[str]
    """Empty for a whole population."""
    years: Array
    lengths: Array
    """(year,): of the periods."""
    rows: Rows
    values: Array
    """Rates, or counts for each year of a period. NaN where unknown."""
    weights: Array
    """What turns `values` into people or events: person-years, or the period's length."""
    rounding: Array
    """(year,): what the values are rounded to, or zero."""
    territory: Array
    """(region, year): how often the territory has changed so far."""

    @property
    def is_stock(self) -> bool:
        return self.kind == "population" or self.column == "exposure"

    @property
    def by_sex(self) -> bool:
        return self.values.shape[2] > 1

    @property
    def by_age(self) -> bool:
        return self.values.shape[3] > 1

    @cached_property
    def counts(self) -> Array:
        """People or events, over the whole of a period."""
        return self.values * self.weights

    @cached_property
    def starts(self) -> Array:
        """(year, age): whether a row of the table starts at that age."""
        starts = np.zeros((len(self.years), self.values.shape[3]), bool)
        starts[self.rows.year, self.rows.first] = True
        return starts

    def other_year(self, back: int) -> tuple[Array, Array]:
        """For each year the index of that `back` rows earlier, and whether the two compare, by
        (region, year). The first years, which have too few before them, take later ones."""
        own = np.arange(len(self.years))
        other = np.where(own >= back, own - back, back)
        exists = other < len(own)
        other = np.where(exists, other, own)
        near = np.abs(self.years - self.years[other]) <= LONGEST_PERIOD * min(abs(back), 2)
        return other, exists & near & (self.territory == self.territory[:, other])

    @cached_property
    def steps(self) -> Array:
        """(year,): the distance in years to the nearest year that it is compared with."""
        return np.maximum(np.abs(self.years - self.years[self.other_year(1)[0]]), 1)

    def has(self, count: float) -> str:
        """How a finding about a sum of rows begins."""
        if self.column == "rate":
            return f"{self.file} has rates that give {figure(count)} {self.kind}"
        return f"{self.file} has {'an exposure of ' * (self.column == 'exposure')}{figure(count)}"

    def place(self, region: int, year: int, sex: int | None, ages: tuple[int, int] | None) -> str:
        """As in "men aged 20-24 in Oslo in 2020", from indices and a first and last age."""
        who = ("women", "men")[sex] if self.by_sex and sex is not None else "both sexes"
        if self.kind == "births_by_sex":
            who = "both sexes" if sex is None else ("girls", "boys")[sex]
        elif self.kind == "births":
            who = "mothers"
        elif self.kind == "moves":
            who = "the movers who had lived"
        if self.by_age and ages in (None, (0, OPEN_AGE)):
            who += " of all ages"
        elif self.by_age and ages:
            who += f" aged {age_label(ages[0], OLDEST if ages[1] == OPEN_AGE else ages[1])}"
        where = f" in {self.regions[region]}" if self.regions else ""
        first = self.years[year]
        when = period_label(first, first + self.lengths[year] - 1)
        names_events = self.column in (*GROSS, "births", "deaths")
        return f"{self.column if names_events else who}{where} in {when}"


def grids_of(tables: Mapping[str, pd.DataFrame], folder: str = "") -> Iterator[Grid]:
    """Of every column of figures. The population's comes first."""
    people = None
    for kind in sorted(tables, key=lambda kind: kind != "population"):
        table, exposure = tables[kind], None
        for column in ("exposure", "count", "rate", *GROSS):
            if column not in table or table[column].isna().all():
                continue
            grid = _grid(table, kind, column, f"{folder}{kind}.csv")
            if kind == "population":
                people = grid = replace(grid, territory=_changes(table, grid))
            elif people is not None:
                at = np.maximum(np.searchsorted(people.years, grid.years, "right") - 1, 0)
                grid = replace(grid, territory=people.territory[regions_in(people, grid)][:, at])
            if column == "exposure":
                exposure = grid
            elif column == "rate":
                grid = replace(grid, weights=_person_years(grid, exposure, people))
            yield grid


def regions_in(people: Grid, events: Grid) -> Array:
    """The index of each region of `events` among those of `people`."""
    return pd.Index(people.regions or [""]).get_indexer(events.regions or [""])


def band_sums(values: Array, edges: tuple[int, ...]) -> Array:
    """Over the last axis, from each edge to the next. NaN where a whole band is unknown."""
    known = np.isfinite(values)
    sums = np.add.reduceat(np.where(known, values, 0), edges, axis=-1)
    return np.where(np.logical_or.reduceat(known, edges, axis=-1), sums, np.nan)


def band_ages(edges: tuple[int, ...], band: int) -> tuple[int, int]:
    """The first and last age of one of the bands of `band_sums`."""
    return edges[band], (*edges, OPEN_AGE + 1)[band + 1] - 1


def _grid(table: pd.DataFrame, kind: str, column: str, file: str) -> Grid:
    table = table[table[column].notna()]
    if column == "rate" and "age" in table:
        table = table[table["age"] <= OPEN_AGE]
    none, given = np.zeros(len(table), int), table[column].to_numpy(float)
    region, regions = pd.factorize(table["region"]) if "region" in table else (none, [])
    year, years = pd.factorize(table["year"].to_numpy(), sort=True)
    lengths = np.ones(len(years), int)
    lengths[year] = table.get("last_year", table["year"]) - table["year"] + 1
    sex = (table["sex"] == SEXES[1]).to_numpy(int) if "sex" in table else none
    first = last = none
    if "age" in table:
        first = np.minimum(table["age"].to_numpy(int), OPEN_AGE)
        last = np.minimum(table.get("last_age", table["age"]).to_numpy(int), OPEN_AGE)
    shape = max(len(regions), 1), len(years), 1 + ("sex" in table), len(AGES) ** ("age" in table)

    # Rows above 100 fall on one place, and are added up.
    places, one, row = np.unique(
        np.ravel_multi_index((region, year, sex, first), shape), True, True
    )
    rows = Rows(region[one], year[one], sex[one], first[one], last[one])
    widths = rows.last - rows.first + 1
    owner = np.repeat(np.arange(len(places)), widths)
    within = np.arange(len(owner)) - (widths.cumsum() - widths)[owner]
    spread, rounding = np.bincount(row, given)[owner], _rounding(given, year)
    if column != "rate":
        curve = _CURVES.get("population" if column == "exposure" else kind, STANDARDS["migrants"])
        share = curve[rows.first[owner] + within]
        spread *= share / np.bincount(owner, share)[owner] / lengths[rows.year[owner]]
        rounding /= lengths
    values = np.full(shape, np.nan)
    values.flat[places[owner] + within] = spread
    weights = np.broadcast_to(lengths[:, None, None].astype(float), shape)
    same = np.zeros(shape[:2], int)
    names = list(map(str, regions))
    return Grid(kind, column, file, names, years, lengths, rows, values, weights, rounding, same)


def _rounding(given: Array, year: Array) -> Array:
    found = np.zeros(year.max() + 1)
    enough = np.bincount(year, given > 0) >= _FEWEST_ROUNDED
    for unit in _ROUNDINGS:
        inexact = np.abs(given / unit - np.rint(given / unit)) > 1e-6
        found[enough & (np.bincount(year, inexact) == 0)] = unit * (unit != 1)
    # A year is compared with those around it, so their rounding counts too.
    return np.lib.stride_tricks.sliding_window_view(np.pad(found, 2), 5).max(axis=1)


def _changes(table: pd.DataFrame, grid: Grid) -> Array:
    changed = np.zeros(grid.territory.shape, int)
    if "count_before" in table:
        rows = table.dropna(subset=["count", "count_before"])
        region = pd.Index(grid.regions).get_indexer(rows["region"]) if grid.regions else 0
        changed[region, np.searchsorted(grid.years, rows["year"])] = 1
    return changed.cumsum(axis=1)


def _person_years(rates: Grid, exposure: Grid | None, people: Grid | None) -> Array:
    """Rough ones, from the nearest years that have any. They say how far chance reaches."""
    # With nothing else to go by, the lowest rate is taken for one event.
    lowest = np.min(rates.values, initial=1, where=rates.values > 0)
    found = np.broadcast_to(_CURVES["population"] / lowest, rates.values.shape)
    for source in (people, exposure):
        if source is not None:
            ends = [rates.years, rates.years + rates.lengths * (source is people)]
            at = np.abs(source.years - np.array(ends)[..., None]).argmin(axis=-1)
            lived = (source.values[:, at[0]] + source.values[:, at[1]]) / 2
            lived = lived if rates.by_sex else lived[:, :, [FEMALE]]
            lived = lived * rates.lengths[:, None, None]
            found = np.where(np.isnan(lived), found * (source is exposure), lived)
    return found
