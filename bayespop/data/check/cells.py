"""Each row of a table against its own cohort, its neighbouring ages and the years around it."""

from collections.abc import Iterator

import numpy as np

from bayespop.data.check.ages import heaping
from bayespop.data.check.departure import Departure, Limits, worst_by_year
from bayespop.data.check.finding import Finding, figure, scale_slip
from bayespop.data.check.grid import Grid
from bayespop.demography.grid import OPEN_AGE, Array

_LIMITS = {"population": Limits(1.25, 1.8), "deaths": Limits(1.7, 4), "births": Limits(1.4, 3)}
_MIGRANTS = Limits(2.5, 6)
_SHARES = {"population": Limits(0.0002, 0.0005), "deaths": Limits(0.001, 0.005)}
_OTHER_SHARES = Limits(0.003, 0.02)
"""Of the year's total for the sex. Real tables are erratic where they hold next to nobody."""
_IN_A_REGION = 1.5
"""A power of the limits: a garrison, a college or a camp can change one age in one place."""
_STEADY_AGES = {"population": (1, 89), "births": (18, 44)}
"""Outside them the limits are squared: infants have no cohort yet, and the rest are ill counted."""
_FIRST_COHORT_AGE = {"deaths": 10, "births": 22}
"""Below it, events change too steeply with age for a cohort's last year to be a guide."""


def odd_cells(grid: Grid) -> Iterator[Finding]:
    if not grid.by_age:
        return
    rows, total = grid.rows, _Sums(grid.values)
    widths = rows.last - rows.first + 1
    weight = _Sums(grid.weights)(*rows) / widths
    observed = total(*rows) * weight
    predictions = list(_from_other_years(grid, total, observed, weight))
    alone = np.asarray(np.isnan(predictions).all(axis=0))
    # A war or a disaster raises neighbouring ages together, however few died there before.
    by_ages = alone | ((widths == 1) & (grid.kind == "deaths" and not grid.is_stock))
    predictions += [np.where(by_ages, one, np.nan) for one in _from_other_ages(grid, observed)]
    rounding = grid.rounding[rows.year] * weight * (widths if grid.column == "rate" else 1)
    departure = Departure(observed, predictions, rounding)

    kind = "population" if grid.is_stock else grid.kind
    youngest, oldest = _STEADY_AGES.get(kind, (0, OPEN_AGE))
    widen = np.where(alone | (rows.first < youngest) | (rows.last > oldest), 2, 1)
    widen = widen * grid.steps[rows.year] ** (0.5 if grid.is_stock else 0.2)
    widen *= heaping(grid)[rows.region, rows.year] * _IN_A_REGION ** bool(grid.regions)
    share = departure.share_of(np.nansum(grid.counts, axis=-1)[rows[:3]])
    grades = np.minimum(
        departure.grades(_LIMITS.get(kind, _MIGRANTS), widen),
        _SHARES.get(kind, _OTHER_SHARES).grades(share),
    )

    def describe(at: tuple[int, ...]) -> str:
        region, year, sex, first, last = (int(axis[at]) for axis in rows)
        unit = weight[at] * widths[at] if grid.column == "rate" else 1
        given, expected = observed[at] / unit, departure.expected(at) / unit
        what = {"rate": "a rate of ", "exposure": "an exposure of "}.get(grid.column, "")
        basis = "its cohort, " * grid.is_stock + "the ages beside it and the years around it"
        return (
            f"{grid.file} has {what}{figure(given)} for "
            f"{grid.place(region, year, sex, (first, last))}, where "
            f"{'the ages beside it' if alone[at] else basis} predict about {figure(expected, 3)}. "
            + (scale_slip(given, expected) or "It may be mistyped, or belong to another row.")
        )

    yield from worst_by_year(grid, grades, departure.sds, describe, True)


class _Sums:
    """Of an array by (region, year, sex, age) over spans of ages. NaN if any age is unknown."""

    def __init__(self, values: Array) -> None:
        padded = np.pad(values, [(0, 0)] * 3 + [(1, 0)])
        self._sums, self._gaps = np.nancumsum(padded, axis=-1), np.isnan(padded).cumsum(axis=-1)

    def __call__(self, region: Array, year: Array, sex: Array, first: Array, last: Array) -> Array:
        inside = (first >= 0) & (last <= OPEN_AGE)
        line = np.ravel_multi_index((region, year, sex, 0), self._sums.shape)
        start, end = line + first * inside, line + (last + 1) * inside
        known = inside & (self._gaps.take(end) == self._gaps.take(start))
        return np.where(known, self._sums.take(end) - self._sums.take(start), np.nan)


def _from_other_years(grid: Grid, total: _Sums, observed: Array, weight: Array) -> Iterator[Array]:
    """The same ages and the same cohorts in two years before and one after: as they were, and
    changed as much as the row below or the row above has changed."""
    rows, starts = grid.rows, np.pad(grid.starts, [(0, 0), (0, 1)])
    youngest = 0 if grid.is_stock else _FIRST_COHORT_AGE.get(grid.kind, OPEN_AGE)
    for back in (1, 2, -1):
        other, compares = grid.other_year(back)
        year = other[rows.year]
        # A group that was spread says little about each of its ages.
        compares = compares[rows.region, rows.year] & grid.starts[year, rows.first]
        compares &= starts[year, rows.last + 1] | ~starts[rows.year, rows.last + 1]
        older = (grid.years[other] - grid.years)[rows.year]
        has_cohort = (rows.first >= youngest) & (np.maximum(older, 0) + rows.last < OPEN_AGE)
        for shift, usable in ((0, compares), (older, compares & has_cohort)):
            then = total(rows.region, year, rows.sex, rows.first + shift, rows.last + shift)
            then = np.where(usable, then * weight, np.nan)
            change = (observed + 1) / (then + 1)
            if abs(back) == 1:
                yield then
            yield from (
                np.maximum((then + 1) * _beside(grid, change, side) - 1, 0) for side in (-1, 1)
            )


def _from_other_ages(grid: Grid, observed: Array) -> Iterator[Array]:
    """The two rows on either side. The first and the last row have no such guide."""
    widths = grid.rows.last - grid.rows.first + 1
    beside = [_beside(grid, observed / widths, side) * widths for side in (-1, 1, -2, 2)]
    return (np.where(np.isnan(beside[0] + beside[1]), np.nan, one) for one in beside)


def _beside(grid: Grid, values: Array, side: int) -> Array:
    """By row, the value that many rows on, within the same region, year and sex."""
    line = np.ravel_multi_index(grid.rows[:3], grid.values.shape[:3])
    return np.where(np.roll(line, -side) == line, np.roll(values, -side), np.nan)
