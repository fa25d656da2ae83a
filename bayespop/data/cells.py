"""The map from the model's cells, single ages and years, to the coarser observed cells."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayespop.data.periods import is_middle
from bayespop.demography.grid import Array, Tensor


class CellMap(NamedTuple):
    """One model cell near the middle of each observed cell stands for it, and holds its count.

    Both arrays have the shape of the model's cells, with years first.
    """

    place: Tensor
    """The flat index of the cell that stands for this one."""
    share: Tensor
    """This cell's share of the exposure of the observed cell."""

    @classmethod
    def of(cls, exposure: Array, group: Array | None, period: Array | None) -> "CellMap | None":
        """`group` and `period` are the first age and the first year of each observed cell."""
        if group is None and period is None:
            return None
        if group is None:
            group = np.broadcast_to(np.arange(exposure.shape[-1]), exposure.shape)
        opens = (np.diff(group, prepend=-1) != 0).ravel()
        starts, member = np.flatnonzero(opens), opens.cumsum() - 1
        widths = np.diff(starts, append=group.size)
        place = (starts + (np.minimum(widths, 9) - 1) // 2)[member]
        if period is not None:
            middle = np.flatnonzero(is_middle(period))[np.unique(period, return_inverse=True)[1]]
            place = place.reshape(len(period), -1)[middle].ravel()
        weight = exposure.ravel() + 1e-9
        share = weight / np.bincount(place, weight)[place]
        return cls(place.reshape(group.shape), share.reshape(group.shape))

    @property
    def rows(self) -> Array:
        """For each year, the one that stands for its period."""
        return self.place.reshape(len(self.place), -1)[:, 0] // self.place[0].size

    def totals(self, values: Array) -> Array:
        """Each observed cell's sum in the cell that stands for it. Leading axes are kept."""
        size = self.place.size
        places = self.place.ravel() + size * np.arange(values.size // size)[:, None]
        return np.bincount(places.ravel(), values.ravel(), values.size).reshape(values.shape)

    def means(self, rates: Tensor, xp: ModuleType = np) -> Tensor:
        """Each observed cell's mean rate, weighted by exposure, in all of its model cells."""
        parts = rates * self.share
        if xp is np:
            leading = rates.shape[: rates.ndim - self.place.ndim]
            return self.totals(parts).reshape(*leading, -1)[..., self.place]
        return xp.zeros_like(parts.ravel())[self.place.ravel()].inc(parts.ravel())[self.place]
