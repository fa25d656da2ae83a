"""The shape of a year's ages: heaps at round ages, and an end that comes too soon."""

from collections.abc import Iterator

import numpy as np

from bayespop.data.check.departure import FLAG_SDS, Departure, Limits, middle, worst_by_year
from bayespop.data.check.finding import Finding, figure
from bayespop.data.check.grid import Grid, band_sums
from bayespop.data.selection import written
from bayespop.demography.grid import AGES, OPEN_AGE, Array

_MOST_HEAPING = 1.25
_ROUND_AGES = {"births": np.arange(20, 45, 5)}
_ADULT_ROUND_AGES = np.arange(25, 75, 5)
_TAIL_AGES, _TAIL = (50, 95), Limits(2, 3)
_TAIL_SHARES = {"population": Limits(0.002, 0.007), "deaths": Limits(0.02, 0.05)}
"""Of the year's total for the sex."""
_SOME_REACH = 85
"""An age that some reach in any population, so that the last year must have them."""
_HARSH_SURVIVAL = np.exp(-np.cumsum(0.19 * np.exp(0.075 * (np.arange(130) - 80))))
"""Under old-age mortality as high as any that has lasted: 4 years are left to live at 80."""


def heaping(grid: Grid) -> Array:
    """(region, year): how many times as many are at ages that end in 0 or 5 as at the four ages
    around each. It is the median over those ages, and 1 where it is slight or could be chance."""
    ages = _ROUND_AGES.get(grid.kind, _ADULT_ROUND_AGES)
    counts = grid.counts.sum(axis=2)
    on = counts[..., ages]
    around = sum(counts[..., ages + side] for side in (-2, -1, 1, 2)) / 4
    index = middle(list(np.moveaxis((on + 1) / (around + 1), -1, 0)))
    beyond_chance = Departure(np.nansum(on, axis=-1), [np.nansum(around, axis=-1)]).sds > FLAG_SDS
    single = grid.starts[:, ages[0] - 2 : ages[-1]].all(axis=1)
    return np.where(single & beyond_chance & (index > _MOST_HEAPING), index, 1)


def heaped_ages(grid: Grid) -> Iterator[Finding]:
    if not grid.by_age or grid.column == "exposure":
        return
    index = heaping(grid)
    if len(years := grid.years[(index > 1).any(axis=0)]):
        region = np.unravel_index(index.argmax(), index.shape)[0]
        where = f" in {grid.regions[region]}" if grid.regions else ""
        yield Finding(
            False,
            f"{grid.file} shows age heaping in {written(years)}: ages that end in 0 or 5 hold up "
            f"to {index.max():.1f} times as many as the ages beside them{where}. People have "
            "rounded their ages, and the heaps would be taken for real cohorts. Group the ages, "
            "as in 20-24 and 25-29.",
            grid.kind,
            int(years[-1]),
            int((index > 1).any(axis=1).sum()) * bool(grid.regions),
        )


def missing_old_ages(grid: Grid) -> Iterator[Finding]:
    """All who are above an age, against the fewest that the five ages below it would leave."""
    if not grid.by_age or grid.kind not in ("population", "deaths"):
        return
    if grid.column == "rate":
        yield from _immortal_old(grid)
        return
    curve = _HARSH_SURVIVAL if grid.is_stock else -np.diff(_HARSH_SURVIVAL, prepend=1)
    ages = AGES[_TAIL_AGES[0] : _TAIL_AGES[1] + 1]
    above = np.cumsum(grid.counts[..., ::-1], axis=-1)[..., ::-1]
    curve_above = np.cumsum(curve[::-1])[::-1]
    # Where workers come and go, the young ages predict no more survivors than 80 does.
    like = np.maximum(ages, 80)
    # The lowest of three spans, so that neither a heap nor a slip below raises the bar.
    fewest = np.minimum.reduce(
        [
            (above[..., ages - start] - above[..., ages - end])
            * (curve_above[like] / (curve_above[like - start] - curve_above[like - end]))
            for start, end in ((1, 0), (2, 1), (5, 0))
        ]
    )
    fewest = np.where(grid.starts[:, None, ages], np.maximum(fewest, 0), np.nan)
    observed, rounding = above[..., ages], 3 * (grid.rounding * grid.lengths)[:, None, None]
    departure = Departure(observed, [fewest, np.maximum(fewest, observed)], rounding)

    def describe(at: tuple[int, ...]) -> str:
        region, year, sex, age = at
        return (
            f"{grid.has(observed[at])} for "
            f"{grid.place(region, year, sex, (ages[age], OPEN_AGE))}, where the ages below predict "
            f"at least {figure(fewest[at], 2)}. The oldest seem to be left out: the top age must "
            "hold everyone of that age and over."
        )

    shares = _TAIL_SHARES["population" if grid.is_stock else grid.kind]
    is_last = (grid.years == grid.years[-1])[:, None, None]
    share = np.where(
        is_last & (observed == 0) & (ages <= _SOME_REACH), 1, departure.share_of(above[..., :1])
    )
    grades = np.minimum(
        departure.grades(_TAIL, heaping(grid)[..., None, None]), shares.grades(share)
    )
    yield from worst_by_year(grid, grades, departure.sds, describe)


def _immortal_old(grid: Grid) -> Iterator[Finding]:
    """The death rate from age 80 is several times that at 60-79, and never below it."""
    lived = np.where(np.isnan(grid.values), np.nan, grid.weights)
    deaths, lived = (band_sums(one, (0, 60, 80)) for one in (grid.counts, lived))
    observed, fewest = deaths[..., 2], deaths[..., 1] * lived[..., 2] / (lived[..., 1] + 1)
    departure = Departure(observed, [fewest, np.maximum(fewest, observed)])

    def describe(at: tuple[int, ...]) -> str:
        return (
            f"{grid.has(observed[at])} for {grid.place(at[0], at[1], at[2], (80, OPEN_AGE))}, "
            f"where the ages below predict at least {figure(fewest[at], 2)}. Unknown rates may "
            "have been written as 0: leave them empty."
        )

    yield from worst_by_year(grid, departure.grades(_TAIL), departure.sds, describe)
