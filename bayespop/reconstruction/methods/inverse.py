"""Lee's inverse projection: each year's rates are those that give its births and deaths."""

from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array
from bayespop.demography.projector import advance, early_and_late
from bayespop.demography.survival import survival
from bayespop.reconstruction.methods.family import Family

MATCHED = 1e-11
"""The largest gap in the logarithm of a year's deaths that counts as none."""


@dataclass(frozen=True)
class Inverse:
    """By (year, ...)."""

    population: Array
    """On 1 January, with one more year than the others."""
    level: Array
    tfr: Array
    net_migration: Array
    gap: Array
    """The logarithm of the deaths that the level gives, over the deaths wanted."""


@np.errstate(all="ignore")
def inverse_projection(
    family: Family, start: Array, births: Array, deaths: Array, net: Array, per_person: bool = False
) -> Inverse:
    """`start` is (..., sex, age), and `net` migration (year, ...), in people or `per_person`."""
    people, level = start, np.full(start.shape[:-2], np.mean(family.levels))
    found: list[tuple[Array, ...]] = []
    for born, died, moving in zip(births, deaths, net, strict=True):
        moving = moving * (people.sum(axis=(-2, -1)) if per_person else np.ones(level.shape))
        early, late = early_and_late(migrants := moving[..., None, None] * family.migration)
        newborn = np.broadcast_to(born * family.newborn[:, None], (*people.shape[:-1], 1))
        exposed = np.maximum(people + early, 0)
        level, gap, ratio = _level(family, np.concatenate([newborn, exposed], -1), died, level)

        # Births are in proportion to the TFR, so one step at a TFR of 1 gives it.
        step = advance(people, ratio, family.fertility, family.male_share, migrants)
        infants = newborn[..., 0] * ratio[..., 0] + late[..., 0]
        step.population[..., 0] = np.maximum(infants, 0)
        net_flow = (step.population - people).sum(axis=(-2, -1)) - born + died * np.exp(gap)
        found.append((people, level, born / step.births, net_flow, gap))
        people = step.population
    pyramids, *others = map(np.array, zip(*found, strict=True))
    return Inverse(np.concatenate([pyramids, people[None]]), *others)


def _level(family: Family, exposed: Array, deaths: float, level: Array) -> tuple[Array, ...]:
    """By secants, kept within a bracket. With the gap that is left, and the survival ratios."""
    low, high = (np.full(level.shape, end) for end in family.levels)
    slope, before = np.full(level.shape, -0.4), None
    for _ in range(60):
        ratio = survival(family.death_rates(level))[1]
        gap = np.log(np.einsum("...sa,...sa->...", exposed, 1 - ratio) / deaths)
        low, high = np.where(gap > 0, level, low), np.where(gap > 0, high, level)
        if not (open_ := (np.abs(gap) > MATCHED) & (high - low > MATCHED)).any():
            break
        if before:
            secant = (gap - before[1]) / (level - before[0])
            slope = np.where(secant < 0, secant, slope)
        guess, before = level - gap / slope, (level, gap)
        inside = (low < guess) & (guess < high)
        level = np.where(open_, np.where(inside, guess, (low + high) / 2), level)
    return level, gap, ratio


def net_migration(population: Array, births: Array, deaths: Array) -> Array:
    """What natural growth leaves unexplained, spread evenly between the known populations.

    `population` is on each 1 January, the last year's end included, and NaN where it is unknown.
    After the last known one, nobody moves.
    """
    known = np.flatnonzero(np.isfinite(population))
    moved = population - np.append(0, np.cumsum(births - deaths))
    return np.diff(np.interp(np.arange(len(population)), known, moved[known]))
