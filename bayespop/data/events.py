"""Births or deaths with their exposure, and the years of them that a fit uses."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from bayespop.data.cells import CellMap
from bayespop.demography.curves import CURVE_AGES, death_rate_from_odds
from bayespop.demography.grid import OPEN_AGE, Array
from bayespop.errors import InputError

_TREND_AGES, _TREND_HALF_LIFE = 10, 3
"""The last ages, and the years on either side, from which a closed table is continued."""
FEWEST_YEARS = 5
"""Below this a time-series model reports little but its priors."""


@dataclass(frozen=True)
class Window:
    """The last `years` that have data, or else those from `first_year`."""

    years: int = 10_000
    first_year: int | None = None
    skip_years: tuple[int, ...] = ()
    totals: bool = False
    """Whether it goes on to the later years of which only the total is known."""


ALL_YEARS = Window()


@dataclass(frozen=True)
class Events:
    """Counts and person-years by (year, age) or (year, sex, age). Unobserved cells hold zeros.

    Where the data have age groups, each group's count is spread smoothly over its ages. A
    period's rates hold in each of its years. Likelihoods see neither: they use `as_given`.
    """

    years: Array
    ages: Array
    count: Array
    exposure: Array
    group: Array | None = None
    """The first age of each cell's group, where there are groups."""
    period: Array | None = None
    """The first year of each year's period, where there are periods."""
    are_estimates: bool = False
    """Whether the counts were made from rates that came without an exposure."""
    totals_years: int = 0
    """How many of the last years have only a total, which is spread as in the year before them."""
    exposure_assumed: bool = False
    """Whether there was no population either, so that the exposure is a standard curve."""

    closed: bool = False
    """Whether the table has nobody at the open age, and no open group below it."""

    @property
    def by_age(self) -> "Events":
        """With the years of totals unobserved."""
        return self._times(self.years <= self.years[-1] - self.totals_years)

    @property
    def totals_alone(self) -> "Events":
        return self._times(self.years > self.years[-1] - self.totals_years)

    @property
    def cell_map(self) -> CellMap | None:
        return CellMap.of(self.exposure, self.group, self.period)

    def as_given(self) -> tuple[Array, Array]:
        """The count and the exposure, with those of a group and period in one of its cells."""
        cells = self.cell_map
        if cells is None:
            return self.count, self.exposure
        return cells.totals(self.count), cells.totals(self.exposure)

    def without(self, years: Collection[int]) -> "Events":
        """With those years unobserved, and the rest of their periods."""
        return self._times(~left_out(self.years, self.period, years))

    def capped_at(self, most: float) -> "Events":
        """With estimates scaled down to `most` events in a year or period."""
        if not (most and self.are_estimates):
            return self
        return self._times(most / np.maximum(self._period_totals, most))

    def weighed_as(self, events: float) -> "Events":
        """With an assumed exposure scaled to give that many `events` in a year or period."""
        if not (events and self.exposure_assumed):
            return self
        return self._times(events / np.maximum(self._period_totals, 1))

    @property
    def _period_totals(self) -> Array:
        period = self.years if self.period is None else self.period
        member = np.unique(period, return_inverse=True)[1]
        return np.bincount(member, self.count.reshape(len(member), -1).sum(axis=1))[member]

    @property
    def last_age(self) -> int:
        """The highest that is observed in any year."""
        return int(self.ages[self.exposure.reshape(-1, len(self.ages)).any(axis=0)][-1])

    def _times(self, by_year: Array) -> "Events":
        factor = by_year.reshape(-1, *[1] * (self.count.ndim - 1))
        return replace(self, count=self.count * factor, exposure=self.exposure * factor)

    def fertility_rates(self) -> Array:
        """Zero in an unobserved cell, and NaN in a year with under half of its cells observed."""
        seen = self.exposure > 0
        rates = self.count / np.where(seen, self.exposure, np.inf)
        return np.where(seen.mean(axis=-1, keepdims=True) > 0.5, rates, np.nan)

    def death_rates(self) -> Array:
        """Rates that make a life table, or NaN in a year with under half of its cells observed.

        A cell without exposure, and an open age without deaths, take the rate of all years.
        Above a `closed` table, the log odds of dying go on in a straight line.
        """
        seen = self.exposure > 0
        pooled = (self.count.sum(axis=0) + 0.5) / (self.exposure.sum(axis=0) + 1)
        usable = seen & ((self.ages < OPEN_AGE) | (self.count > 0))
        rates = np.where(usable, self.count / np.where(seen, self.exposure, 1), pooled)
        known = len(self.ages)
        if self.closed:
            known = self.last_age - self.ages[0] + 1
            rates[..., known:] = self._continued(slice(max(known - _TREND_AGES, 0), known))
        return np.where(seen[..., :known].mean(axis=-1, keepdims=True) > 0.5, rates, np.nan)

    def _continued(self, at: slice) -> Array:
        """(year, sex, age above `at`): the line of the years around each, at its own level."""
        count, exposure = self.count[..., at], self.exposure[..., at]
        weight = 0.5 ** (np.abs(self.years[:, None] - self.years) / _TREND_HALF_LIFE)
        rates = (np.tensordot(weight, count, 1) + 0.5) / (np.tensordot(weight, exposure, 1) + 1)
        rates = np.minimum(rates, 1)
        line = np.vander(self.ages[at], 2), np.vander(CURVE_AGES[self.ages[at.stop :]], 2)
        log_odds = np.log(rates / (1 - rates / 2)) @ (line[1] @ np.linalg.pinv(line[0])).T
        factor = (count.sum(axis=-1) + 0.5) / ((exposure * rates).sum(axis=-1) + 0.5)
        return death_rate_from_odds(factor[..., None] * np.exp(log_odds))


def left_out(years: Array, period: Array | None, skipped: Collection[int]) -> Array:
    period = years if period is None else period
    return np.isin(period, period[np.isin(years, list(skipped))])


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
