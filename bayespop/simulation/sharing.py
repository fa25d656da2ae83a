"""The innovations of countries that move together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from bayespop.data.areas import Areas
from bayespop.demography.grid import Array
from bayespop.model.settings import COMPONENTS, LEVELS_SHARED, Shares, Together
from bayespop.simulation.innovations import Innovations


def of_countries(
    world: Innovations, countries: Sequence[str], areas: Areas, settings: Together | None
) -> list[Innovations]:
    """Without `settings`, they are independent."""
    own = [world.for_part("country", code) for code in countries]
    if settings is None:
        return own
    shares = {}
    for name in COMPONENTS:
        given = getattr(settings, name)
        kinds = {"shocks": given.shocks, "pace": given.pace or given.shocks}
        shares[name] = np.stack(
            [_drawn(one, world.for_part(name, k)) for k, one in kinds.items()], 1
        )

    def seeds(code: str) -> tuple[int, ...]:
        places = zip(LEVELS_SHARED, ("all", *areas.levels(code)), strict=True)
        return tuple(world.for_part(level, area).seed for level, area in places if area)

    return [replace(i, areas=seeds(c), shares=shares) for i, c in zip(own, countries, strict=True)]


def _drawn(shares: Shares, innovations: Innovations) -> Array:
    """(draw, level), from their Dirichlet distribution."""
    means = np.array([getattr(shares, level) for level in LEVELS_SHARED])
    if not (shares.concentration and innovations.sources.other_parameters):
        return np.tile(means, (len(innovations), 1))
    shapes = shares.concentration * np.r_[means, max(1 - means.sum(), 0)]
    uniform = scipy.special.ndtr(innovations.once("shares", len(shapes), source="other_parameters"))
    parts = scipy.special.gammaincinv(np.maximum(shapes, 1e-9), uniform)
    return (parts / parts.sum(axis=1, keepdims=True))[:, :-1]


def in_words(settings: Together, has_areas: bool) -> str:
    def percentages(shares: Shares) -> str:
        levels = LEVELS_SHARED[: 3 if has_areas else 1]
        return ", ".join(f"{getattr(shares, level):.0%}" for level in levels)

    parts = []
    for name in COMPONENTS:
        shocks, pace = getattr(settings, name).shocks, getattr(settings, name).pace
        parts.append(
            f"{name} {percentages(shocks)}" + (f" (its pace {percentages(pace)})" if pace else "")
        )
    whose = "the world's, the continent's and the subregion's" if has_areas else "the world's"
    line = f"The countries move together. Of the variance of their shocks, {whose} shares are: "
    return (
        line
        + "; ".join(parts)
        + "."
        + " No areas are given, so none has a share." * (not has_areas)
    )
