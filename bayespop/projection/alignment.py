"""Our uncertainty around an official projection.

The components first move by their regression on the population, which is how their innovations'
means would move on hearing the official figures. What is left is booked as migration, by age.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayespop.chunks import in_chunks
from bayespop.data.selection import written
from bayespop.demography.grid import AGES, Array
from bayespop.demography.projector import one_year_older
from bayespop.errors import InputError
from bayespop.model.beliefs import Align
from bayespop.projection.added import cells_of
from bayespop.projection.nation import Start, project_draws
from bayespop.simulation.beliefs import per_cent
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.rate_forecast import Simulated

_BANDS = np.array([0, 15, 40, 65, 80])
_MOST_YEARS, _RIDGE = 4, 0.02
"""Of the regression, which takes totals of these bands of ages in so many years. The ridge is a
share of each one's variance."""
_MOST_ROUNDS, _AIMED_AT, _MISSED = 6, 0.005, 0.05
"""Distances of a median from its official figure, in widths of the 80% interval."""
_CENTRAL = np.linspace(0.4, 0.6, 21)
_FARTHEST = 1.5
"""The factor by which an official total may lie outside all of the model's paths."""


def aligned(
    start: Start, forecasts: Mapping[str, Simulated], innovations: Innovations, align: Align
) -> tuple[Start, list[str], list[str]]:
    """The start with its added migrants, what was done in sentences, and warnings."""
    official = {int(year): given for year, given in sorted(align.population.items())}
    used = {year: one for year, one in official.items() if year in start.years[1:]}
    if not used:
        raise InputError(
            f"align.population has none of the years {start.years[1]} to {start.years[-1]}, which "
            "the forecast could meet."
        )
    for one in (s for made in forecasts.values() for s in made.statements if "migra" in s.name):
        raise InputError(
            f"align.population books what is left as migration, which {one.key} states. Keep one."
        )
    projection = _Official(used, start, forecasts, innovations)
    before = people = projection.people(start)
    projection.require_near(before)
    free = [one for one in forecasts.values() if not one.targets]
    moved = [one.component.name for one in free if projection.move(one, before)]
    added = np.zeros((len(start.years), *start.population.shape))
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        people = projection.people(with_added := replace(start, added=start.added + added))
        if (off := projection.distance(people)) < _AIMED_AT or not rounds_left:
            break
        added = added + projection.migrants(people)
    year, figure = max(used), projection.figures[-1].sum()
    own = projection.groups(before, -1).sum(axis=1)
    below = per_cent(np.mean(own < figure))
    sentences = [
        f"The medians are aligned with an official projection, which has {figure:,.0f} people in "
        f"{year}. Without it the median is {np.median(own):,.0f}, and {below} of the paths lie "
        f"below that figure. {_listed(moved)} moved towards it, and the rest is booked as "
        f"migration: {added.sum():+z,.0f} people in all."
    ]
    if unused := [year for year in official if year not in used]:
        sentences.append(
            f"The official figures for {written(np.array(unused))} are not used: the forecast "
            f"can move only {written(start.years[1:])}."
        )
    missed = f"TARGET MISSED: a median is {off:.0%} of its interval from the official projection."
    return with_added, sentences, [missed] * bool(off > _MISSED)


def _listed(names: list[str]) -> str:
    *most, last = names or ["no component"]
    return f"{', '.join(most)}{' and ' * bool(most)}{last}".capitalize()


class _Official:
    def __init__(
        self,
        figures: Mapping[int, float | Mapping[str, float]],
        start: Start,
        forecasts: Mapping[str, Simulated],
        innovations: Innovations,
    ) -> None:
        tables = [one if isinstance(one, Mapping) else {"0+": one} for one in figures.values()]
        self.figures = [np.array(list(one.values())) for one in tables]
        self.members = [np.array([cells_of(label) for label in one], "float32") for one in tables]
        self.rows, self.start = np.array(list(figures)) - start.years[0], start
        self.forecasts, self.innovations = forecasts, innovations

    def people(self, start: Start) -> Array:
        """(draw, official year, sex, age)."""
        start = replace(start, years=start.years[: self.rows[-1] + 1])

        def of_draws(at: slice) -> Array:
            found = project_draws(start, self.forecasts, self.innovations, at)["population"]
            return found[:, self.rows].astype("float32")

        return in_chunks(of_draws, len(self.innovations))

    def groups(self, people: Array, i: int) -> Array:
        return np.tensordot(people[:, i], self.members[i], ((1, 2), (1, 2)))

    def centre(self, counts: Array) -> Array:
        """The median of the draws. Its Monte Carlo error changes from year to year, which yearly
        figures would turn into waves of migrants. They take the mean of the central fifth."""
        is_yearly = (np.diff(self.rows) == 1).any()
        return np.quantile(counts, _CENTRAL if is_yearly else [0.5], axis=0).mean(axis=0)

    def require_near(self, people: Array) -> None:
        """Figures far outside all the model's paths are in another unit, or of other people."""
        for i, figures in enumerate(self.figures):
            own, official = self.groups(people, i).sum(axis=1), figures.sum()
            if not own.min() / _FARTHEST <= official <= own.max() * _FARTHEST:
                is_thousands = own.min() / _FARTHEST <= 1000 * official <= own.max() * _FARTHEST
                raise InputError(
                    f"align.population has {official:,.0f} people in "
                    f"{self.start.years[self.rows[i]]}, and the model's paths have "
                    f"{own.min():,.0f} to {own.max():,.0f}. "
                    + ("Is it in thousands?" if is_thousands else "Is it of the same people?")
                )

    def distance(self, people: Array) -> float:
        found = []
        for i, figures in enumerate(self.figures):
            low, high = np.quantile(counts := self.groups(people, i), [0.1, 0.9], axis=0)
            # Whole people may be one off, and so may the last digits of a sum.
            off = np.abs(self.centre(counts) - figures) - 1 - 1e-5 * figures
            found.append((off / np.maximum(high - low, 1)).max())
        return float(max(found))

    def move(self, forecast: Simulated, people: Array) -> bool:
        """Whether it could be moved within its bounds."""
        counts, gaps = [], []
        # The first years' gaps come from another jump-off, and say little about the trends.
        spaced = np.arange(1, _MOST_YEARS + 1) / _MOST_YEARS * self.rows[-1]
        for i in np.unique(np.abs(spaced[:, None] - self.rows).argmin(axis=1)):
            first = self.members[i].any(axis=1).argmax(axis=1)
            band = np.searchsorted(_BANDS, first, "right")
            for own in (band == one for one in set(band)):
                counts.append(np.log(self.groups(people, i)[:, own].sum(axis=1) + 1.0))
                gaps.append(np.log(self.figures[i][own].sum() + 1) - np.median(counts[-1]))
        centred = np.array(counts, float).T - np.mean(counts, axis=1)
        covariance = centred.T @ centred
        covariance += np.diag(_RIDGE * covariance.diagonal() + 1e-12)
        return forecast.move(centred @ np.linalg.solve(covariance, gaps))

    def migrants(self, people: Array) -> Array:
        """(year, sex, age reached): each cohort's gap, spread evenly since the last figure."""
        found = np.zeros((len(self.start.years), *people.shape[2:]))
        carried, last = np.zeros(people.shape[2:]), 0
        for i, (row, members) in enumerate(zip(self.rows, self.members, strict=True)):
            mean = people[:, i].mean(axis=0) + 1e-9
            carried = _aged(carried, row - last)
            if i:
                # Those who were added before die as their cohort does.
                carried *= np.minimum(
                    mean / (_aged(people[:, i - 1].mean(0), row - last) + 1e-9), 1
                )
            gaps = self.figures[i] - self.centre(self.groups(people, i))
            gaps -= (members * carried).sum(axis=(1, 2))
            needed = np.tensordot(gaps / (members * mean).sum(axis=(1, 2)), members, 1) * mean
            carried, span = carried + needed, np.minimum(row - last, AGES + 1)
            # The old would die before they were counted, so they come in the last year.
            span[_BANDS[-1] :] = 1
            for back in range(span.max()):
                # Each cohort gets whole people, or rounding would undo it.
                later, now = (np.rint(needed * np.minimum(n / span, 1)) for n in (back, back + 1))
                found[row - 1 - back, :, : len(AGES) - back] += (now - later)[:, back:]
            last = row
        return found


def _aged(people: Array, years: int) -> Array:
    for _ in range(years):
        people = one_year_older(people)
    return people
