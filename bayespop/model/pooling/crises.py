"""How often wars and epidemics come, and how large they are, by the level of child mortality."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayespop.demography.grid import Array
from bayespop.model.dynamics.by_level import ramps
from bayespop.model.dynamics.crisis import LEVEL
from bayespop.model.graph.build import declare
from bayespop.model.pooling.changes import PooledChanges
from bayespop.model.pooling.history import History
from bayespop.model.priors import Prior


class PooledMortality(PooledChanges):
    """The log odds of a crisis and its log size are straight between the first and last knot."""

    def with_crises(self, histories: Iterable[History]) -> "PooledMortality":
        # In the first and the last spell, no crisis can be seen to come and to pass.
        self.crises = np.concatenate([history.crises[1:-1] for history in histories])
        levels = np.concatenate([past.means[1:-1, self.names.index(LEVEL)] for past in self.pasts])
        self.weights = self._between_the_ends(levels)
        self.coords["end"] = ["lowest", "highest"]
        return self

    def model(self) -> Any:
        with super().model() as model:
            priors = {
                "crisis_log_odds": Prior(np.full(2, -4.0), np.full(2, 1.5), ("end",)),
                "crisis_log_size": Prior(np.full(2, np.log(0.2)), np.full(2, 0.7), ("end",)),
            }
            odds, size = (self.weights @ one for one in declare(priors).values())
            sized = odds - size - (self.crises * pt.exp(-size)) ** 2 / 2
            pm.Potential("crises", ((self.crises > 0) * sized - pt.log1p(pt.exp(odds))).sum())
        model.own_names = frozenset(model.named_vars)
        return model

    def keys(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        weights = self._between_the_ends(self.knots).T
        odds, size = (np.exp(draws[f"crisis_log_{name}"] @ weights) for name in ("odds", "size"))
        curves = {"chance": odds / (1 + odds), "size": size}
        crises = {
            name: {"at": np.exp(self.knots), "value": curve.mean(axis=0), "sd": curve.std(axis=0)}
            for name, curve in curves.items()
        }
        return super().keys(draws) | {"crises": crises}

    def _between_the_ends(self, levels: Array) -> Array:
        high = ramps(levels, self.knots[0], self.knots[-1])
        return np.stack([1 - high, high], axis=-1)
