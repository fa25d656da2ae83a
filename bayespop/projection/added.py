"""The people whom developments add or remove, and migrants whose number is stated."""

from collections.abc import Iterable, Mapping

import numpy as np

from bayespop.data.age_groups import STANDARDS
from bayespop.data.selection import written
from bayespop.demography.flows import by_age_reached
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.projector import total
from bayespop.errors import InputError
from bayespop.model.beliefs import Development, cell_of

USUAL_MIGRANTS = np.tile(STANDARDS["migrants"][AGES], (len(SEXES), 1)) + 1e-12


def cells_of(label: str) -> Array:
    """Whether each (sex, age) is one of "20-39", "female 20-39" or "female"."""
    sexes, first, last = cell_of(label)
    return np.outer(np.isin(SEXES, sexes), (first <= AGES) & (last >= AGES))


def developed(developments: Iterable[Development], years: Array, movers: Array) -> Array:
    """(year, sex, age reached), in whole people. Within any given ages they are as `movers` are."""
    found = np.zeros((len(years), *movers.shape))
    for one in developments:
        shares = one.ages if isinstance(one.ages, Mapping) else {one.ages or "0+": 1.0}
        parts = {label: cells_of(label) * (movers + 1e-12) for label in shares}
        cells = sum(shares[label] * part / part.sum() for label, part in parts.items())
        people = in_whole_people((one.each_year * cells / np.sum(cells))[None])[0]
        found[np.isin(years, one.in_years)] += people
    return found


def from_abroad(developments: Iterable[Development], years: Array, people: Array) -> Array | float:
    """As `developed`, for the nation whose `people` are those of the jump-off."""
    abroad = [one for one in developments if one.origin == "abroad"]
    for one in abroad:
        leaving = -developed([one], np.array(one.in_years[:1]), USUAL_MIGRANTS)[0]
        if (
            (lacking := np.maximum(leaving - by_age_reached(people), 0).sum())
            > -one.each_year / 10
            > 0
        ):
            raise InputError(
                f"{one.name or 'A development'} removes {-one.each_year:,.0f} people a year, and "
                f"the population of {years[0]} has {lacking:,.0f} too few of their ages."
            )
    return developed(abroad, years, USUAL_MIGRANTS) if abroad else 0.0


def developments_in_words(developments: Iterable[Development], years: Array) -> list[str]:
    found = []
    for one in developments:
        inside, every = np.intersect1d(one.in_years, years), np.array(one.in_years)
        other = "abroad" if one.origin == "abroad" else "the other regions"
        change = f"gains {one.each_year:,.0f} people a year from"
        change = change if one.each_year >= 0 else f"loses {-one.each_year:,.0f} people a year to"
        line = f"{one.name or 'A development'}: {one.region or 'the population'} {change} {other}"
        line += f" in {written(every)}."
        if len(outside := np.setdiff1d(every, inside)):
            line += f" That of {written(outside)} is not used, as it lies outside the forecast."
        found.append(line)
    return found


def in_whole_people(cells: Array) -> Array:
    """Each draw's total is only rounded."""
    so_far = cells.reshape(len(cells), -1).cumsum(axis=1).round()
    return np.diff(so_far, prepend=0).reshape(cells.shape)


def as_many_as_stated(
    arriving: Array, leaving: Array, people: Array, stated: Mapping[str, Array], both: Array
) -> tuple[Array, Array]:
    """The flows by (draw, sex, age), with the totals that are `stated` by draw. `both` are those
    in each who only stand for what one age gains and another loses."""
    come = stated["immigration"] + both if "immigration" in stated else total(arriving)
    go = stated["emigration"] + both if "emigration" in stated else total(leaving)
    if "net_migration" in stated:
        # More people come or more leave, where nothing says which.
        lacking = stated["net_migration"] - (come - go)
        in_arrivals = "emigration" in stated or ("immigration" not in stated and lacking > 0)
        come, go = come + lacking * in_arrivals, go - lacking * np.logical_not(in_arrivals)
    flows = arriving + 1e-9 * USUAL_MIGRANTS, leaving + 1e-12 * by_age_reached(people + 1)
    first, second = (
        cells * (np.maximum(count, 0) / total(cells))[:, None, None]
        for cells, count in zip(flows, (come, go), strict=True)
    )
    return first, second
