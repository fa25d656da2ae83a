"""From the latent path and the constants to death rates."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import scipy
from scipy.linalg import null_space

from bayespop.demography.curves import death_rate_from_odds, heligman_pollard
from bayespop.demography.grid import AGES, OPEN_AGE, Array, Tensor
from bayespop.model.priors import Prior, Values
from bayespop.model.settings import Mortality, Normal, Series, Spline

PARAMETERS = "ABCDEFGH"
_PARTS = ("both", "ratio")
_RATIO_SHARE = np.array([[-0.5], [0.5]])

CURVE_AGES = np.append(AGES[:-1], OPEN_AGE + 1.5)
"""The open group is read at the mean completed age of centenarians in low-mortality countries."""


def spline_basis(settings: Spline, deaths: Array) -> Array:
    """(age, function): cubic B-splines that rise from zero at `first_age`.

    They are combined so that none changes the level or the slope of the log odds, on average
    over the `deaths` by age. Those two directions are left to G and H.
    """
    inner = np.linspace(settings.first_age, OPEN_AGE, settings.knots)
    knots = np.pad(inner, 3, mode="edge")
    splines = scipy.interpolate.BSpline.design_matrix(
        np.maximum(AGES, settings.first_age), knots, 3
    ).toarray()[:, 2:]
    weight = (deaths + 1) / (deaths + 1).sum()
    return splines @ null_space((np.stack([AGES**0, AGES]) * weight) @ splines)


@dataclass(frozen=True)
class MortalityCurve:
    """Heligman-Pollard odds, times the exponential of a spline in age with a linear trend.

    Every quantity comes in pairs: the mean of the sexes' logarithms, and men's less women's. The
    path holds those that move; the constants hold the others, and then the spline's coefficients.
    """

    settings: Mortality

    @property
    def series(self) -> dict[str, Series]:
        return self._parts(moving=True)

    @property
    def constants(self) -> tuple[list[str], Prior]:
        """The names and the prior of the constants."""
        priors: dict[str, Any] = {name: one.level for name, one in self._parts(False).items()}
        spline = self.settings.spline
        for kind, sd in (("level", spline.level_sd), ("trend", spline.trend_sd)):
            for part in _PARTS:
                for i in range(spline.knots - 2):
                    priors[f"spline {kind} {part} {i + 1}"] = Normal(mean=0.0, sd=sd)
        return list(priors), Prior.of(list(priors.values()), "constant")

    def parameters(self, values: Values, xp: ModuleType = np) -> dict[str, Tensor]:
        """A to H, each of shape (..., year or 1, sex, 1)."""
        logs = {name: values["states"][..., i] for i, name in enumerate(self.series)}
        logs |= {n: values["constants"][..., None, i] for i, n in enumerate(self._parts(False))}
        both, ratio = (
            {p: logs[f"{p} {part}"][..., None, None] for p in PARAMETERS} for part in _PARTS
        )
        return {name: xp.exp(both[name] + ratio[name] * _RATIO_SHARE) for name in PARAMETERS}

    def rates(self, values: Values, xp: ModuleType = np, dtype: str = "float64") -> Tensor:
        """(..., year, sex, age), from `states`, `constants`, `spline_basis` and `decades`."""
        ages, decades, level, trend = (
            part.astype(dtype) for part in (CURVE_AGES, values["decades"], *self.spline(values))
        )
        parameters = {name: v.astype(dtype) for name, v in self.parameters(values, xp).items()}
        odds = heligman_pollard(ages, **parameters, xp=xp)
        return death_rate_from_odds(odds * xp.exp(level + trend * decades[:, None, None]))

    def spline(self, values: Values) -> tuple[Tensor, Tensor]:
        """What it adds to the log odds, and its trend in a decade, each (..., 1, sex, age)."""
        n, first = self.settings.spline.knots - 2, len(self._parts(moving=False))
        both, ratio, both_trend, ratio_trend = (
            (values["constants"][..., None, at : at + n] @ values["spline_basis"].T)[..., None, :]
            for at in range(first, first + 4 * n, n)
        )
        return both + ratio * _RATIO_SHARE, both_trend + ratio_trend * _RATIO_SHARE

    def decades(self, years: Array, fitted_years: Array) -> Array:
        """The spline's clock. Past the data it slows down: its trend was only fitted in sample."""
        last, damping = fitted_years[-1], self.settings.spline.trend_damping
        ahead = damping * (1 - damping ** np.maximum(years - last, 0)) / (1 - damping)
        return (np.minimum(years, last) + ahead - fitted_years.mean()) / 10

    def _parts(self, moving: bool) -> dict[str, Series]:
        section = self.settings
        return {
            f"{name} {part}": getattr(getattr(section, name), part)
            for name in PARAMETERS
            for part in _PARTS
            if moving
            == (name in section.moving and (part == "both" or name not in section.constant_ratios))
        }
