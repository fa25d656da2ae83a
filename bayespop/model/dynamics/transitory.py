"""Transitory shocks, such as influenza or a pandemic: they move one year and leave the trend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array
from bayespop.model.settings import Transitory

NAME, DIM = "passing", "passing_series"
"""Their names in a stored fit."""


@dataclass(frozen=True)
class TransitoryShocks:
    """Student's t, independent between years, added to some columns of the path."""

    settings: Transitory
    names: list[str]
    size: Array
    place: Array
    """(shock, column of the path)."""

    @classmethod
    def of(
        cls, settings: Transitory, sizes: Mapping[str, float], columns: Sequence[str]
    ) -> "TransitoryShocks | None":
        names = [name for name in columns if sizes.get(name)]
        place = np.eye(len(columns))[[columns.index(name) for name in names]]
        return cls(settings, names, np.array([sizes[n] for n in names]), place) if names else None

    def draw(self, rng: np.random.Generator, years: int, draws: int) -> Array:
        """Future shocks by (draw, year, shock)."""
        standard = rng.standard_t(self.settings.degrees, (years, draws, len(self.names)))
        return np.clip(standard, *self.settings.limits).swapaxes(0, 1) * self.size
