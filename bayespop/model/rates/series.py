"""A level with a damped trend in each cell, seen through noise: its filter and its simulation.

    trend(t) = phi trend(t - 1) + sqrt(1 - phi^2) trend_sd z1(t)
    shock(t) = momentum shock(t - 1) + sqrt(1 - momentum^2) shock_sd z2(t)
    level(t) = level(t - 1) + trend(t) + shock(t) + cell_sd z3(t)
    value(t) = level(t) + noise_sd z4(t)

Over the cells, z1 and z2 have the correlations `kernel`, and z3 and z4 none. Each cell has its
own factor on the first three, and another on the noise. States are the level, trend and shock.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayespop.demography.grid import Array
from bayespop.model.priors import Values

SIZES = ("shock_sd", "cell_sd", "trend_sd", "noise_sd")
_UNKNOWN = 100.0
"""The variance of a level about which nothing is known."""
_LONG = 5
"""Changes over so many observations show the size of a cell's lasting moves."""

type Normals = Callable[[str, Array], Array]
"""From a purpose and years to standard normal numbers by (draw, year, unit, cell)."""


@dataclass(frozen=True, eq=False)
class Series:
    values: Array
    """(unit, year, cell), and NaN where unobserved."""
    years: Array
    usual_noise: Array
    """Like `values`: the relative size of the noise that a sample or a count would have."""
    usual_scale: Array
    """(cell,): what is expected of `scale`."""
    momentum: float
    kernel: Array
    ages: Array
    """(cell,): the middle age."""
    breaks: Array
    """(year,): whether the level starts anew."""
    is_centred: bool = False
    """Whether the first levels are drawn around zero, with `level_sd`, or else unknown."""

    @cached_property
    def root(self) -> Array:
        return np.linalg.cholesky(self.kernel)

    @cached_property
    def scale(self) -> Array:
        """(unit, cell): the factor on the lasting shocks."""
        lag = int(np.clip(np.isfinite(self.values).any(axis=(0, 2)).sum() // 2, 1, _LONG))
        return self.usual_scale * _relative_sizes(self._changes(lag) / self.usual_scale, lag / 2)

    @cached_property
    def noise(self) -> Array:
        """(unit, year, cell): the factor on the noise."""
        seen = np.isfinite(self.values).any(axis=(0, 2))
        bends = np.diff(self._changes(1), axis=1) / self.usual_noise[:, seen][:, 1:-1]
        return self.usual_noise * _relative_sizes(bends, 1.5)[:, None]

    def gains(self, sizes: Values) -> Iterator[Array]:
        """Each year's Kalman gain by (unit, state and cell, cell), for one set of `sizes`."""
        n, eye = len(self.kernel), np.eye(len(self.kernel))
        carried, new, states = self._system(sizes)
        first = sizes["level_sd"] ** 2 * self.first_levels if self.is_centred else _UNKNOWN * eye
        states[:, :n, :n] = first
        for t in range(len(self.years)):
            if t:
                for _ in range(2):
                    rows = carried @ states.reshape(len(states), 3, -1)
                    states = rows.reshape(states.shape).mT
                states = states + new
                states[:, :n, :n] += _UNKNOWN * eye * self.breaks[t]
            seen = np.isfinite(self.values[:, t])
            shared = states[:, :, :n] * seen[:, None]
            noise = np.where(seen, (sizes["noise_sd"] * self.noise[:, t]) ** 2, 1)[:, None] * eye
            gain = np.linalg.solve(shared[:, :n] * seen[..., None] + noise, shared.mT).mT
            states = states - gain @ shared.mT
            yield gain

    def future_covariances(self, sizes: Values, pull: Array, sums: Array) -> Array:
        """Of the first unit's coming values with some weighted sums of them, given its states.

        Both these and the weights in `sums` are by (year after the last, cell, sum). `pull` is the
        levels' yearly change for each unit of level.
        """
        n, (carried, new, _) = len(self.kernel), self._system(sizes)
        transition = np.kron(carried, np.eye(n))
        transition[:n, :n] += pull
        found = np.pad(sums, ((0, 0), (0, 2 * n), (0, 0)))
        for t in reversed(range(len(sums) - 1)):
            found[t] += transition.T @ found[t + 1]
        found = new[0] @ found
        for t in range(1, len(sums)):
            found[t] += transition @ found[t - 1]
        return found[:, :n] + (sizes["noise_sd"] * self.noise[0, -1, :, None]) ** 2 * sums

    def _system(self, sizes: Values) -> tuple[Array, Array, Array]:
        """The three states' transition, and by unit the covariances of their yearly innovations
        and of their first values, with the levels at zero."""
        scales = self.scale[:, :, None] * self.scale[:, None]
        squares = np.array([0, sizes["trend_sd"], sizes["shock_sd"]]) ** 2
        carried = np.array([1, sizes["phi"], self.momentum])
        into_level = np.array([[1, 1, 1], [0, 1, 0], [0, 0, 1]])
        new = np.kron(into_level * squares * (1 - carried**2) @ into_level.T, self.kernel * scales)
        new += np.kron(np.diag([sizes["cell_sd"] ** 2, 0, 0]), np.eye(len(self.kernel)) * scales)
        return into_level * carried, new, np.kron(np.diag(squares), self.kernel * scales)

    @property
    def first_levels(self) -> Array:
        """Their correlations: half of the variance is shared among ages, and half is not."""
        return (self.kernel + np.eye(len(self.kernel))) / 2

    def last_states(
        self, sizes: Values, centre: Values, gains: list[Array], normals: Normals
    ) -> Array:
        """(state, draw, unit, cell), given the values.

        A history is simulated with each draw's `sizes`, and moved by the filtered estimate from
        what the values differ from it (Durbin and Koopman 2002). The filter is that of `centre`.
        """
        states = normals("first", np.arange(3)).swapaxes(0, 1).copy()
        states[0] = states[0] @ np.linalg.cholesky(self.first_levels).T
        states[0] *= _each(sizes["level_sd"]) if self.is_centred else 0
        for i, name in enumerate(("trend_sd", "shock_sd"), start=1):
            states[i] = _each(sizes[name]) * self.scale * self._shared(states[i])
        moved = np.zeros_like(states)
        for t, gain in enumerate(gains):
            year = self.years[t : t + 1]
            if t:
                states = self.step(states, sizes, partial(in_year, normals, year))
                moved[1] *= centre["phi"]
                moved[2] *= self.momentum
                moved[0] += moved[1] + moved[2]
            if np.isfinite(self.values[:, t]).any():
                noise = _each(sizes["noise_sd"]) * self.noise[:, t] * normals("noise", year)[:, 0]
                miss = np.nan_to_num(self.values[:, t]) - states[0] - noise - moved[0]
                update = (miss.swapaxes(0, 1) @ gain.mT).reshape(len(gain), len(miss), 3, -1)
                moved += update.transpose(2, 1, 0, 3)
        return states + moved

    def step(self, states: Array, sizes: Values, normals: Callable[[str], Array]) -> Array:
        after = np.empty_like(states)
        for i, (name, phi) in enumerate((("trend", sizes["phi"]), ("shock", self.momentum)), 1):
            size = _each(np.sqrt(1 - phi**2) * sizes[f"{name}_sd"]) * self.scale
            after[i] = _each(phi) * states[i] + size * self._shared(normals(name))
        own = _each(sizes["cell_sd"]) * self.scale * normals("cell")
        after[0] = states[0] + after[1] + after[2] + own
        return after

    def _shared(self, normals: Array) -> Array:
        return (normals.reshape(-1, len(self.kernel)) @ self.root.T).reshape(normals.shape)

    def _changes(self, lag: int) -> Array:
        """Between the years that have values, and NaN across a break."""
        seen = np.isfinite(self.values).any(axis=(0, 2))
        values, spell = self.values[:, seen], self.breaks.cumsum()[seen, None]
        return np.where(spell[lag:] == spell[:-lag], values[:, lag:] - values[:, :-lag], np.nan)


def in_year(normals: Normals, year: Array, purpose: str) -> Array:
    return normals(purpose, year)[:, 0]


def _each(size: Array | float) -> Array:
    return np.reshape(size, (-1, 1, 1))


def _relative_sizes(changes: Array, overlap: float) -> Array:
    """(unit, cell): a unit's factor times a cell's, each with a geometric mean of 1.

    Their logarithms are drawn towards zero by as much of their variance as chance explains (James
    and Stein 1961). That of the log of a mean of n absolute normal numbers is about 0.6 / n, and
    `overlap` changes count as one.
    """
    counts, logs = np.isfinite(changes).sum(axis=1), np.zeros(changes.shape[::2])
    means = np.nansum(np.abs(changes), axis=1) / np.maximum(counts, 1)
    if not (known := means > 1e-9).any():
        return logs + 1
    own = np.log(means, where=known, out=logs.copy())
    own = (own - own[known].mean()) * known
    for axis in (0, 1):
        count = (counts * known).sum(axis, keepdims=True)
        mean = own.sum(axis, keepdims=True) / np.maximum(known.sum(axis, keepdims=True), 1)
        chance = 0.6 * overlap / np.maximum(count, 1e-9)
        real = max((mean**2 - chance)[count > 0].mean(), 0)
        logs += mean * real / (real + chance)
    return np.exp(logs)
