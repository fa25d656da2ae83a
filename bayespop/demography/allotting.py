"""Sharing a whole population's people and events among its units, in whole numbers.

Arrays of the units are by (draw, unit, ...), and those of the whole by (draw, ...). The `last`
unit, which should be the largest, takes what the others leave, and so any fraction of a person.
"""

from dataclasses import dataclass

import numpy as np

from bayespop.demography.chance import Chance, _mixed, _quantile
from bayespop.demography.grid import Array
from bayespop.kernels import kernel


@dataclass(frozen=True)
class Lots:
    chance: Chance
    last: int

    def allotted(
        self, purpose: str, whole: Array, weights: Array, most: Array | None = None
    ) -> Array:
        """A multinomial draw with those `weights`, one unit after another.

        With `most`, it is drawn without replacement from so many. The last unit takes any excess.
        """
        flat = _flat(weights, 2)
        counts, limits = np.empty(flat.shape), flat[:, :0] if most is None else _flat(most, 2)
        key, draws = self.chance._key(purpose), self.chance.draws
        _allot(key, draws, _flat(whole, 1), flat, _flat(limits, 2), self.last, counts)
        return counts.reshape(weights.shape)

    def newborn(
        self, births: Array, factor: Array, born: Array, died: Array
    ) -> tuple[Array, Array]:
        """By sex, the units' `births` and those who die in their first year, given the whole's.

        `factor` is each unit's relative mortality, by sex or for both.
        """
        boys = self.allotted("boys", born[:, 1], births, births)
        own = np.stack([births - boys, boys], axis=-1)
        return own, self.allotted("newborn", died, own * factor, own)

    def cohort_deaths(self, people: Array, factor: Array, died: Array) -> Array:
        return self.allotted("deaths", died, people * factor[..., None], people)

    def migrated(
        self, people: Array, expected: Array, net: Array, movers: Array, whole: Array
    ) -> Array:
        """The `people` once some have left, and all that the `whole` then lacks have arrived.

        Of the `expected` people, the share `movers` moves in or out, or as many as `net` takes.
        What chance leaves over or short is shared by size. Shared by arrivals, all of it would go
        to a village wherever the rest of the nation has none.
        """
        leaving, arriving = np.empty((2, *people.shape))
        given = (np.broadcast_to(one, people.shape) for one in (expected, net, movers))
        _gross(*(_flat(one, 2) for one in (*given, leaving, arriving)))
        stayed = people - self.chance.binomial("leavers", np.floor(people), leaving)
        lacking = whole - stayed.sum(axis=1)
        size = stayed + 1e-6 * arriving
        arriving += size * ((lacking - arriving.sum(axis=1)) / size.sum(axis=1))[:, None]
        too_many = np.maximum(-arriving, 0)
        count, fraction = np.divmod(too_many.sum(axis=1), 1)
        count += self.chance.binomial("one more", np.ones(count.shape), fraction)
        count = np.maximum(np.minimum(count, stayed.sum(axis=1)), -lacking)
        stayed -= self.allotted("emigrants", count, too_many + 1e-9 * stayed, stayed)
        return stayed + self.allotted(
            "arrivals", lacking + count, arriving + too_many + 1e-12 * size
        )


def in_whole_people(people: Array, whole: Array, last: int) -> Array:
    """(draw, unit, sex, age), rounded by largest remainders so that they still sum to the `whole`.

    A unit carries its rounding on to the next age, so that its age groups keep their sizes.
    """
    found, owed = np.empty(people.shape), np.zeros(people.shape[:2])
    for age, sex in np.ndindex(people.shape[:1:-1]):
        cell, count = people[..., sex, age], np.floor(whole[:, sex, age, None])
        rounded = np.floor(cell + 1e-4)
        is_open = cell - rounded > 1e-4
        claim = np.where(is_open, cell - rounded + owed, -np.inf)
        rounded += (-claim).argsort(axis=1).argsort(axis=1) < count - rounded.sum(1, keepdims=True)
        rounded[:, last] += whole[:, sex, age] - rounded.sum(axis=1)
        found[..., sex, age] = np.maximum(rounded, 0)
        owed += cell - rounded
    return found


def _flat(values: Array, kept: int) -> Array:
    shape = values.shape[:kept]
    return np.require(values, float, ["C", "W"]).reshape(*shape, int(np.prod(values.shape[kept:])))


@kernel
def _gross(expected: Array, net: Array, movers: Array, leaving: Array, arriving: Array) -> None:
    """The chance of `leaving`, and the expected number `arriving`."""
    for draw, unit in np.ndindex(net.shape[:2]):
        for cell in range(net.shape[2]):
            people, gain = expected[draw, unit, cell], net[draw, unit, cell]
            gross = max(movers[draw, unit, cell] * people, abs(gain))
            leaving[draw, unit, cell] = min((gross - gain) / (2 * people + 1e-12), 1.0)
            arriving[draw, unit, cell] = (gross + gain) / 2 + 1e-9 * people + 1e-15


@kernel
def _allot(
    key: np.uint64,
    draws: Array,
    whole: Array,
    weights: Array,
    most: Array,
    last: int,
    counts: Array,
) -> None:
    units, cells = weights.shape[1:]
    for row in range(len(draws)):
        own, left = _mixed(_mixed(key, 0), draws[row]), whole[row].copy()
        weight, room = weights[row].sum(axis=0), most[row].sum(axis=0)
        for unit in range(units):
            for cell in range(cells * (unit != last)):
                count, trials = 0.0, np.floor(left[cell] + 1e-6)
                if trials > 0:
                    part = weights[row, unit, cell]
                    p, limit, least = part / max(weight[cell], part, 1e-300), trials, 0.0
                    weight[cell] -= part
                    if most.shape[1]:
                        people = most[row, unit, cell]
                        room[cell] -= people
                        limit, least = min(people, trials), np.ceil(left[cell] - room[cell] - 1e-6)
                        # Of two binomials, that of fewer trials is nearer the hypergeometric.
                        if 0 < people < trials:
                            p, trials = min(p * trials / people, 1.0), people
                    rarer = min(p, 1 - p)
                    count = _quantile(_mixed(own, unit * cells + cell), trials * rarer, rarer)
                    count = min(max(count if p <= 0.5 else trials - count, least), limit)
                    left[cell] -= count
                counts[row, unit, cell] = count
        counts[row, last] = left
