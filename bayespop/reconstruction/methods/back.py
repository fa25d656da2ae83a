"""Generalised inverse projection from a final pyramid, after Oeppen as Keilman describes it.

The unknowns are the first pyramid and a smooth path of net migration. Each trial is an inverse
projection, so that every year's births and deaths are met exactly. The trials are scored on the
final pyramid, on any known totals, and on staying near a stable start and an even migration.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from bayespop.demography.grid import AGES, Array
from bayespop.reconstruction.methods.family import Family
from bayespop.reconstruction.methods.inverse import Inverse, inverse_projection
from bayespop.reconstruction.methods.stable import GROWTH_RATES, stable_pyramid

_AGE_KNOTS = np.arange(0, 91, 5)
_YEARS_A_KNOT, _MOST_KNOTS = 5, 40
_STEP = 1e-6


@dataclass(frozen=True)
class Tolerances:
    """The misses that weigh alike, as standard deviations."""

    final_ages: float
    mortality_pattern: float
    known_totals: float
    migration: float
    migration_change: float
    start_ages: float
    start_births: float
    start_level: float
    start_growth: float


def back_projection(
    family: Family, final: Array, births: Array, deaths: Array, totals: Array, sd: Tolerances
) -> Inverse:
    """`totals` are the populations on 1 January of each year, and NaN where unknown."""
    years, known = np.arange(len(births)), np.flatnonzero(np.isfinite(totals))
    knots = np.linspace(0, years[-1], min(len(years) // _YEARS_A_KNOT + 2, _MOST_KNOTS))
    by_year, by_age = _lines(years, knots), _lines(AGES, _AGE_KNOTS)
    early = slice(30)
    growth = np.polyfit(years[early], np.log(np.maximum(births[early], 0.5)), 1)[0]
    growth, first_births = np.clip(growth, -0.03, 0.03), max(births[0], 0.5)
    wanted = final.sum(axis=0)
    # A cohort that has lost many to death says little of migration: the family may be out.
    born = births[::-1][np.minimum(AGES, years[-1])]
    lost = np.log((born + 1) / (wanted + 1)).clip(0)
    noise = (wanted + 1) * np.hypot(sd.final_ages, sd.mortality_pattern * lost)

    def trial(x: Array) -> tuple[Inverse, Array]:
        """`x` is (trial, unknown): r, level, size, the start's departures, and migration."""
        (r, level, size), (ages, moves) = x[:, :3].T, np.split(x[:, 3:], [len(_AGE_KNOTS)], axis=1)
        start = stable_pyramid(family, r, level) * np.exp(size[:, None] + ages @ by_age.T)[:, None]
        run = inverse_projection(
            family, first_births * start, births, deaths, by_year @ moves.T, True
        )
        people = run.population.sum(axis=2)
        misses = [
            (people[-1] - wanted) / noise,
            (people[-1].sum(axis=1) / wanted.sum() - 1) / sd.known_totals,
            (people[known].sum(axis=2).T / totals[known] - 1) / sd.known_totals,
            np.diff(moves) / (sd.migration_change * np.sqrt(knots[1])),
            (moves - moves.mean(axis=1, keepdims=True)) / sd.migration,
            ages / sd.start_ages,
            size / sd.start_births,
            (level - run.level[0]) / sd.start_level,
            (r - growth) / sd.start_growth,
            np.clip(run.gap.T, -5, 5) / sd.known_totals,
        ]
        return run, np.nan_to_num(np.column_stack(misses))

    # The start is the stable population that has the first year's births and deaths.
    levels = np.linspace(*family.levels, 60)
    died = 1 - np.expm1(growth) * stable_pyramid(family, growth, levels).sum(axis=(1, 2))
    usual = np.clip(levels, 0, len(family.log_rates) - 1)
    first = np.zeros(3 + len(_AGE_KNOTS) + len(knots))
    first[:2] = growth, usual[np.abs(died - deaths[0] / first_births).argmin()]
    scale = np.concatenate(
        [[0.01, 1, 0.1], np.full(len(_AGE_KNOTS), 0.1), np.full(len(knots), 0.003)]
    )
    low, high = -30 * scale, 30 * scale
    (low[0], high[0]), (low[1], high[1]) = GROWTH_RATES, family.levels

    def slopes(x: Array) -> Array:
        misses = trial(np.vstack([x, x + np.diag(_STEP * scale)]))[1]
        return (misses[1:] - misses[0]).T / (_STEP * scale)

    options = {"x_scale": scale, "ftol": 1e-4, "max_nfev": 60}
    best = least_squares(lambda x: trial(x[None])[1][0], first, slopes, (low, high), **options).x
    return Inverse(*(part[:, 0] for part in vars(trial(best[None])[0]).values()))


def _lines(at: Array, knots: Array) -> Array:
    """(at, knot): the weights of straight lines between the knots."""
    return np.column_stack([np.interp(at, knots, row) for row in np.eye(len(knots))])
