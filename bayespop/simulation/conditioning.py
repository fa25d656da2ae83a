"""Conditioning the innovations on what is stated of the future.

Each draw's innovations move by the least that gives its stated values. Where those are linear in
standard normal innovations, the result is an exact draw from the conditional forecast (Waggoner
and Zha 1999). Elsewhere the step is repeated, as in Newton's method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array
from bayespop.simulation.beliefs import Statement
from bayespop.simulation.future import Future

type Measure = Callable[[Array, Array, Array, Array], Array]
"""From posterior samples, their states, their draws and some statements' places, to those
statements' indicators by (draw, statement)."""

_MOST_STEPS = 12
_NEAR_ENOUGH = 0.005
"""In sds of the stated value that varies least. `simulation.stated` closes what is left."""
_NUDGE, _GRADIENTS = 0.003, 4
"""The step of a difference, and the most years of one indicator in which it is taken."""


def least_change(responses: Array, gaps: Array) -> Array:
    """The shortest change of innovations (..., innovation) that closes the `gaps` (..., measure),
    given the measures' `responses` (..., measure, innovation)."""
    covariance = responses @ responses.mT
    variances = np.linalg.diagonal(covariance)
    covariance += (1e-11 * variances + 1e-30)[..., None] * np.eye(gaps.shape[-1])
    return (responses.mT @ np.linalg.solve(covariance, gaps[..., None]))[..., 0]


@dataclass(frozen=True)
class Conditions:
    statements: Sequence[Statement]
    measure: Measure
    own: Array
    """(draw, statement): as the model alone has them."""
    stated: Array

    def states(self, future: Future) -> Array:
        """Those of the `future`, with the values that are stated for its draws."""
        draws, every = future.innovations.draws, np.arange(len(self.statements))
        wanted, years = self._scaled(self.stated[draws], every), [s.year for s in self.statements]

        def measured(state: Array, places: Array = every) -> Array:
            return self._scaled(self.measure(future.sample, state, draws, places), places)

        state = future.states()
        gaps, gradients = wanted - measured(state), self._gradients(measured, state)
        change, step = np.zeros(1), np.ones(len(draws))
        for _ in range(_MOST_STEPS):
            responses = np.nan_to_num(future.responses(np.array(years), gradients))
            flat = responses.reshape(*gaps.shape, -1)
            near = _NEAR_ENOUGH * np.sqrt(np.vecdot(flat, flat)).min(axis=1, keepdims=True)
            move = step[:, None] * least_change(flat, np.nan_to_num(gaps))
            tried = change + move.reshape(len(draws), *responses.shape[2:])
            left = wanted - measured(states := future.states(tried))
            # A draw whose step has overshot takes a shorter one.
            better = np.vecdot(left, left) <= np.vecdot(gaps, gaps)
            change = np.where(better[:, None, None], tried, change)
            state[better], gaps[better] = states[better], left[better]
            step = np.where(better, 1, step / 2)
            if not (np.abs(gaps) > near).any():
                break
            gradients = self._gradients(measured, state)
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
