"""From single ages mixed with totals, groups and unknowns, to ages that do not overlap."""

from itertools import pairwise
from math import isnan

import numpy as np

from bayespop.data.io.importing.totals import TOLERANCE, Totals
from bayespop.data.io.reading.labels import NEWBORN, OLDEST, REST, TOTAL, UNKNOWN, age_label
from bayespop.demography.grid import SEXES
from bayespop.demography.life_table import infant_years_lived
from bayespop.errors import InputError

_MOST_UNKNOWN = 0.5
_SHARE_OF_OPEN_GROUP = 0.2
"""Of an open group by the age reached, those whose completed age is below the group's first."""

_AT_THE_START = (
    "WARNING: added those of age -1, born during the year, to the youngest. The other ages are "
    "those at the year's start, and so half a year too low"
)

type Ages = dict[tuple[int, int], float]


class AgeResolver:
    """Resolves one year and sex at a time, and keeps account of what it did."""

    def __init__(self, counts: bool, totals: Totals) -> None:
        self.counts, self._totals, self._years = counts, totals, totals.years
        self.unknown = 0.0

    def __call__(self, year: int, given: dict) -> Ages:
        unobserved = {age for age, value in given.items() if isnan(value)}
        given = {age: value for age, value in given.items() if age not in unobserved}
        total, unknown = given.pop(TOTAL, None), given.pop(UNKNOWN, 0.0)
        rest, newborn = given.pop((REST, OLDEST), None), given.pop(NEWBORN, 0.0)
        ages = self._finest(year, given)
        if newborn and ages and self.counts:
            ages[min(ages)] += newborn
            self._years[_AT_THE_START].add(year)
        if ages and rest is not None and (last := max(ages)[1]) < OLDEST:
            ages[last + 1, OLDEST] = rest
        if total is not None and ages:
            self._years["Left out the total of all ages"].add(year)
        if not (ages and self.counts):
            return ages
        known = sum(ages.values())
        if unknown > _MOST_UNKNOWN * (known + unknown) or (total and not known):
            self._years["WARNING: left out years in which most ages are unknown"].add(year)
            return {}
        if total is not None:
            lacking = any(_is_hole(age, ages) for age in unobserved)
            self._totals.compare("ages", year, total, known + unknown, len(ages), lacking)
        self.unknown += unknown
        return {
            age: value * (1 + unknown / known) if unknown else value for age, value in ages.items()
        }

    def _finest(self, year: int, given: Ages) -> Ages:
        ordered = sorted(given)
        if all(a[1] < b[0] for a, b in pairwise(ordered)):
            return {span: given[span] for span in ordered}
        covered, kept = np.zeros(OLDEST + 1, bool), {}
        for first, last in sorted(given, key=lambda span: (span[1] - span[0], span)):
            free = first + np.flatnonzero(~covered[first : last + 1])
            if len(free) == last - first + 1:
                kept[first, last] = given[first, last]
            else:
                inner = [span for span in kept if first <= span[0] and span[1] <= last]
                if sum(b - a + 1 for a, b in inner) + len(free) < last - first + 1:
                    if not len(free):
                        continue
                    if chain := _longest_chain(ordered):
                        self._years["Left out groups that cut across the others"].add(year)
                        return {span: given[span] for span in chain}
                    raise InputError(
                        f"{self._totals.source}: the ages {age_label(first, last)} partly overlap "
                        f"others in {year}. Download one grouping of ages."
                    )
                left = given[first, last] - sum(kept[span] for span in inner)
                # Small groups are rounded or blurred, and a miss must matter to the whole.
                miss = abs(left) if not len(free) else -left
                if self.counts and miss > TOLERANCE * sum(kept.values()):
                    what, group = f"ages {age_label(first, last)}", given[first, last]
                    self._totals.compare(what, year, group, group - left, len(inner))
                # A group that its single ages fill only in part gives the remainder.
                whole = len(free) and np.ptp(free) == len(free) - 1
                if (
                    whole
                    and self.counts
                    and left > TOLERANCE * given[first, last] * (last < OLDEST)
                ):
                    kept[int(free[0]), int(free[-1])] = left
                else:
                    self._years["Left out groups whose parts are also given"].add(year)
                    continue
            covered[first : last + 1] = True
        return dict(sorted(kept.items()))


def _longest_chain(ordered: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The most groups that run from the youngest age to the oldest, with no gap and no overlap."""
    before: dict[int, list[tuple[int, int]]] = {ordered[0][0]: []}
    for first, last in (span for span in ordered if span[0] in before):
        before[last + 1] = max(before.get(last + 1, []), [*before[first], (first, last)], key=len)
    return before.get(max(last for _, last in ordered) + 1, [])


def _is_hole(age: tuple[int, int] | str, ages: Ages) -> bool:
    if not isinstance(age, tuple):
        return age == UNKNOWN
    return not any(first <= age[1] <= last for first, last in ages)


def as_death_rates(dying: Ages, sex: str) -> Ages:
    """m = q / (1 - (1 - a) q), where those who die live the share a of their last year of age.

    This inverts the life table. A group of n years has a constant hazard, -log(1 - q) / n.
    A probability of 1, as of the open age, says nothing of the rate.
    """
    rates = {}
    for (first, last), q in dying.items():
        if q >= 1 or last == OLDEST:
            rate = np.nan
        elif last > first:
            rate = -np.log1p(-q) / (last - first + 1)
        else:
            rate = q / (1 - q / 2)
            for _ in range(6 * (first == 0)):
                lived = infant_years_lived(np.full(2, rate))[SEXES.index(sex)]
                rate = q / (1 - (1 - lived) * q)
        rates[first, last] = float(rate)
    return rates


def converted(ages: Ages, to_reached: bool) -> Ages:
    """Half of the events at each completed age belong to those who reach the next that year.

    Groups stay as they are.
    """
    result = dict(ages)
    starting, ending = ({span[end]: span for span in ages} for end in (0, 1))
    for (first, last), value in ages.items():
        other = starting.get(last + 1) if to_reached else ending.get(first - 1)
        share = 0.5 if first == last else _SHARE_OF_OPEN_GROUP * (last == OLDEST)
        if other is not None and (other[0] == other[1] or other[1] == OLDEST or other[0] == 0):
            result[first, last] -= share * value
            result[other] += share * value
    return result
