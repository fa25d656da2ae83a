"""Each region's own pattern of moves by sex and age, as for students and the retired."""

import numpy as np
import scipy

from bayespop.data.age_groups import STANDARDS
from bayespop.demography.grid import AGES, Array
from bayespop.model.departures import PastDepartures, beyond_noise, signal_share
from bayespop.model.regions.hierarchy import RegionalHierarchy
from bayespop.model.regions.settings import Moves
from bayespop.model.settings import Departures


def pattern_of_moves(hierarchy: RegionalHierarchy, chance: bool = False) -> PastDepartures:
    """By (region, sex, age reached), without each region's total, which the hierarchy forecasts.

    A region's weighted mean of the years has three parts: a broad curve, the finer detail, and the
    difference between the sexes. Each is shrunk by the share of it that is sampling error. Where
    the forecast draws its own `chance`, the past errors lose theirs.
    """
    accounts, moves, moved = hierarchy.regions.accounts, hierarchy.settings.moves, hierarchy.moved
    years = len(moved)
    cohorts = accounts.cohorts[-years:]
    usable, total = ~hierarchy.broken[..., None, None], moved.sum(axis=(2, 3), keepdims=True)
    mobility = _mobility(moved * usable, total * usable, cohorts, moves)
    mobile = mobility * cohorts + 1e-9
    moved = moved - total * mobile / mobile.sum(axis=(2, 3), keepdims=True)
    rates = (moved / (cohorts + moves.fewest_people)).clip(-moves.highest_rate, moves.highest_rate)

    weights = usable * 0.5 ** (np.arange(years)[::-1, None, None, None] / moves.memory_half_life)
    weights = weights / (weights.sum(axis=0) + 1e-12)
    mean, share = (weights * rates).sum(axis=0), np.minimum((weights**2).sum(axis=0), 0.5)
    errors = (rates - mean) * usable / np.sqrt(1 - share)

    # The variance that chance gives to the mean rate of the two sexes, and each part's share of it.
    events = moves.movers * movers_by_age(mobility, cohorts[-1]) + accounts.dying
    by_chance = _of_both((events * cohorts / (cohorts + moves.fewest_people) ** 2).mean(axis=0)) / 2
    smoothing = _broad(np.eye(len(AGES))[:, None], moves)[:, 0]
    in_parts = [(one**2).sum(axis=0) for one in (smoothing, np.eye(len(AGES)) - smoothing)] + [1]

    lasting, doubt, beyond = np.zeros_like(mean), np.zeros_like(errors), np.zeros_like(errors)
    for part, misses, of_chance in zip(
        _parts(mean, moves), _parts(errors, moves), in_parts, strict=True
    ):
        squares = (misses**2).mean(axis=0)
        kept = beyond_noise(part[None], squares * share) ** 2
        if moves.noise_weight:
            kept = signal_share(part**2, moves.noise_weight * squares * share)
        lasting += part * kept
        doubt += misses * np.sqrt(kept * share / years)
        beyond += misses * np.sqrt(signal_share(squares, by_chance * of_chance))
    settings = Departures(
        years=max(years, 3),
        smooth_ages=moves.smooth_ages,
        gain=moves.gain,
        half_life=moves.half_life or 2 * hierarchy.settings.half_life,
        size_log_sd=moves.size_log_sd,
    )
    errors = beyond if chance else errors
    return PastDepartures(settings, lasting, errors, mobility, doubt if moves.uncertain else None)


def movers_by_age(mobility: Array, cohorts: Array) -> Array:
    """The `mobility`, scaled to a mean of 1 over all the people."""
    return mobility * cohorts.sum() / (mobility * cohorts).sum()


def _mobility(moved: Array, total: Array, cohorts: Array, moves: Moves) -> Array:
    """(sex, age): the relative rates at which a swing in a region's total shows at each age."""
    usual = STANDARDS["migrants"][AGES] / STANDARDS["population"][AGES]
    swing, people = total - total.mean(axis=0), cohorts.sum(axis=(2, 3), keepdims=True) + 1
    weight = swing / people
    found = (weight * moved).sum(axis=(0, 1)) / ((weight**2 * cohorts).sum(axis=(0, 1)) + 1e-12)
    found = np.maximum(_broad(found, moves), 0) * (moves.last_age >= AGES)
    own = (1 - moves.usual_mobility) * found / (found.mean() + 1e-12)
    return np.repeat(own + moves.usual_mobility * usual / usual.mean(), 2, axis=0)


def _parts(rates: Array, moves: Moves) -> tuple[Array, Array, Array]:
    both, broad = _of_both(rates), _broad(rates, moves)
    return broad, both - broad, rates - both


def _of_both(rates: Array) -> Array:
    return rates.mean(axis=-2, keepdims=True)


def _broad(rates: Array, moves: Moves) -> Array:
    return scipy.ndimage.gaussian_filter1d(_of_both(rates), moves.broad_ages, mode="nearest")
