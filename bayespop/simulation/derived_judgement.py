"""Beliefs and fixed paths for the mean rate of some sexes and ages.

Each draw's rates move as the nation's future innovations would move them, if those changed by the
least that gives the stated values.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from bayespop.chunks import in_chunks
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.priors import Values
from bayespop.model.rates.hierarchy import RateHierarchy
from bayespop.model.settings import LONGEST_HORIZON
from bayespop.simulation.beliefs import (
    Scale,
    Statement,
    distances,
    stated_values,
    statements_of,
    unused_years,
)

type People = Callable[[str, Array], Array]
"""From a label such as "female 60-64" and years, to its people, laid out as the rates are."""

_MOST_STEPS, _NEAR_ENOUGH = 30, 1e-6
_CELLS_AT_A_TIME = 2_000_000


class RateJudgement:
    """For a forecast of these `years`. Its own `years` go on to the last that is stated."""

    def __init__(self, hierarchy: RateHierarchy, years: Array) -> None:
        self.hierarchy, settings = hierarchy, hierarchy.settings
        sections = settings.targets.items(), settings.paths.items()
        first = max(int(hierarchy.years[-1]) + 1, int(years[0]))
        scale = Scale("logit" if hierarchy.is_share else "log")
        self.statements: Sequence[Statement] = statements_of(
            *sections, "{}", first, lambda _: scale
        )
        self.unused = unused_years(*sections, first)
        for one in self.statements:
            if hierarchy.is_share and max(one.belief.values) >= 1:
                raise InputError(
                    f"{one.key} has {max(one.belief.values):g} in {one.year}, and a share is "
                    "below 1. Divide percentages by 100, or give --kind amount."
                )
            if one.year > years[0] + LONGEST_HORIZON:
                raise InputError(f"{one.key} has {one.year}, over {LONGEST_HORIZON} years ahead.")
        last = max([years[-1], *(one.year for one in self.statements)])
        self.years = np.arange(years[0], last + 1)

    def applied(
        self, rates: Array, sizes: Values, people: People, spread: bool = True
    ) -> tuple[Array, list[str]]:
        """`rates` by (draw, year, area, sex, age group) as stated, and clauses on the change."""
        if not (statements := self.statements):
            return rates, self.unused
        made, rows = self.hierarchy, np.array([one.year for one in statements]) - self.years[0]
        weights = self._weights(people)
        fixed = np.einsum("dsaxg,xg->ds", weights, np.nan_to_num(made.fixed) * ~made.moves)
        weights = weights[..., made.moves]
        for i in np.flatnonzero(~weights.any(axis=(0, 2, 3)))[:1]:
            raise InputError(
                f"{statements[i].key} is of rates that were always 0 or 1, and stay so."
            )

        def measured(values: Array, at: slice) -> tuple[Array, Array]:
            """The mean rates by (draw, statement), and their links' gradients over the cells."""
            each = made.inverse_link(values)
            mean = (weights[at] * each).sum(axis=(2, 3)) + fixed[at]
            slopes = (weights[at] * each * (1 - each * made.is_share)).sum(axis=2)
            return mean, slopes / (mean * (1 - mean * made.is_share))[..., None]

        with np.errstate(divide="ignore"):
            values = made.link(rates[:, rows][..., made.moves].astype(float))
        own, gradients = measured(values, slice(None))
        stated = stated_values(own, statements, spread)
        directions = self._directions(sizes, gradients.mean(axis=0))
        ridge = 1e-12 * np.eye(len(rows))

        @np.errstate(all="ignore")
        def of_draws(at: slice) -> Array:
            steps = np.zeros(stated[at].shape)
            for _ in range(_MOST_STEPS):
                shifts = np.tensordot(steps, directions[rows], (1, 2))
                mean, gradients = measured(values[at] + shifts[:, :, None], at)
                if (np.abs(gaps := made.link(stated[at]) - made.link(mean)) < _NEAR_ENOUGH).all():
                    break
                slopes = (gradients.swapaxes(0, 1) @ directions[rows]).swapaxes(0, 1)
                # Statements that contradict each other end in the error below.
                with suppress(np.linalg.LinAlgError):
                    steps += np.linalg.solve(slopes + ridge, gaps[..., None])[..., 0]
            else:
                worst = statements[int(np.abs(gaps).max(axis=0).argmax())]
                raise InputError(
                    f"{worst.key} cannot be met in {worst.year}. If it overlaps other targets or "
                    "paths, leave one out. Otherwise choose a value that the rates can reach."
                )
            moved, shifts = rates[at].copy(), np.tensordot(steps, directions, (1, 2))
            linked = made.link(moved[..., made.moves]) + shifts[:, :, None]
            moved[..., made.moves] = made.inverse_link(linked)
            return moved

        size = max(_CELLS_AT_A_TIME // (rates[0].size + len(rows) ** 2), 1)
        clauses = [*distances(own, stated, statements), *self.unused]
        return in_chunks(of_draws, len(rates), size), clauses

    def _weights(self, people: People) -> Array:
        """(draw, statement, area, sex, age group), which sum to 1 in each statement."""
        found = dict[int, Array]()
        for name in dict.fromkeys(one.name for one in self.statements):
            places = [i for i, one in enumerate(self.statements) if one.name == name]
            counted = people(name, np.array([self.statements[i].year for i in places]))
            counted /= counted.sum(axis=(2, 3, 4), keepdims=True)
            found |= dict(zip(places, counted.swapaxes(0, 1), strict=True))
        return np.stack([found[i] for i in sorted(found)], axis=1)

    def _directions(self, sizes: Values, gradients: Array) -> Array:
        """(year, cell, statement): the covariance of each future value with each statement."""
        made = self.hierarchy
        years = np.arange(min(made.years[-1] + 1, self.years[0]), self.years[-1] + 1)
        sums = np.zeros((len(years), *gradients.shape[::-1]))
        for i, one in enumerate(self.statements):
            sums[one.year - years[0], :, i] = gradients[i]
        ahead = years > made.years[-1]
        sums[ahead] = made.layers["nation"].future_covariances(sizes, made.pull[0], sums[ahead])
        return sums[years >= self.years[0]]
