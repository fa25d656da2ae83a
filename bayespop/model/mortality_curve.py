"""From the latent path and the constants to death rates."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import scipy
from scipy.linalg import null_space

from bayespop.demography.curves import CURVE_AGES, death_rate_from_odds, heligman_pollard
from bayespop.demography.grid import AGES, OPEN_AGE, Array, Tensor
from bayespop.demography.lives import EVERYONE, Lives
from bayespop.model.priors import Prior, Values
from bayespop.model.settings import Mortality, Normal, Series, Spline

_INFORMED_BELOW = {"ABC": 15, "DEF": 40, "GH": OPEN_AGE + 1}
"""Data that start at this age or later say next to nothing of childhood, or of the hump."""
_PARTS = ("both", "ratio")
_RATIO_SHARE = np.array([[-0.5], [0.5]])


def spline_basis(settings: Spline, deaths: Array) -> Array:
    """(age, function): cubic B-splines that rise from zero at `first_age`.

    They are combined so that none changes the level or the slope of the log odds, on average
    over the `deaths` by age, up to the open one. Those two directions are left to G and H.
    """
    ages = AGES[-len(deaths) :]
    inner = np.linspace(settings.first_age, OPEN_AGE, settings.knots)
    knots = np.pad(inner, 3, mode="edge")
    splines = scipy.interpolate.BSpline.design_matrix(
        np.maximum(ages, settings.first_age), knots, 3
    ).toarray()[:, 2:]
    weight = (deaths + 1) / (deaths + 1).sum()
    return splines @ null_space((np.stack([ages**0, ages]) * weight) @ splines)


def _by_sex(both: Tensor, ratio: Tensor = None) -> Tensor:
    return both if ratio is None else both + ratio * _RATIO_SHARE


@dataclass(frozen=True)
class MortalityCurve:
    """Heligman-Pollard odds, times the exponential of a spline in age with a linear trend.

    Every quantity comes in pairs: the mean of the sexes' logarithms, and men's less women's. The
    path holds those that move; the constants hold the others, and then the spline's coefficients.
    A single sex has the first of each pair alone, as its own.
    """

    settings: Mortality
    lives: Lives = EVERYONE

    @property
    def letters(self) -> str:
        """The parameters of the terms that the ages can inform."""
        return "".join(term for term, age in _INFORMED_BELOW.items() if self.lives.first_age < age)

    @property
    def _pair(self) -> tuple[str, ...]:
        return _PARTS[: len(self.lives.sexes)]

    @property
    def series(self) -> dict[str, Series]:
        return self._parts(moving=True)

    @property
    def constants(self) -> tuple[list[str], Prior]:
        """The names and the prior of the constants."""
        priors: dict[str, Any] = {name: one.level for name, one in self._parts(False).items()}
        spline = self.settings.spline
        for kind, sd in (("level", spline.level_sd), ("trend", spline.trend_sd)):
            for part in self._pair:
                for i in range(spline.knots - 2):
                    priors[f"spline {kind} {part} {i + 1}"] = Normal(mean=0.0, sd=sd)
        return list(priors), Prior.of(list(priors.values()), "constant")

    def parameters(self, values: Values, xp: ModuleType = np) -> dict[str, Tensor]:
        """A to H, each of shape (..., year or 1, sex, 1)."""
        logs = {name: values["states"][..., i] for i, name in enumerate(self.series)}
        logs |= {n: values["constants"][..., None, i] for i, n in enumerate(self._parts(False))}
        return {
            name: xp.exp(_by_sex(*(logs[f"{name} {part}"][..., None, None] for part in self._pair)))
            for name in self.letters
        }

    def rates(self, values: Values, xp: ModuleType = np, dtype: str = "float64") -> Tensor:
        """(..., year, sex, age), from `states`, `constants`, `spline_basis` and `decades`."""
        ages = CURVE_AGES[self.lives.first_age :]
        ages, decades, level, trend = (
            part.astype(dtype) for part in (ages, values["decades"], *self.spline(values))
        )
        parameters = {name: v.astype(dtype) for name, v in self.parameters(values, xp).items()}
        odds = heligman_pollard(ages, **parameters, xp=xp)
        return death_rate_from_odds(odds * xp.exp(level + trend * decades[:, None, None]))

    def spline(self, values: Values) -> tuple[Tensor, Tensor]:
        """What it adds to the log odds, and its trend in a decade, each (..., 1, sex, age)."""
        n, first = self.settings.spline.knots - 2, len(self._parts(moving=False))
        sexes = len(self._pair)
        parts = [
            (values["constants"][..., None, at : at + n] @ values["spline_basis"].T)[..., None, :]
            for at in range(first, first + 2 * sexes * n, n)
        ]
        return _by_sex(*parts[:sexes]), _by_sex(*parts[sexes:])

    def decades(self, years: Array, fitted_years: Array) -> Array:
        """The spline's clock. Past the data it slows down: its trend was only fitted in sample."""
        last, damping = fitted_years[-1], self.settings.spline.trend_damping
        ahead = damping * (1 - damping ** np.maximum(years - last, 0)) / (1 - damping)
        return (np.minimum(years, last) + ahead - fitted_years.mean()) / 10

    def _parts(self, moving: bool) -> dict[str, Series]:
        section = self.settings
        return {
            f"{name} {part}": getattr(getattr(section, name), part)
            for name in self.letters
            for part in self._pair
            if moving
            == (name in section.moving and (part == "both" or name not in section.constant_ratios))
        }
