"""How much of their innovations countries share with their subregion, continent and the world.

It is the second stage of the pooling, and takes what each component's hierarchy leaves unexplained.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy

from bayespop.data.areas import Areas
from bayespop.demography.grid import Array, Tensor
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.graph.build import declare
from bayespop.model.pooling.contrasts import Contrasts, Spells, cosines
from bayespop.model.priors import Prior
from bayespop.model.settings import LEVELS_SHARED, Pooling


class Surprises(NamedTuple):
    """Of one component, on a calendar that all populations share."""

    scores: Array
    """(population, spell, series), standard normal. NaN where a population has no data."""
    shocks: Array
    """(contrast, series): the part of each contrast's variance that is due to the shocks."""
    pace: Array

    @classmethod
    def of(
        cls, errors: Array, spells: Spells, last_years: Sequence[int], parts: Any, weights: Array
    ) -> "Surprises":
        """`errors` are padded as `spells` has them. `parts` takes `Contrasts`, and gives their
        variances from the shocks, from the pace and from what is never shared."""
        counts = spells.seen.sum(axis=(1, 2)).astype(int)
        count, last = int(np.median(counts)), np.median(last_years)
        found = np.full((len(errors), count, errors.shape[-1]), np.nan)
        for row, (own, seen, year) in enumerate(zip(errors, counts, last_years, strict=True)):
            at = np.arange(seen) + count - seen + round((year - last) / SPELL)
            inside = (at >= 0) & (at < count)
            found[row, at[inside]] = (own[:seen] / np.sqrt((own[:seen] ** 2).mean(axis=0)))[inside]
        ranks = scipy.stats.rankdata(found.reshape(-1, found.shape[-1]), axis=0, nan_policy="omit")
        scores = scipy.special.ndtri((ranks - 0.5) / np.nanmax(ranks, axis=0)).reshape(found.shape)
        contrasts: Contrasts = Spells([count], weights).contrasts
        shocks, pace, rest = parts(contrasts)
        return cls(scores, shocks / (shocks + pace + rest), pace / (shocks + pace + rest))

    @property
    def contrasts(self) -> Array:
        """(contrast and series, population), each with a mean square of 1."""
        seen = np.isfinite(self.scores).mean(axis=1, keepdims=True)
        filled = np.nan_to_num(self.scores) / np.sqrt(np.maximum(seen, 1e-9))
        found = (cosines(filled.shape[1]) @ filled).reshape(len(filled), -1).T
        return found / np.sqrt((found**2).mean(axis=1, keepdims=True))


class PooledShares:
    """Each contrast is the sum of the world's, a continent's, a subregion's and its own part."""

    def __init__(
        self, surprises: Mapping[str, Surprises], names: Sequence[str], areas: Areas, given: Pooling
    ) -> None:
        self.surprises, self.given = surprises, given
        levels = LEVELS_SHARED if areas.holding(names) else LEVELS_SHARED[:1]
        self.coords = {"component": list(surprises), "level": list(levels)}
        # A population outside all areas is its own subregion and its own continent.
        places = [("", *(area or f"/{name}" for area in areas.levels(name))) for name in names]
        members = [(*place[: len(levels)], name) for place, name in zip(places, names, strict=True)]
        self.within = []
        """(child, parent), from the populations upwards."""
        for depth in range(len(levels), 0, -1):
            parents = list(dict.fromkeys(one[:depth] for one in members))
            self.within.append(
                np.array([[m[:depth] == p for p in parents] for m in members], float)
            )
            members = parents

    @property
    def priors(self) -> dict[str, Prior]:
        ones, dims = np.ones([len(labels) for labels in self.coords.values()]), tuple(self.coords)
        return {
            name: Prior(np.log(given.median) * ones, given.log_sd * ones, dims, positive=True)
            for name, given in (
                ("odds", self.given.shared),
                ("pace_factor", self.given.pace_shared),
            )
        }

    def model(self) -> Any:
        with pm.Model(coords=self.coords) as model:
            shocks, pace = self._shares(declare(self.priors))
            for i, (name, one) in enumerate(self.surprises.items()):
                parts = one.shocks.reshape(-1, 1) * shocks[i] + one.pace.reshape(-1, 1) * pace[i]
                pm.Potential(name, self._log_likelihood(one.contrasts, parts))
        model.own_names = frozenset(model.named_vars)
        return model

    def keys(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """The section [together]: the Dirichlet distributions with the posterior's moments."""
        keys: dict[str, Any] = {name: {} for name in self.surprises}
        for kind, shares in zip(("shocks", "pace"), self._shares(draws), strict=True):
            for name, own in zip(self.surprises, shares.swapaxes(0, 1), strict=True):
                if getattr(self.surprises[name], kind).any():
                    mean = own.mean(axis=0)
                    keys[name][kind] = dict(zip(self.coords["level"], mean, strict=True))
                    keys[name][kind]["concentration"] = (mean @ (1 - mean)) / own.var(0).sum() - 1
        return keys

    def between_components(self) -> dict[str, dict[str, float]]:
        """The correlation of a population's surprises in two components, and its standard error."""
        found = {}
        for (first, one), (second, other) in combinations(self.surprises.items(), 2):
            count = min(one.scores.shape[1], other.scores.shape[1])
            a, b = (np.nan_to_num(x.scores[:, -count:].mean(axis=-1)) for x in (one, other))
            each = (a * b).mean(axis=1) / np.sqrt((a**2).mean() * (b**2).mean())
            found[f"{first} ~ {second}"] = {
                "mean": each.mean(),
                "sd": each.std() / len(each) ** 0.5,
            }
        return found

    @staticmethod
    def _shares(values: Mapping[str, Tensor]) -> list[Tensor]:
        """Of the shocks and of the pace, by (..., component, level)."""
        both = values["odds"], values["odds"] * values["pace_factor"]
        return [odds / (1 + odds.sum(axis=-1, keepdims=True)) for odds in both]

    def _log_likelihood(self, values: Tensor, shares: Tensor) -> Tensor:
        """The shared parts are integrated out, level by level. `shares` is (contrast, level)."""
        variance = 1 - shares.sum(axis=1, keepdims=True) + np.zeros(values.shape)
        total = 0.0
        for level, within in zip(reversed(range(len(self.within))), self.within, strict=True):
            precision = (1 / variance) @ within
            mean = (values / variance) @ within / precision
            total += (values**2 / variance + pt.log(variance)).sum()
            total += (pt.log(precision) - mean**2 * precision).sum()
            values, variance = mean, 1 / precision + shares[:, level : level + 1]
        return -(total + (values**2 / variance + pt.log(variance)).sum()) / 2
