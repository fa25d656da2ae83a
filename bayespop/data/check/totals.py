"""A year's totals against the years before, and against what the population shows.

A war, an epidemic or a baby boom leaves its mark on the population, and a slip does not.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from bayespop.data.check.departure import (
    FLAG_SDS,
    NEVER,
    STOP_SDS,
    Departure,
    Limits,
    middle,
    worst_by_year,
)
from bayespop.data.check.finding import Finding, figure, scale_slip
from bayespop.data.check.grid import Grid, band_ages, band_sums
from bayespop.data.check.implied_events import (
    children_left,
    implied_births,
    implied_migration,
    implied_old_deaths,
)
from bayespop.demography.grid import GROSS, Array

_ALL, _YEARS_BEFORE = (0,), 5
_BANDS = {"population": (0, 15, 30, 45, 60, 75), "deaths": (0, 15, 60), "births": (0, 25, 30, 35)}
_PEOPLE, _PEOPLE_IN_A_BAND, _PEOPLE_IN_A_REGION = Limits(1.25, 1.8), Limits(1.5, 3), Limits(1.5, 5)
_BIRTHS, _BIRTHS_UNLIKE_INFANTS = Limits(1.25, 1.7), Limits(1.15, 1.4)
_DEATHS, _DEATHS_AT_ANY_AGES = Limits(1.3, 1.65), 20
_EVENTS_IN_A_BAND = Limits(2, 6)
_ALIKE = 1.25
"""The factor within which the rise of deaths is the same at all ages."""
_MIGRANTS, _MIGRANTS_UNLIKE_GROWTH = Limits(2.5, 6), Limits(1.7, 2.5)
_MANY_MIGRANTS = 0.01
"""The share of the population by which a year's migrants must be too many, to stop a fit."""
_IN_A_REGION = 1.5
"""A power of the limits for events: a region's borders may have moved."""


def odd_totals(grid: Grid, grids: Mapping[str, Grid]) -> Iterator[Finding]:
    """`grids` are those of the same regions, by kind, and migration_totals' by their flow."""
    people = grids.get("population")
    if grid.is_stock:
        yield from _people(grid)
    elif grid.kind == "deaths":
        yield from _deaths(grid, people)
    elif grid.kind in ("births", "births_by_sex"):
        yield from _births(grid, people)
    else:
        yield from _migrants(grid, grids)
    if grid.by_age and not grid.is_stock and grid.kind in _BANDS:
        yield from _events_in_bands(grid)


def earlier_sums(grid: Grid, edges: tuple[int, ...], years: int = _YEARS_BEFORE) -> list[Array]:
    """What each band would hold with the figures of each of the years before, the nearest first."""
    found = []
    for back in range(1, years + 1):
        other, compares = grid.other_year(back)
        if back > 2 and not grid.is_stock:
            compares = compares & (np.abs(grid.years - grid.years[other]) <= years)
        then = grid.values[:, other]
        compares = compares[..., None, None] & np.isfinite(band_sums(then, edges))
        # Only the ages that both years know may make a difference.
        then = np.where(np.isnan(then) | np.isnan(grid.values), grid.values, then)
        found.append(np.where(compares, band_sums(then * grid.weights, edges), np.nan))
    return found


def _history(grid: Grid, edges: tuple[int, ...], *others: Array) -> Departure:
    """The last year and the usual one. For deaths also the lowest: a long crisis may have ended."""
    before = earlier_sums(grid, edges)
    predictions = [before[0], middle(before), *others]
    predictions += [np.fmin.reduce(before)] * (grid.kind == "deaths")
    return Departure(band_sums(grid.counts, edges), predictions, _rounding(grid, edges))


def _rounding(grid: Grid, edges: tuple[int, ...]) -> Array:
    """The errors of a band's rows partly cancel."""
    squares = (grid.rounding[:, None, None] * grid.weights * grid.starts[:, None]) ** 2
    return np.sqrt(band_sums(squares, edges))


def _widen(grid: Grid, power: float = 0.3) -> Array:
    """A power of the limits, as more can change between years that lie further apart."""
    return grid.steps[:, None, None] ** power * _IN_A_REGION ** bool(grid.regions)


def _as_usual(grid: Grid, observed: Array, implied: Array) -> Array:
    """`implied` times the ratio that `observed` had to it in the years before."""
    ratio = (observed + 1) / np.where(implied > 0, implied + 1, np.nan)
    others = map(grid.other_year, range(1, _YEARS_BEFORE + 1))
    usual = middle([np.where(ok[..., None, None], ratio[:, at], np.nan) for at, ok in others])
    return np.maximum(implied, 0) * usual


def _is_borne_out(history: Departure, shown: Array) -> Array:
    """Whether the population shows half of a departure. It may be counted half a year apart."""
    change = np.log((shown + 1) / (middle(history.predictions) + 1))
    return change * history.size > history.size**2 / 2


def _people(grid: Grid) -> Iterator[Finding]:
    """Beside the last year, and the trend before it in case that year has the slip."""
    after, compares = grid.other_year(-1)
    spans = [(_ALL, _PEOPLE), (_BANDS["population"], _PEOPLE_IN_A_BAND)]
    for edges, limits in spans[: 1 + grid.by_age]:
        counts, (last, second, third) = band_sums(grid.counts, edges), earlier_sums(grid, edges, 3)
        growth = np.nan_to_num((second + 1) / (third + 1), nan=1) if edges == _ALL else 1
        departure = Departure(counts, [last, second * growth**2], _rounding(grid, edges))
        limits = _PEOPLE_IN_A_REGION if grid.regions else limits
        # Given time, a population can grow by far more than it can shrink.
        may_be_growth = (departure.size > 0) | (grid.years == grid.years[0])[:, None, None]
        widen = grid.steps[:, None, None] ** np.where(may_be_growth, 0.5, 0.25)
        # Those who flee or arrive stay so for a while, and a slip is gone in the next year.
        lasts = _is_borne_out(
            departure, np.where(compares[..., None, None], counts[:, after], np.nan)
        )
        grades = np.maximum(
            departure.grades(limits, widen * (1 + lasts)), departure.grades(limits, widen) > 0
        )
        yield from _described(grid, edges, departure, grades)


def _births(grid: Grid, people: Grid | None) -> Iterator[Finding]:
    history = _history(grid, _ALL)
    infants = implied_births(grid, people)
    shown = _as_usual(grid, history.observed, infants)
    # A crisis that takes the small children takes the newborn too, and no count shows them.
    with_lost = _as_usual(grid, history.observed, infants / children_left(grid, people))
    departure = _history(grid, _ALL, shown, np.fmax(shown, with_lost))
    grades = np.where(
        np.isnan(shown),
        departure.grades(_BIRTHS, _widen(grid)),
        departure.grades(_BIRTHS_UNLIKE_INFANTS, _widen(grid)) * ~_is_borne_out(history, shown),
    )
    yield from _described(grid, _ALL, departure, grades, shown, "the children in the population")


def _is_alike_at_all_ages(bands: Array, shapes: list[Array], size: Array) -> Array:
    """A slip multiplies deaths at all ages alike. Wars, epidemics and disasters do not."""
    totals = [np.nansum(one, axis=-1, keepdims=True) + 1 for one in (bands, *shapes)]
    scaled = [one * totals[0] / total for one, total in zip(shapes, totals[1:], strict=True)]
    unlike = Departure(bands, scaled).beyond(_ALIKE, FLAG_SDS / 2, np.maximum(np.abs(size), 1))
    return ~np.asarray(unlike.any(axis=-1, keepdims=True))


def _deaths(grid: Grid, people: Grid | None) -> Iterator[Finding]:
    history, edges = _history(grid, _ALL), _BANDS["deaths"] if grid.by_age else _ALL
    bands, before = band_sums(grid.counts, edges), earlier_sums(grid, edges)
    usual, expected = middle(before), middle(history.predictions)
    old = bands[..., -1:]
    old_shown = _as_usual(grid, old, implied_old_deaths(grid, people))
    shown = expected * (old_shown + 1) / (usual[..., -1:] + 1)
    alike = _is_alike_at_all_ages(bands, [before[0], usual], history.size)
    # A region's totals only share out the nation's deaths, and may hide a local crisis.
    alike &= grid.by_age or not grid.regions
    grades = history.grades(_DEATHS, _widen(grid))
    spares_the_old = old * _DEATHS.stop ** _widen(grid) > usual[..., -1:]
    is_crisis = spares_the_old & ~alike & ~history.beyond(_DEATHS_AT_ANY_AGES, STOP_SDS)
    grades = np.where(is_crisis, np.minimum(grades, 1), grades)
    borne_out = _is_borne_out(history, shown)
    # The old cohorts are a noisy witness, so they do not clear a rise that has a slip's shape.
    grades = np.where(borne_out, (grades > 1) & alike, grades)
    # Over a whole period they are a good one, as its deaths dwarf a census's corrections.
    belied = Departure(old, [old_shown]).grades(_DEATHS) * (old > old_shown)
    rises = (history.size > np.log(_DEATHS.flag)) & (grid.lengths > 1)[:, None, None]
    grades = np.maximum(grades, belied * (rises & alike & ~borne_out))
    shown = np.where(borne_out | is_crisis, np.nan, shown)
    yield from _described(
        grid, _ALL, history, grades, shown, "the shrinking of old cohorts", is_crisis
    )


def _events_in_bands(grid: Grid) -> Iterator[Finding]:
    """Beside the years before, and those scaled to this year's total."""
    edges, total = _BANDS[grid.kind], _history(grid, _ALL)
    usual = middle(earlier_sums(grid, edges))
    scaled = usual * (total.observed + 1) / (middle(total.predictions) + 1)
    departure = _history(grid, edges, scaled)
    grades = departure.grades(_EVENTS_IN_A_BAND, _widen(grid))
    is_crisis = (grid.kind == "deaths") & (departure.size > 0)
    grades = np.where(is_crisis, np.minimum(grades, 1), grades)
    yield from _described(grid, edges, departure, grades, is_crisis=is_crisis)


def _migrants(grid: Grid, grids: Mapping[str, Grid]) -> Iterator[Finding]:
    """Of both sexes together. Borders can close, so a fall stops no fit unless growth belies it."""
    before = [one.sum(axis=2, keepdims=True) for one in earlier_sums(grid, _ALL)]
    observed = band_sums(grid.counts, _ALL).sum(axis=2, keepdims=True)
    history = Departure(observed, [before[0], middle(before)])
    flow = grid.column if grid.column in GROSS else grid.kind
    net, people = implied_migration(grid, grids)
    # The other flow may have changed too, and then only their difference shows.
    direction = 1 if flow == GROSS[0] else -1
    other = _on_years(grid, grids.get(GROSS[1] if direction > 0 else GROSS[0]))
    implied = direction * net + np.where(np.isnan(other).all(), 0, other)
    gaps = [(observed - implied)[:, at] for at, _ in map(grid.other_year, range(1, 6))]
    shown = np.maximum(implied + middle(gaps), 0)
    excess = observed - middle(history.predictions)
    unexplained = (observed - shown) * excess > excess**2 / 2
    grades = np.where(
        np.isnan(shown),
        history.grades(Limits(_MIGRANTS.flag, NEVER) if grid.regions else _MIGRANTS),
        history.grades(_MIGRANTS if grid.regions else _MIGRANTS_UNLIKE_GROWTH) * unexplained,
    )
    is_few = np.abs(excess) < _MANY_MIGRANTS * people * grid.lengths[:, None, None]
    is_possible = is_few | (np.isnan(shown) & (excess < 0))
    grades = np.where(is_possible, np.minimum(grades, 1), grades)
    yield from _described(grid, _ALL, history, grades, shown, "the population's growth")


def _on_years(grid: Grid, other: Grid | None) -> Array:
    """(region, year, 1, 1): the totals of `other`, where it has the same regions and periods."""
    found = np.full((*grid.values.shape[:2], 1, 1), np.nan)
    if other is not None and other.regions == grid.regions:
        _, here, there = np.intersect1d(grid.years, other.years, return_indices=True)
        yearly = band_sums(other.values, _ALL).sum(axis=2, keepdims=True)
        found[:, here] = yearly[:, there] * grid.lengths[here, None, None]
    return found


def _described(
    grid: Grid,
    edges: tuple[int, ...],
    departure: Departure,
    grades: Array,
    shown: Array | None = None,
    witness: str = "",
    is_crisis: Array | bool = False,
) -> Iterator[Finding]:
    def describe(at: tuple[int, ...]) -> str:
        region, year, sex, band = at
        given, expected = departure.observed[at], departure.expected(at)
        by_sex = grades.shape[2] > 1
        place = grid.place(region, year, sex if by_sex else None, band_ages(edges, band))
        text = (
            f"{grid.has(given)} for {place}, where the years "
            f"{'before' if year else 'after'} predict about {figure(expected, 3)}"
        )
        if shown is not None and np.isfinite(shown[at]):
            text += f", and {witness} about {figure(shown[at], 3)}"
        cause = scale_slip(given, expected) or (
            "Rows may be counted twice, or a total added to its parts."
            if given > expected
            else f"It may cover only part of the {'population' if grid.is_stock else 'year'}."
        )
        if np.broadcast_to(is_crisis, grades.shape)[at]:
            cause = "If no war, epidemic or disaster explains it, check those rows."
        elif grid.kind == "population" and edges == _ALL:
            cause += " If the territory changed, give that year twice, as in 1959- and 1959+."
        return f"{text}. {cause}"

    return worst_by_year(grid, grades, departure.sds, describe)
