"""The quantiles of people by age, and of every range of ages.

Bounds of single ages cannot be added up, and the draws are too many to put in a page. So the
quantiles of every range are worked out here, from all draws, for some years.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks, side_by_side
from bayespop.demography.grid import AGES, Array
from bayespop.reporting.places import Place
from bayespop.reporting.selection import quantiles_of_sums
from bayespop.reporting.summary import PROBABILITIES, bounds_of
from bayespop.results.age_groups import people_variable, stored_people
from bayespop.results.question import PENSION_AGE, WORKING_AGE
from bayespop.results.regions import AREAS, REGIONS
from bayespop.results.statistics import ratio

CHILDREN, OLDEST = (6, 15), 80
"""The ages of which the findings tell."""
_NAMED_STARTS = (0, CHILDREN[0], CHILDREN[1] + 1, WORKING_AGE, PENSION_AGE, OLDEST)
_CELLS_AT_A_TIME = 1_000_000


@dataclass(frozen=True)
class Detail:
    starts: Array
    """The first age of each band."""
    years: list[int]
    range_years: list[int]
    """Some of `years`."""
    by_sex: bool = True
    """Whether ranges are of women and of men, besides both."""


@dataclass(frozen=True)
class Ages:
    """The last axis of each array is that of `summary.STATISTICS`."""

    detail: Detail
    pyramids: Array
    """(place, year, sex, band)"""
    ranges: Array
    """(place, range year, both and then any sex, range), in the order of `np.triu_indices`."""
    named: dict[str, Array]
    """(place, year), as `named_sums` names them."""


def ages_of(dataset: xr.Dataset, places: Sequence[Place], detail: Detail) -> Ages:
    """Each year is read once."""
    starts = np.union1d(detail.starts, _NAMED_STARTS)
    first = np.searchsorted(starts, detail.starts)
    last = np.r_[first[1:], len(starts)] - 1
    lowest, highest = np.triu_indices(len(first))
    bands, spans = np.stack([first, last], 1), np.stack([first[lowest], last[highest]], 1)

    def quantiles(people: Array, of: Array) -> Array:
        return quantiles_of_sums(np.ascontiguousarray(people, float), of, PROBABILITIES).T

    def of_place(people: Array, year: int) -> tuple[list, list, dict]:
        both = people.sum(axis=0, dtype=float)
        groups = [both, *(people if detail.by_sex else ())] * (year in detail.range_years)
        return (
            [quantiles(sex, bands) for sex in people],
            [quantiles(group, spans) for group in groups],
            {name: bounds_of(draws) for name, draws in named_sums(both, starts).items()},
        )

    def of_year(year: int) -> list[tuple[list, list, dict]]:
        return [of_place(people, year) for people in _in_bands(dataset, places, year, starts)]

    by_place = list(zip(*side_by_side(of_year, detail.years), strict=True))
    return Ages(
        detail,
        np.array([[year[0] for year in own] for own in by_place]),
        np.array([[year[1] for year in own if year[1]] for own in by_place]),
        {
            name: np.array([[year[2][name] for year in own] for own in by_place])
            for name in by_place[0][0][2]
        },
    )


def named_sums(people: Array, starts: Array = AGES) -> dict[str, Array]:
    """From people by (band, ...)."""

    def aged(first: int, end: float = np.inf) -> Array:
        return people[(starts >= first) & (starts < end)].sum(axis=0)

    return {
        "children": aged(CHILDREN[0], CHILDREN[1] + 1),
        "oldest": aged(OLDEST),
        "old_age_ratio": ratio(aged(PENSION_AGE), aged(WORKING_AGE, PENSION_AGE)),
    }


def _in_bands(dataset: xr.Dataset, places: Sequence[Place], year: int, starts: Array) -> Array:
    """(place, sex, band, draw). Single ages of all places exist for a few draws at a time."""

    def banded(people: Array) -> Array:
        return people if len(starts) == len(AGES) else np.add.reduceat(people, starts, axis=-1)

    row = int(np.searchsorted(dataset["year"].to_numpy(), year))
    if places[0].kind == "whole":
        people = banded(np.asarray(dataset["population"].variable[:, row]))
        return np.ascontiguousarray(np.moveaxis(people, 0, -1))[None]
    held, some = (
        frozenset.union(*(one.units for one in places)),
        dataset.isel(year=slice(row, row + 1)),
    )
    units = range(min(held), max(held) + 1)
    member = np.array([[unit in one.units for unit in units] for one in places], np.float32)
    # As in a query, an area that is stored as such is not summed.
    areas = dataset["area"].to_numpy().tolist() if "area_total" in dataset else []
    stored = {
        i: areas.index(one.key)
        for i, one in enumerate(places)
        if one.key in areas and len(one.units) > 1
    }

    def of_draws(at: slice) -> Array:
        people = banded(stored_people(some, REGIONS, at, slice(units.start, units.stop))[:, 0])
        sums = np.tensordot(member, people.astype(np.float32), (1, 1)).swapaxes(0, 1)
        if stored:
            own = banded(stored_people(some, AREAS, at, slice(None))[:, 0])
            sums[:, list(stored)] = own[:, list(stored.values())]
        return sums

    # A compressed chunk is unpacked whole, so it is read once.
    (chunk, *_) = people_variable(dataset, REGIONS).encoding.get("chunksizes") or (1,)
    size = max(_CELLS_AT_A_TIME // (2 * len(AGES) * len(units)) // chunk, 1) * chunk
    return np.moveaxis(in_chunks(of_draws, dataset.sizes["draw"], size), 0, -1)
