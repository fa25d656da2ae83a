"""Whether women and men have changed places, in one year or in a whole file."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayespop.data.check.departure import STOP_SDS, Departure, Limits, middle, worst_by_year
from bayespop.data.check.finding import Finding, figure
from bayespop.data.check.grid import Grid, band_ages, band_sums, regions_in
from bayespop.data.check.implied_events import OLD_AGE, implied_old_deaths
from bayespop.data.check.totals import earlier_sums
from bayespop.demography.grid import FEMALE, MALE, Array

_BANDS = (0, 15, 30, 45, 60, 70, 80)
_YEARLY_CHANGE = {"population": 0.01, "deaths": 0.05, "births_by_sex": 0.005}
"""The sd of a band's log sex ratio from one year to the next, beyond chance."""
_BETTER = 10.0
"""How many times smaller the squared misfit must be with the sexes exchanged."""
_SAME_SUM = 1.25
_EVIDENCE = Limits(30, 60)
"""By how much it must fall, in units of its variance, for a flag and for a stop."""
_EVIDENCE_OF_THE_REST = 15
_FEWEST_BOYS, _MOST_BOYS = 0.98, Limits(1.25, 1.6)
"""For each girl. Births have had from 1.01 to 1.2."""
_MOST_OLD_MEN = 1.2
"""For each woman from 75, where girls outnumber boys."""
_LOWEST_MALE_MORTALITY = 0.9
_RECENT_YEARS = 20
_SWAPPED = "The sexes seem to be swapped"


def swapped_years(grid: Grid) -> Iterator[Finding]:
    """Whether the sex ratios by age are the mirror image of those of the years before."""
    if not grid.by_sex or grid.kind not in _YEARLY_CHANGE:
        return
    edges = _BANDS if grid.by_age else (0,)
    counts, exchanged = (
        band_sums(values * grid.weights, edges) for values in (grid.values, grid.values[:, :, ::-1])
    )
    before = earlier_sums(grid, edges, 3)
    usual = middle([_log_ratio(one) for one in before])
    noise = 1 / (counts + 0.5) + (
        grid.rounding[:, None, None] * grid.weights[..., :1] / (counts + 0.5)
    ) ** 2 * (grid.column != "rate")
    change = _YEARLY_CHANGE["population" if grid.is_stock else grid.kind]
    variance = 1.5 * noise.sum(axis=2) + change**2 * grid.steps[:, None]
    # Sex ratios drift, so whatever lies between the usual one and the last is no misfit.
    ends = np.fmin(usual, _log_ratio(before[0])), np.fmax(usual, _log_ratio(before[0]))
    ratios = _log_ratio(counts), _log_ratio(exchanged)
    misses = [(one - np.clip(one, *ends)) ** 2 / variance for one in ratios]
    as_given, if_swapped = (np.nansum(miss, axis=-1) for miss in misses)
    is_mirrored = as_given > _BETTER * if_swapped
    if grid.by_age:
        # One odd band is a slip in a cell, and no swap: the rest must agree.
        gains = np.sort(np.nan_to_num(misses[0] - misses[1]), axis=-1)
        is_mirrored &= gains[..., :-1].sum(axis=-1) > _EVIDENCE_OF_THE_REST
    if grid.kind == "deaths" and not grid.is_stock:
        # A war can turn the ratios of young adults round too, but then the two sexes' sum rises.
        both = Departure(counts.sum(axis=2), [one.sum(axis=2) for one in before])
        is_mirrored &= ~both.beyond(_SAME_SUM, STOP_SDS)[..., 1:3].any(axis=-1)
    grades = is_mirrored * _EVIDENCE.grades(as_given - if_swapped)

    def describe(at: tuple[int, ...]) -> str:
        band = int(np.nanargmax(misses[0][at]))
        cell = (*at, MALE, band)
        expected = middle([one[cell] for one in before])
        return (
            f"{grid.has(counts[cell])} for "
            f"{grid.place(at[0], at[1], MALE, band_ages(edges, band))}, where the years "
            f"{'before' if at[1] else 'after'} predict about {figure(float(expected), 3)}. "
            f"{_SWAPPED} in that year: each has the figures that the other had."
        )

    yield from worst_by_year(grid, grades, as_given - if_swapped, describe)


def swapped_file(grid: Grid, grids: Mapping[str, Grid]) -> Iterator[Finding]:
    """More boys are born than girls, men die sooner, and each sex shrinks by its own deaths."""
    if not grid.by_sex or grid.column == "exposure":
        return
    if grid.kind == "births_by_sex" or (grid.kind == "population" and grid.by_age):
        yield from _boys_and_girls(grid)
    elif grid.kind == "deaths" and grid.by_age:
        yield from _mortality(grid, grids.get("population"))


def _log_ratio(counts: Array) -> Array:
    return np.log((counts[:, :, MALE] + 0.5) / (counts[:, :, FEMALE] + 0.5))


def _recent(grid: Grid, counts: Array) -> Array:
    """(region, 1, sex, band): the sum over the last years in which both sexes are known."""
    used = (grid.years > grid.years[-1] - _RECENT_YEARS)[:, None, None]
    return np.where(used & np.isfinite(counts.sum(axis=2, keepdims=True)), counts, 0).sum(
        axis=1, keepdims=True
    )


def _pooled(grid: Grid, counts: Array, repeats: float = 1.0) -> tuple[Array, Array]:
    """(region, band): the usual log sex ratio of the last years, and its sd by chance."""
    ratios = _log_ratio(counts)[:, grid.years > grid.years[-1] - _RECENT_YEARS]
    sd = np.sqrt(1.6 * repeats * (1 / (_recent(grid, counts) + 0.5)).sum(axis=2))
    return middle(list(ratios.swapaxes(0, 1))), sd[:, 0]


def _boys_and_girls(grid: Grid) -> Iterator[Finding]:
    # A child is counted in five successive populations.
    edges, repeats = ((0, 5, 75), 5) if grid.by_age else ((0,), 1)
    ratio, sd = _pooled(grid, band_sums(grid.counts, edges), repeats)
    young, reach = ratio[:, 0], STOP_SDS * sd[:, 0]
    few = (young < np.log(_FEWEST_BOYS)) & (young < np.log(1.04) - reach)
    # Among the old, women are the more numerous nearly everywhere.
    grades = few * (1 + (ratio[:, -1] > np.log(_MOST_OLD_MEN) if grid.by_age else 1))
    grades = np.maximum(grades, _MOST_BOYS.grades(np.exp(np.nan_to_num(young - reach))))
    if grades.any():
        region = int(grades.argmax())
        cause = _SWAPPED if few[region] else "One sex may be a total, or partly missing"
        yield _of_file(
            grid,
            grades,
            f"has {100 * np.exp(young[region]):.0f} boys for every 100 girls"
            + " aged 0-4" * grid.by_age,
            f"where about 105 are expected. {cause}.",
        )


def _mortality(grid: Grid, people: Grid | None) -> Iterator[Finding]:
    counts = band_sums(grid.counts, _BANDS)
    ratio, sd = (one[:, 1:-1] for one in _pooled(grid, counts))
    if grid.column == "rate":
        ratio = ratio - _pooled(grid, band_sums(grid.weights, _BANDS))[0][:, 1:-1]
    elif people is not None and people.by_sex:
        living = _pooled(people, band_sums(people.counts, _BANDS))[0]
        ratio = ratio - living[regions_in(people, grid), 1:-1]
    else:
        # Without a population, only the ages at which the sexes are about as many can tell.
        ratio, sd = ratio[:, :3], sd[:, :3]
    weight = 1 / (sd**2 + 0.05**2)
    mean = np.nansum(ratio * weight, axis=1) / weight.sum(axis=1)
    chance = np.sqrt((weight**2 * sd**2).sum(axis=1)) / weight.sum(axis=1)
    low = (mean < np.log(_LOWEST_MALE_MORTALITY)) & (mean < np.log(1.2) - STOP_SDS * chance)
    if not low.any():
        return
    grades = low * (1 + _fits_better_swapped(grid, people))
    yield _of_file(
        grid,
        grades,
        f"gives men {np.exp(mean[grades.argmax()]):.2f} times the mortality of women at adult ages",
        "where 1 to 3 is expected. Check that the sexes are not swapped in any file.",
    )


def _fits_better_swapped(grid: Grid, people: Grid | None) -> Array:
    """(region,): whether the old cohorts of each sex shrink by the deaths of the other."""
    lost = implied_old_deaths(grid, people) - implied_old_deaths(grid, people, OLD_AGE + 15)
    misses = []
    for values in (grid.values, grid.values[:, :, ::-1]):
        died = band_sums(values * grid.weights, (0, OLD_AGE, OLD_AGE + 15))[..., 1:2]
        ratios = [
            _log_ratio(np.maximum(_recent(grid, one + 0 * other), 0))
            for one, other in ((died, lost), (lost, died))
        ]
        misses.append(np.abs(ratios[0] - ratios[1]).ravel())
    return misses[0] > 2 * misses[1] + 0.1


def _of_file(grid: Grid, grades: Array, found: str, expected: str) -> Finding:
    where = f" in {grid.regions[grades.argmax()]}" if grid.regions else ""
    regions = int((grades == grades.max()).sum()) * bool(grid.regions)
    text = f"{grid.file} {found}{where} in its last years, {expected}"
    return Finding(bool(grades.max() > 1), text, grid.kind, None, regions)
