"""Passing shocks, such as influenza or a pandemic: they move one year and leave the trend alone."""

from dataclasses import dataclass

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.model.latent.series import TimeSeries
from bayespop.model.settings import Mortality, Passing

DIMS = ("year", "passing_series")


@dataclass(frozen=True)
class PassingShocks:
    """Student's t, independent between years, added to some columns of the path."""

    settings: Passing
    names: list[str]
    size: Array
    place: Array
    """(shock, column of the path)."""

    @classmethod
    def of(cls, settings: Mortality, series: TimeSeries) -> "PassingShocks | None":
        if not settings.passing:
            return None
        columns = series.coords[series.path_dim]
        sizes = {f"{name} both": size for name, size in settings.passing.size.items()}
        names = [name for name in columns if sizes.get(name)]
        place = np.eye(len(columns))[[columns.index(name) for name in names]]
        size = np.array([sizes[name] for name in names])
        return cls(settings.passing, names, size, place) if names else None

    def declare(self) -> Tensor:
        """Add `passing` to the PyMC model, and give what it adds to the path."""
        import pymc as pm

        from bayespop.model.latent.transforms import Standardised

        model = pm.modelcontext(None)
        model.add_coord(DIMS[1], self.names)
        size = np.tile(self.size, (len(model.coords["year"]), 1))
        shocks = pm.StudentT(
            "passing",
            nu=self.settings.degrees,
            mu=0 * size,
            sigma=size,
            dims=DIMS,
            shape=size.shape,
            default_transform=Standardised(),
        )
        return shocks @ self.place

    def draw(self, rng: np.random.Generator, years: int, draws: int) -> Array:
        """Future shocks by (draw, year, shock)."""
        standard = rng.standard_t(self.settings.degrees, (years, draws, len(self.names)))
        return np.clip(standard, *self.settings.limits).swapaxes(0, 1) * self.size
