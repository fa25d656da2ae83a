"""Between labelled posteriors and plain arrays whose first axis is the posterior sample."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.model.priors import Dims


def samples(posterior: Any, names: Iterable[str]) -> dict[str, Array]:
    """Each variable of a dataset or a group, with its chains laid end to end."""
    arrays = {name: np.asarray(posterior[name], float) for name in names}
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in arrays.items()}


def with_variables(posterior: xr.Dataset, new: Mapping[str, tuple[Dims, Array]]) -> xr.Dataset:
    """The inverse of `samples`: adds arrays, each given with the names of its later axes."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    return posterior.assign(
        {
            name: (("chain", "draw", *dims), array.reshape(shape + array.shape[1:]))
            for name, (dims, array) in new.items()
        }
    )


def element_names(array: xr.DataArray | xr.DataTree) -> list[str]:
    """A name such as "phi[tfr, variance]" for each number in one draw, in the array's order."""
    labels = [array[str(dim)].to_numpy().astype(str) for dim in list(array.dims)[2:]]
    return [f"{array.name}[{', '.join(at)}]" if at else str(array.name) for at in product(*labels)]
