"""Some draws' future states as a function of their innovations, with its derivative."""

from collections.abc import Mapping

import numpy as np

from bayespop.demography.grid import Array
from bayespop.model.component import Component
from bayespop.model.dynamics.by_level import SPELL, TURBULENCE
from bayespop.simulation.innovations import Innovations


class Future:
    """The innovations are by (draw, year ahead, column of the path). One more column scales the
    year's passing shocks, so that a condition can undo a bad winter without bending the trend."""

    def __init__(
        self,
        component: Component,
        years: Array,
        sample: Array,
        parameters: Mapping[str, Array],
        factor: Array,
        innovations: Innovations,
    ) -> None:
        """`parameters` and the Cholesky `factor` of the shocks' covariance are the samples' own."""
        dynamics, coupling = component.dynamics, component.settings.coupling
        self.component, self.sample, self.innovations = component, sample, innovations
        self.ahead = ahead = np.arange(component.fitted_years[-1] + 1, years[-1] + 1)
        shaken = component.shaken * np.ones(factor.shape[-1])
        self.factor, self.recursion = factor, dynamics.recursion(parameters, np)
        self.normal = innovations.with_shared(
            innovations.normal("shocks", ahead, len(shaken)),
            *("shocks", ahead, component.name, shaken == 0, component.shared_as(len(shaken))),
        )
        self.size = self.settled = np.ones((1, len(ahead), 1))
        if dynamics.turbulence:
            size = np.exp(dynamics.turbulence * innovations.normal(TURBULENCE, ahead[::SPELL], 1))
            self.size = size[:, np.arange(len(ahead)) // SPELL] ** component.shaken
        if half_life := coupling.shock_half_life:
            settled = np.broadcast_to(dynamics.settled(parameters), (len(sample), len(shaken)))
            self.settled = (
                settled[:, None] ** (1 - 0.5 ** ((ahead - ahead[0]) / half_life))[:, None]
            )
        self.by_level = dynamics.by_level
        if self.by_level:
            count = len(self.by_level.errors)
            errors = innovations.once("by level", count, source="other_parameters")
            self.by_level = self.by_level.drawn(errors)
        self.history = self.past = component.draws["path"][sample]
        if component.transitory:
            past = {name: component.draws[name][sample] for name in component.states[1:]}
            self.past = self.past + component.past_shocks(past, component.fitted_years)
        self.rows = np.maximum(years - component.fitted_years[0], 0)
        # Paces that come last have done their work, and would take half of a forecast's memory.
        self.used = np.flatnonzero(shaken)[-1] + 1
        self.passing: Array | None = None

    def states(self, change: Array | None = None) -> Array:
        """(draw, year, series), with a `change` to the innovations of the first years ahead."""
        normal, kept = self.normal, np.ones((1, len(self.ahead), 1))
        if change is not None:
            change = np.pad(change, ((0, 0), (0, len(self.ahead) - change.shape[1]), (0, 0)))
            normal, kept = normal + change[..., :-1], 1 + change[..., -1:]
        shocks = (normal * self.size) @ self.factor.mT * self.settled
        irreversible = self.component.settings.coupling.irreversible
        self.lasting = self.recursion.run(self.history, shocks, self.by_level, irreversible)
        if self.passing is None:
            passing = self.component.future_shocks(self.lasting, self.ahead, self.innovations)
            self.passing = np.broadcast_to(passing, self.lasting.shape)[..., : self.used]
        future = self.lasting[..., : self.used] + self.passing * kept
        return np.concatenate([self.past[..., : self.used], future], axis=1)[:, self.rows]

    def responses(self, years: Array, gradients: Array) -> Array:
        """(draw, measure, year ahead, innovation), at the last `states`, for measures of those
        `years` that have those `gradients` by (draw, measure, series)."""
        assert self.passing is not None
        k, lags, at = self.normal.shape[-1], self.recursion.lags, years - self.ahead[0]
        found = np.zeros((*gradients.shape[:2], at.max() + 1, k + 1))
        found[:, np.arange(len(at)), at, k] = np.vecdot(gradients, self.passing[:, at])
        slopes, sizes = self._by_level()
        # By the chain rule, backwards: the gradients in the states of the last `lags` years.
        carried = np.zeros((*gradients.shape[:2], lags * k))
        for year in reversed(range(at.max() + 1)):
            own = carried[..., -k:].copy()
            own[:, at == year, : self.used] += gradients[:, at == year]
            shocks = own * (sizes[:, year, None] * self.settled[:, year])[:, None]
            found[:, :, year, :k] = shocks @ self.factor * self.size[:, year, None]
            earlier = own @ self.recursion.weights
            if slopes is not None:
                earlier[..., k:] += own @ slopes[:, year + 1]
                earlier[..., :k] -= own @ self.recursion.phi @ slopes[:, year]
            earlier[..., k:] += carried[..., :-k]
            carried = earlier
        return found

    def _by_level(self) -> tuple[Array | None, Array]:
        """The slopes of the drifts in the states from two years before the first ahead, by (draw,
        year, drift, state), and each year's factor on the shocks."""
        if not (effects := self.by_level):
            return None, np.ones((1, len(self.ahead)))
        levels = np.concatenate([self.history[:, -2:], self.lasting[:, :-1]], axis=1)
        if self.component.settings.coupling.irreversible:
            levels[:, 1:] = np.minimum.accumulate(levels[:, 1:], axis=1)
        read, width = levels @ effects.pick, effects.high - effects.low
        steep = ((read > effects.low) & (read < effects.high)) / width
        rise = np.broadcast_to(effects.rise, (len(levels), *effects.rise.shape[-2:]))
        slopes = (rise[:, None, :, :-1] * steep[..., None]).mT @ effects.pick.T
        log_size = np.clip((read - effects.low) / width, 0, 1) @ rise[..., -1:] + effects.base[-1]
        return slopes, np.exp(log_size[:, 1:, 0])
