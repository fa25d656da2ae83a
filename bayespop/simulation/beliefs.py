"""From beliefs and fixed paths to the value that each draw must take.

A draw keeps its rank, so the years stay related as the model has them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.beliefs import Belief, Expert, by_year

_RANGES = {"plain": (-np.inf, np.inf), "log": (0, np.inf), "logit": (0, 1)}
_SCORES = np.linspace(-6, 6, 601)
_MODEL_QUANTILES = (0.01, 0.1, 0.5, 0.9, 0.99)
"""They stand for the model's own view, so that it has tails where the draws have none."""


@dataclass(frozen=True)
class Scale:
    """That on which an indicator's quantiles are joined, and the limits that it cannot pass."""

    name: str = "log"
    """Or "plain", or "logit" for shares."""
    limits: tuple[float, float] = (-np.inf, np.inf)
    limits_key: str = ""

    def of(self, values: Any) -> Array:
        if self.name == "plain":
            return np.asarray(values, float)
        values = np.maximum(values, 1e-12)
        return np.log(values) if self.name == "log" else scipy.special.logit(values)

    def back(self, values: Array) -> Array:
        return {"plain": np.asarray, "log": np.exp, "logit": scipy.special.expit}[self.name](values)


@dataclass(frozen=True)
class Statement:
    """About one indicator in one year."""

    name: str
    year: int
    key: str
    """Its place in the model file."""
    belief: Belief
    scale: Scale
    is_fixed: bool = False
    is_given: bool = True
    """False where it lies on the straight line between two that are."""


def statements_of(
    targets: Any, paths: Any, place: str, first: int, scale: Callable[[str], Scale]
) -> list[Statement]:
    """For the years from `first`. `place` has {} for the word targets or paths, as in
    "fertility.{}". Either section may be pairs of an indicator and its values by year."""
    found = []
    for kind, section in (("targets", targets), ("paths", paths)):
        for name, given in by_year(section).items():
            every = dict(given)
            for (start, a), (end, b) in pairwise(given.items()):
                if isinstance(a, float) and isinstance(b, float):
                    every |= dict(enumerate(np.linspace(a, b, end - start + 1).tolist(), start))
            key, own = f"{place.format(kind)}.{name}", scale(name)
            found += [
                Statement(name, year, key, Belief.of(value), own, kind == "paths", year in given)
                for year, value in sorted(every.items())
                if year >= first
            ]
    for one in found:
        low, high = one.scale.limits
        for value in (value for value in one.belief.values if not low < value < high):
            raise InputError(
                f"{one.key} has {value:g} in {one.year}, and {one.scale.limits_key} keeps it "
                f"between {low:g} and {high:g}. Change one of the two."
            )
    return found


def unused_years(targets: Any, paths: Any, first: int) -> list[str]:
    """A clause for each indicator that has values for years before `first`."""
    return [
        f"the {kind} for {name} in {', '.join(past)} is not used: it has data"
        for kind, section in (("target", targets), ("path", paths))
        for name, given in by_year(section).items()
        if (past := [str(year) for year in given if year < first])
    ]


def stated_values(own: Array, statements: Sequence[Statement], spread: bool = True) -> Array:
    """(draw, statement), from the model's `own` values. Without `spread`, beliefs are medians."""
    values = np.stack([one.scale.of(own[:, i]) for i, one in enumerate(statements)], axis=1)
    values = np.where(np.isfinite(values), values, np.nanmedian(values, axis=0))
    for i, one in enumerate(statements):
        if one.belief.is_evidence and (variance := values[:, i].var()) > 0:
            # What is learnt of one year moves the others by their regression on it.
            slope = (values[:, i] - values[:, i].mean()) @ values / len(values) / variance
            values += np.outer(_moved(values[:, i], one, spread) - values[:, i], slope)
    for i, one in enumerate(statements):
        if not one.belief.is_evidence:
            values[:, i] = _moved(values[:, i], one, spread)
    return np.stack([one.scale.back(values[:, i]) for i, one in enumerate(statements)], axis=1)


def _moved(own: Array, statement: Statement, spread: bool) -> Array:
    belief, scale = statement.belief, statement.scale
    stated = scale.of(belief.values)
    if statement.is_fixed:
        return np.full(len(own), stated[0])
    if not belief.has_interval:
        return _within(own - np.median(own) + stated[0], stated, scale)
    scores = scipy.special.ndtri((scipy.stats.rankdata(own) - 0.5) / len(own))
    moved = _quantiles(own, belief, scale, scores if spread else np.zeros(1))
    return _within(moved if spread else own - np.median(own) + moved, stated, scale)


def _quantiles(own: Array, belief: Belief, scale: Scale, scores: Array) -> Array:
    """At those normal scores: of the experts' mixture, or of that times the model's density."""
    lines = [_line(one, scale) for one in belief.experts]
    if len(lines) == 1 and not belief.is_evidence:
        return _along(scores, *lines[0])
    model = scipy.special.ndtri(_MODEL_QUANTILES), np.quantile(own, _MODEL_QUANTILES)
    every = [*lines, *[model] * belief.is_evidence]
    grid = np.concatenate([_along(_SCORES, *line) for line in every])
    grid = np.union1d(grid, np.linspace(grid.min(), grid.max(), 4 * len(_SCORES)))
    middles, weights = (grid[1:] + grid[:-1]) / 2, np.array([e.weight for e in belief.experts])
    densities = [_log_density(middles, *line) for line in lines]
    density = scipy.special.logsumexp(densities, axis=0, b=weights[:, None])
    density += _log_density(middles, *model) if belief.is_evidence else 0
    below = np.r_[0, (np.exp(density - density.max()) * np.diff(grid)).cumsum()]
    return np.interp(scipy.special.ndtr(scores), below / below[-1], grid)


def _line(expert: Expert, scale: Scale) -> tuple[Array, Array]:
    """The stated values against their normal scores."""
    return scipy.special.ndtri(list(expert.quantiles)), scale.of(list(expert.quantiles.values()))


def _along(at: Array, x: Array, y: Array) -> Array:
    """Straight between the points, and on beyond the outer ones."""
    piece = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    return y[piece] + (at - x[piece]) * (np.diff(y) / np.diff(x))[piece]


def _log_density(at: Array, scores: Array, values: Array) -> Array:
    values = values + 1e-12 * np.arange(len(values)) * np.abs(values).max()
    piece = np.clip(np.searchsorted(values, at) - 1, 0, len(values) - 2)
    return np.log(np.diff(scores) / np.diff(values))[piece] - _along(at, values, scores) ** 2 / 2


def _within(values: Array, stated: Array, scale: Scale) -> Array:
    """The tails past the outer stated values end short of the limits."""
    for side, edge, limit in zip((-1, 1), (stated.min(), stated.max()), scale.limits, strict=True):
        if _RANGES[scale.name][0] < limit < _RANGES[scale.name][1]:
            room = scale.of(limit) - edge
            values = np.where(
                side * (values - edge) > 0, edge + room * np.tanh((values - edge) / room), values
            )
    return values


def distances(own: Array, stated: Array, statements: Sequence[Statement]) -> list[str]:
    """Clauses on what is stated beside the model's `own` view. Both are (draw, statement)."""
    clauses, years = [], dict[str, list[int]]()
    for one in statements:
        years.setdefault(one.key, []).append(one.year)
    for i, one in enumerate(statements):
        first, last, belief = years[one.key][0], years[one.key][-1], one.belief
        if not (belief.has_interval or one.year in (first, last)[one.is_fixed :]):
            continue
        in_people = "migration" in one.name
        what = f"{one.name} in {one.year} is {_spread(stated[:, i], in_people)}"
        if one.is_fixed:
            what = f"every draw follows the path of {one.name} from {first}, and {what}"
        else:
            count = len(belief.experts)
            whose = f"the pooled belief of {count} experts" if count > 1 else "a belief"
            how = f"{whose}, weighed against the model" if belief.is_evidence else whose
            what = f"by {how if belief.has_interval else 'a target'}, {what}"
        alone = one.scale.back(_alone(one)).item()
        share = per_cent(np.mean(own[:, i] < alone))
        clauses.append(
            f"{what}. The model alone has {_spread(own[:, i], in_people)}, and {share} of its "
            f"paths lie below the stated {number(alone, in_people)}"
        )
    return clauses


def _alone(statement: Statement) -> Array:
    """The median of the belief itself."""
    if not statement.belief.has_interval:
        return statement.scale.of(statement.belief.values)
    return _quantiles(_SCORES, Belief(statement.belief.experts), statement.scale, np.zeros(1))


def number(value: Any, in_people: bool = False) -> str:
    if in_people or abs(value) >= 1000:
        return f"{value:z,.0f}"
    return f"{value:#.3g}" if 0 < abs(value) < 0.5 else f"{value:.2f}"


def per_cent(share: Any) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _spread(values: Array, in_people: bool) -> str:
    median, low, high = (number(v, in_people) for v in np.nanquantile(values, [0.5, 0.1, 0.9]))
    return median if low == high else f"{median} ({low} to {high})"


def by_indicator(
    stated: Array, statements: Sequence[Statement], years: Array
) -> Mapping[str, Array]:
    """Each by (draw, year), with NaN where nothing is stated."""
    found = {one.name: np.full((len(stated), len(years)), np.nan) for one in statements}
    for i, one in enumerate(statements):
        if years[0] <= one.year <= years[-1]:
            found[one.name][:, one.year - years[0]] = stated[:, i]
    return found
