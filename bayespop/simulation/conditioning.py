"""Conditioning the innovations on what is stated of the future.

Each draw's innovations move by the least that gives its stated values. Where those are linear in
standard normal innovations, the result is an exact draw from the conditional forecast (Waggoner
and Zha 1999). Elsewhere the step is repeated, as in Newton's method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from bayespop.data.selection import written
from bayespop.demography.grid import Array
from bayespop.simulation.beliefs import Statement
from bayespop.simulation.future import Future

type Measure = Callable[[Array, Array, Array, Array], Array]
"""From posterior samples, their states, their draws and some statements' places, to those
statements' indicators by (draw, statement)."""

_MOST_STEPS, _STEPS_ON_A_SLOPE = 8, 4
"""Derivatives cost most, so several steps use the same."""
_NEAR_ENOUGH = 0.1
"""In sds of the stated value that varies least. `simulation.stated` closes what is left."""
_NUDGE, _GRADIENTS = 0.003, 4
"""The step of a difference, and the most years of one indicator in which it is taken."""
_FEW = 0.05
"""The share of the draws that may lie past the reach without a warning."""


def _covariance(responses: Array) -> Array:
    covariance = responses @ responses.mT
    variances = np.linalg.diagonal(covariance)
    return covariance + (1e-11 * variances + 1e-30)[..., None] * np.eye(responses.shape[-2])


def least_change(responses: Array, gaps: Array, covariance: Array | None = None) -> Array:
    """The shortest change of innovations (..., innovation) that closes the `gaps` (..., measure),
    given the measures' `responses` (..., measure, innovation), and perhaps their `covariance`."""
    covariance = _covariance(responses) if covariance is None else covariance
    return (responses.mT @ np.linalg.solve(covariance, gaps[..., None]))[..., 0]


@dataclass(frozen=True)
class Conditions:
    statements: Sequence[Statement]
    measure: Measure
    own: Array
    """(draw, statement): as the model alone has them."""
    stated: Array
    usual: Array
    """As `own`, of enough draws with shocks to give the model's median and sd."""
    most_sds: float

    @cached_property
    def reach(self) -> Array:
        """(2, statement): on each one's scale, the ends of what the innovations are moved to."""
        usual = self._scaled(self.usual, np.arange(len(self.statements)))
        low, median, high = np.nanquantile(usual, scipy.special.ndtr([-1, 0, 1]), axis=0)
        return median + np.outer([-1, 1], self.most_sds * (high - low) / 2)

    def too_far(self) -> dict[tuple[str, int], str]:
        """A warning for each indicator whose stated values lie past the `reach`."""
        stated = self._scaled(self.stated, np.arange(len(self.statements)))
        shares = ((stated < self.reach[0]) | (stated > self.reach[1])).mean(axis=0)
        far = [one for one, share in zip(self.statements, shares, strict=True) if share > _FEW]
        found = {}
        for key in dict.fromkeys(one.key for one in far):
            years = np.array([one.year for one in far if one.key == key])
            found[key, int(years[0])] = (
                f"FAR FROM THE MODEL: {key} is over {self.most_sds:g} sds from the model's own "
                f"median in {written(years)}. It is met, but the years and series around it move "
                "only that far, so the paths may jump."
            )
        return found

    def states(self, future: Future) -> Array:
        """Those of the `future`, with the values that are stated for its draws."""
        draws, every = future.innovations.draws, np.arange(len(self.statements))
        wanted = self._scaled(self.stated[draws], every).clip(*self.reach)
        years = [one.year for one in self.statements]

        def measured(state: Array, places: Array = every) -> Array:
            return self._scaled(self.measure(future.sample, state, draws, places), places)

        state = future.states()
        gaps, change, step = wanted - measured(state), np.zeros(1), np.ones(len(draws))
        for taken in range(_MOST_STEPS):
            if not taken % _STEPS_ON_A_SLOPE:
                gradients = self._gradients(measured, state)
                responses = np.nan_to_num(future.responses(np.array(years), gradients))
                flat = responses.reshape(*gaps.shape, -1)
                covariance = _covariance(flat)
                near = _NEAR_ENOUGH * np.linalg.diagonal(covariance).min(axis=1)[:, None] ** 0.5
            move = step[:, None] * least_change(flat, np.nan_to_num(gaps), covariance)
            tried = change + move.reshape(len(draws), *responses.shape[2:])
            left = wanted - measured(states := future.states(tried))
            # A draw whose step has overshot takes a shorter one.
            better = np.vecdot(left, left) <= np.vecdot(gaps, gaps)
            change = np.where(better[:, None, None], tried, change)
            state[better], gaps[better] = states[better], left[better]
            step = np.where(better, 1, step / 2)
            if not (np.abs(gaps) > near).any():
                break
        return state

    def _scaled(self, values: Array, places: Array) -> Array:
        columns = zip(places, values.T, strict=True)
        return np.stack([self.statements[i].scale.of(column) for i, column in columns], axis=1)

    def _gradients(self, measured: Callable[[Array, Array], Array], state: Array) -> Array:
        """(draw, statement, series). Most years take those of the nearest that has its own."""
        names = np.array([one.name for one in self.statements])
        nearest = np.arange(len(names))
        for places in (np.flatnonzero(names == name) for name in set(names)):
            own = places[np.linspace(0, len(places) - 1, min(len(places), _GRADIENTS)).astype(int)]
            nearest[places] = own[np.abs(places[:, None] - own).argmin(axis=1)]
        taken, back = np.unique(nearest, return_inverse=True)
        nudged = [measured(state + nudge, taken) for nudge in _NUDGE * np.eye(state.shape[-1])]
        return ((np.stack(nudged, axis=-1) - measured(state, taken)[..., None]) / _NUDGE)[:, back]
