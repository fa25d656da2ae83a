"""Transitory shocks, such as influenza or a pandemic: they move one year and leave the trend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from bayespop.demography.grid import Array, Tensor
from bayespop.model.settings import Transitory, TransitoryMortality

NAME, DIM = "passing", "passing_series"
"""Their names in a stored fit."""


@dataclass(frozen=True)
class TransitoryShocks:
    """Student's t, independent between years, added to some columns of the path."""

    settings: Transitory | TransitoryMortality
    names: list[str]
    size: Array
    place: Array
    """(shock, column of the path)."""
    period: Array
    """Of each fitted year. A period of several has one shock: the mean of theirs."""
    idle: Array | tuple = ()
    """Years that have a crisis's shocks instead. The data could not tell the two apart."""

    @classmethod
    def of(
        cls,
        settings: Transitory | TransitoryMortality,
        sizes: Mapping[str, float],
        columns: Sequence[str],
        period: Array,
    ) -> "TransitoryShocks | None":
        names = [name for name in columns if sizes.get(name)]
        place = np.eye(len(columns))[[columns.index(name) for name in names]]
        return (
            cls(settings, names, np.array([sizes[n] for n in names]), place, period)
            if names
            else None
        )

    @cached_property
    def in_years(self) -> Array:
        """(year, period)."""
        return (self.period[:, None] == np.unique(self.period)).astype(float)

    @property
    def acting(self) -> Array:
        return self.in_years * ~np.isin(self.period, self.idle)[:, None]

    @property
    def dims(self) -> tuple[str, str]:
        return "year" if np.diff(self.period).all() else "period", DIM

    @property
    def past_size(self) -> Array:
        return self.size / np.sqrt(self.in_years.sum(axis=0))[:, None]

    def shift(self, past: Tensor) -> Tensor:
        """What they add to the fitted path."""
        is_plain = self.dims[0] == "year" and not len(self.idle)
        return (past if is_plain else self.acting @ past) @ self.place

    def future(self, normal: Array) -> Array:
        """What they add to the path, from standard normal numbers by (..., shock)."""
        limits = self.settings.limits or (-np.inf, np.inf)
        return np.clip(self.in_scales(normal), *limits) * self.size @ self.place

    def in_scales(self, normal: Array) -> Array:
        grid = np.linspace(-8, 8, 1601)
        quantiles = scipy.special.stdtrit(self.settings.degrees, scipy.special.ndtr(-np.abs(grid)))
        return np.interp(normal, grid, -np.sign(grid) * quantiles)
