"""Rates per person by year, sex and age group, such as participation or headship rates."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.bundled import bundled, example_or
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.columns import Columns
from bayespop.data.io.reading.tidy import Table, read_tidy, span, words
from bayespop.data.selection import written
from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array
from bayespop.errors import InputError, suggest

BOTH = "both"
_KEYS = ("region", "year", "sex", "age")
_DIMS = ("area", "year", "sex", "age")


@dataclass(frozen=True, eq=False)
class Rates:
    """The first area is the nation, whose name is empty. Any others are regions or parents."""

    values: Array
    """(area, year, sex, age group), and NaN where not given."""
    areas: list[str]
    years: Array
    """Without gaps."""
    sexes: list[str]
    groups: list[str]
    """The age groups, as the file writes them."""
    ends: Array
    """(age group, 2): the first and the last age."""
    source: str = "rates"
    are_counts: bool = False
    notes: tuple[str, ...] = ()
    """What of the file is not used."""
    people: Array | None = None
    """Like `values`, once `for_population` has counted them."""
    area_of_region: Array | None = None
    """(region of the population,): the area whose rates it has."""

    @property
    def observed_years(self) -> Array:
        return self.years[np.isfinite(self.values).any(axis=(0, 2, 3))]

    @property
    def in_group(self) -> Array:
        """(age group, single age)."""
        return (self.ends[:, :1] <= AGES) & (self.ends[:, 1:] >= AGES)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(np.nan_to_num(self.values, nan=-1).round(9).tobytes()).hexdigest()

    def through(self, year: int) -> "Rates":
        kept = self.years <= year
        people = None if self.people is None else self.people[:, kept]
        return replace(self, values=self.values[:, kept], years=self.years[kept], people=people)

    def to_dataset(self) -> xr.Dataset:
        variables: dict = {"rate": (_DIMS, self.values), "people": (_DIMS, self.people)}
        variables |= {"first_age": ("age", self.ends[:, 0]), "last_age": ("age", self.ends[:, 1])}
        if self.area_of_region is not None:
            variables["area_of_region"] = "region", self.area_of_region
        coords = dict(zip(_DIMS, (self.areas, self.years, self.sexes, self.groups), strict=True))
        return xr.Dataset(variables, coords, {"source": self.source})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Rates":
        areas, years, sexes, groups = (dataset[dim].to_numpy() for dim in _DIMS)
        ends = np.column_stack([dataset["first_age"], dataset["last_age"]])
        return cls(
            dataset["rate"].to_numpy(),
            *(areas.tolist(), years, sexes.tolist(), groups.tolist(), ends),
            source=dataset.attrs["source"],
            people=dataset["people"].to_numpy(),
            area_of_region=dataset["area_of_region"].data if "area_of_region" in dataset else None,
        )


def example_rates(table: Table) -> tuple[Table, bool]:
    """The file that "example:NAME" stands for, and whether the table is a simulated example."""
    folder, table = bundled("data") / "rates", example_or(table)
    return table, isinstance(table, str | Path) and Path(table).resolve().parent == folder.resolve()


def read_rates(table: Table, last_year: int | None = None) -> Rates:
    """A table of year, age, and rate or count, perhaps with sex, and region or group."""
    optional = ["sex", "region", "rate", "count"]
    columns = read_tidy(table, ["year", "age"], optional, "rates", {"group": "region"})
    source, given = columns.source, [name for name in ("rate", "count") if name in columns.frame]
    if not given:
        raise InputError(
            f"{source} needs a column 'rate', for each person, or 'count'. It has "
            f"{', '.join(columns.frame)[:200]}."
        )
    unused = [name for name in columns.frame if name and name not in (*_KEYS, given[0])]
    notes = [f"The column '{name}' is not used." for name in unused]
    rows = _rows(columns, given[0]).dropna(subset="value")
    if rows.empty:
        raise InputError(f"{source}: the column '{given[0]}' is empty.")
    if last_year is not None and (late := rows["year"] > last_year).any():
        later = written(np.unique(rows["year"][late]))
        if late.all():
            raise InputError(
                f"{source} has only {later}, and the run uses no year after {last_year}. Give "
                "earlier rates, or make a run from later data."
            )
        notes.append(f"The rows of {later} come after the run's last year, and are not used.")
        rows = rows[~late]
    if (twice := rows.duplicated(["region", "year", "sex", "first", "last"])).any():
        raise InputError(
            f"{columns.where} {rows.index[twice.argmax()]}: this "
            f"{', '.join(key for key in _KEYS if key in columns.frame)} already has a {given[0]}. "
            "Keep one row." + f" The column '{''.join(unused[:1])}' is no key." * bool(unused)
        )
    rows = _without_overlaps(rows, notes)
    groups = rows.sort_values("year").groupby(["first", "last"])["label"].last()
    areas = ["", *(name for name in rows["region"].unique() if name)]
    years = np.arange(rows["year"].min(), rows["year"].max() + 1)
    sexes = [BOTH] if (rows["sex"] == BOTH).all() else list(SEXES)
    values = np.full((len(areas), len(years), len(sexes), len(groups)), np.nan)
    axes = zip((areas, years, sexes), ("region", "year", "sex"), strict=True)
    places = [pd.Index(known).get_indexer(rows[key]) for known, key in axes]
    ends = np.array(groups.index.tolist())
    values[(*places, np.searchsorted(ends[:, 0], rows["first"]))] = rows["value"]
    about = source, given[0] == "count", tuple(notes)
    return Rates(values, areas, years, sexes, groups.tolist(), ends, *about)


def _rows(columns: Columns, name: str) -> pd.DataFrame:
    def ages(word: str) -> tuple[int, int] | None:
        return (0, labels.OLDEST) if labels.age(word) == labels.TOTAL else span(word)

    def sex(word: str) -> str | None:
        return {labels.TOTAL: BOTH, **dict(zip(SEXES, SEXES, strict=True))}.get(
            labels.sex(word) or ""
        )

    cause = "is not an age or a group. Write as in 7, 5-9 or 90+"
    first, last = np.array(columns.meanings("age", ages, cause).tolist()).T
    columns.refuse("age", first > OPEN_AGE, f"is past {OPEN_AGE}. Join those ages as {OPEN_AGE}+")
    regions = words(columns, "region")
    whole = {region: "" for region in set(regions) if labels.is_bare_total(region)}
    rows = {
        "region": pd.Series(regions).replace(whole).to_numpy(),
        "year": columns.years(),
        "sex": columns.meanings("sex", sex, "is neither female nor male")
        if "sex" in columns.frame
        else BOTH,
        "first": first,
        "last": np.minimum(last, OPEN_AGE),
        "label": words(columns, "age"),
        "value": columns.numbers(name),
    }
    return pd.DataFrame(rows, columns.frame.index)


def _without_overlaps(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Each sex goes before their total, and the latest, finest age groups before the others."""
    if (both := rows["sex"] == BOTH).any() and not both.all():
        notes.append("The rows of both sexes together are not used, as each sex has its own.")
        rows = rows[~both]
    latest = rows.groupby(["first", "last"])["year"].max()
    taken, kept = np.zeros(len(AGES), bool), []
    for first, last in sorted(latest.index, key=lambda ends: (-latest[ends], ends[1] - ends[0])):
        if not taken[first : last + 1].any():
            taken[first : last + 1] = True
            kept.append((first, last))
    used = pd.MultiIndex.from_frame(rows[["first", "last"]]).isin(kept)
    if not used.all():
        others = ", ".join(rows["label"][~used].unique())[:200]
        notes.append(f"The ages {others} overlap finer or later groups, and are not used.")
    return rows[used]


def for_population(rates: Rates, people: xr.DataArray, known: Mapping[str, Array]) -> Rates:
    """Rates of the nation and of areas that hold each region once, from rates or counts.

    `people` are by (year, region, sex, age), and NaN where unobserved. A nation is one region.
    `known` has the regions that each name stands for, and is empty for a nation.
    """
    if not known and len(rates.areas) > 1 and np.isfinite(rates.values[0]).any():
        note = "The run has no regions, so only the rows of their total are used."
        rates = replace(rates, values=rates.values[:1], areas=[""], notes=(*rates.notes, note))
    member, areas = _areas(rates, known, people)
    notes, values = list(rates.notes), rates.values
    values = np.concatenate(
        [values, np.full((len(areas) - len(values), *values.shape[1:]), np.nan)]
    )
    if lacking := areas[len(rates.areas) :]:
        notes.append(
            f"The file lacks {len(lacking)} of the regions, such as {', '.join(lacking[:5])}. Each "
            "gets the nation's rates, with the uncertainty of a region that was never seen."
        )
    counted = np.einsum(
        "ur,yrsa,ga->uysg", member, people.to_numpy(), rates.in_group, optimize=True
    )
    counted = counted.sum(axis=2, keepdims=True) if rates.sexes == [BOTH] else counted
    by_year = pd.DataFrame(np.moveaxis(counted, 1, 0).reshape(len(people), -1), people["year"].data)
    years = np.arange(min(by_year.index[0], rates.years[0]), max(*by_year.index, *rates.years) + 1)

    def exposure(**how: str) -> Array:
        filled = by_year.reindex(years).interpolate(**how).loc[rates.years].to_numpy()
        return np.moveaxis(filled.reshape(len(filled), len(areas), *values.shape[2:]), 0, 1)

    if rates.are_counts:
        values = _per_person(rates, values, exposure(limit_area="inside"), notes)
    nearest = np.nan_to_num(exposure(limit_direction="both"))
    if len(areas) > 1:
        values[0] = np.where(np.isnan(values[0]), _mean(values[1:], nearest[1:]), values[0])
    seen = np.flatnonzero(np.isfinite(values[0]).any(axis=(1, 2)))
    if not len(seen):
        raise InputError(f"{rates.source} has no year in which most of its regions have a rate.")
    kept = slice(seen[0], seen[-1] + 1)
    return replace(
        rates,
        values=values[:, kept],
        years=rates.years[kept],
        areas=areas,
        are_counts=False,
        notes=tuple(notes),
        people=nearest[:, kept],
        area_of_region=member[1:].argmax(axis=0) + 1 if len(areas) > 1 else None,
    )


def _areas(rates: Rates, known: Mapping[str, Array], people: xr.DataArray) -> tuple[Array, list]:
    """(area, region), and the areas' names. A region that the file lacks is an area of its own."""
    everyone, named = np.ones((1, people.shape[1])), rates.areas[1:]
    if not named:
        return everyone, [""]
    if not known:
        raise InputError(
            f"{rates.source} is by region or group, and the run has no regions or groups. Give the "
            "whole population's rows, without that column."
        )
    for name in named:
        if name not in known:
            raise InputError(
                f"{rates.source} has the region '{name}', which the run lacks. "
                + suggest(name, list(known)[:200])
            )
    member = np.array([known[name] for name in named], float)
    for region in np.flatnonzero(member.sum(axis=0) > 1)[:1]:
        one, other = np.array(named)[member[:, region] > 0][:2]
        raise InputError(f"{rates.source} has '{one}' and '{other}', which overlap. Keep one.")
    rest = ~member.any(axis=0)
    areas = [*rates.areas, *map(str, people["region"].to_numpy()[rest])]
    return np.vstack([everyone, member, np.eye(len(rest))[rest]]), areas


def _per_person(rates: Rates, counts: Array, people: Array, notes: list[str]) -> Array:
    lost = np.isfinite(counts) & ~(people > 0)
    years = written(rates.years[lost.any(axis=(0, 2, 3))]) if lost.any() else ""
    if lost.sum() == np.isfinite(counts).sum():
        raise InputError(
            f"{rates.source} has counts for {years}, and the run's data have no people to divide "
            "them by. Give rates."
        )
    if lost.any():
        notes.append(
            f"{lost.sum()} counts of {years} have no people to divide by, and are not used."
        )
    return counts / np.where(people > 0, people, np.nan)


def _mean(rates: Array, people: Array) -> Array:
    """Over the areas, where most people's is given. An area's gap takes its nearest rates."""
    by_year = np.moveaxis(rates, 1, 0)
    filled = pd.DataFrame(by_year.reshape(len(by_year), -1)).interpolate(limit_direction="both")
    filled_in = np.moveaxis(filled.to_numpy().reshape(by_year.shape), 0, 1)
    weights = (people + 1e-9) * np.isfinite(filled_in)
    enough = (weights * np.isfinite(rates)).sum(axis=0) > weights.sum(axis=0) / 2
    return np.nansum(weights * filled_in, axis=0) / np.where(enough, weights.sum(axis=0), np.nan)
