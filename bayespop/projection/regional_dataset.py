"""The variables of a forecast by region or group, and the digits in which they are kept."""

from math import prod
from pathlib import Path

import numpy as np
import xarray as xr

from bayespop.chunks import chunks
from bayespop.demography.grid import Array
from bayespop.projection.dataset import ENCODINGS, MOST_IN_MEMORY
from bayespop.projection.packed import Packed

PREFIX = "regional_"
_RATES = ("tfr", "e0", "relative_mortality")
_DIMS = ("draw", "year", "region", "sex", "age")
_ABOUT = {
    "relative_mortality": ("1", "death rates over the nation's, at every age"),
    "international_migration": ("persons", "net migration across the nation's border"),
    "transitions": ("persons", "net gain from the other groups during the year"),
    "cohort_transitions": ("persons", "net gain from the other groups, by the age reached"),
}


class RegionalArrays:
    """Filled a few draws at a time. Whole people are kept as integers, which pack far better."""

    def __init__(self, nation: xr.Dataset, whole: bool, scratch: Path | None) -> None:
        self.nation, self.scratch, self.arrays = nation, scratch, dict[str, Packed]()
        self.most = _most_if_whole(nation) if whole else None

    def put(self, draws: slice, found: dict[str, Array]) -> None:
        for name, values in found.items():
            if name not in self.arrays:
                shape, stored = (self.nation.sizes["draw"], *values.shape[1:]), self._stored(name)
                spilled = stored.itemsize * prod(shape) > MOST_IN_MEMORY
                dtype = np.float32 if name in _RATES[1:] else float
                self.arrays[name] = Packed(shape, dtype, stored, spilled, self.scratch)
            self.arrays[name][draws] = values if self._stored(name).kind == "f" else values.round()

    def variables(self) -> dict[str, xr.Variable]:
        found: dict[str, xr.Variable] = {}
        for name, array in self.arrays.items():
            dims = [dim for dim in _DIMS if dim != "year" or name != "last_population"]
            if name in _ABOUT:
                about = dict(zip(("units", "long_name"), _ABOUT[name], strict=True))
            else:
                about = self.nation["population" if name == "total" else name].attrs
            encoding = ENCODINGS["population"] | {"dtype": self._stored(name)}
            if array.dtype == encoding["dtype"]:
                del encoding["scale_factor"]
            elif encoding["dtype"].kind != "f":
                encoding["_FillValue"] = np.iinfo(encoding["dtype"]).max
            found[PREFIX + name] = xr.Variable(
                dims[: array.ndim], array.for_xarray(), about, encoding
            )
        return found

    def _stored(self, name: str) -> np.dtype:
        is_population = name.endswith("population")
        if name in _RATES or (self.most is None and is_population):
            return np.dtype(np.float32)
        if self.most is None:
            return np.dtype(float)
        return np.min_scalar_type(self.most + 1) if is_population else np.dtype(np.int32)


def _most_if_whole(nation: xr.Dataset) -> int | None:
    """The nation's largest cell, if all its figures are whole and fit in 32 bits."""
    most = 0.0
    for at in chunks(nation.sizes["draw"]):
        for name in ("population", "last_population", "births", "cohort_deaths"):
            values = np.asarray(nation[name].variable[at])
            is_vast = name == "population" and values.sum(axis=(2, 3)).max() > 2**31 - 2
            if is_vast or (values % 1).any():
                return None
            most = max(most, values.max() if name.endswith("population") else 0)
    return int(most)
