"""One model to fit, and how its draws become an ArviZ tree."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.inference.compiling import Density


@dataclass(frozen=True)
class Problem:
    name: str
    model: Callable[[], Any]
    """Gives the `pm.Model`."""
    density: Density
    coords: Mapping[str, Any]
    groups: Callable[[xr.Dataset], dict[str, xr.Dataset]]
    """From the draws of the stored variables to the groups of the fit."""
    seed: int
    directions: int = 96
    """The most that the Laplace metric corrects. Each costs time at every step."""

    def posterior(self, variables: Mapping[str, Array], chains: int) -> xr.Dataset:
        """`variables` have their chains end to end."""
        arrays = {}
        for name, values in variables.items():
            given = self.density.dims[name] or [None] * (values.ndim - 1)
            dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(given)]
            arrays[name] = (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
        posterior = xr.Dataset(arrays)
        labels = {dim: self.coords.get(str(dim), range(n)) for dim, n in posterior.sizes.items()}
        return posterior.assign_coords({dim: np.array(own) for dim, own in labels.items()})
