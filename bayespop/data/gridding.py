"""From a tidy table to an array over years, sexes and single ages."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.age_groups import STANDARDS, in_single_ages, smoothed
from bayespop.demography.grid import SEXES, Array


def on_grid(table: pd.DataFrame, column: str) -> xr.DataArray:
    """A column over any regions, both sexes, and every year and age of its span, or else NaN."""
    keys = [key for key in ("region", "year", "sex", "age") if key in table]

    def span(key: str) -> Sequence | Array:
        if key in ("year", "age"):
            return np.arange(table[key].min(), table[key].max() + 1)
        return list(SEXES if key == "sex" else table[key].unique())

    full = {key: span(key) for key in keys}
    values = np.full([len(labels) for labels in full.values()], np.nan)
    places = tuple(pd.Index(full[key]).get_indexer(table[key]) for key in keys)
    values[places] = table[column]
    return xr.DataArray(values, coords=full, dims=keys)


def fold(values: xr.DataArray, first: int, last: int) -> xr.DataArray:
    """Ages `first` to `last`, with the younger added to the first and the older to the last."""
    folded = values.reindex(age=np.arange(first, last + 1)).copy()
    for age, ages in ((first, slice(None, first)), (last, slice(last, None))):
        folded.loc[{"age": age}] = values.sel(age=ages).sum("age", min_count=1)
    return folded


def by_age(
    table: pd.DataFrame, column: str, standard: str, guide: xr.DataArray | None = None
) -> xr.DataArray:
    """`on_grid`, with age groups spread smoothly along the `guide`, or else a standard curve."""
    values = on_grid(in_single_ages(table), column)
    if "last_age" not in table:
        return values
    curve = np.broadcast_to(STANDARDS[standard][values["age"]], values.shape)
    if guide is not None:
        curve = np.where(guide.notnull().all("age").to_numpy()[..., None], guide, curve)
    return values.copy(data=smoothed(values.to_numpy(), first_ages(table), curve))


def first_ages(table: pd.DataFrame) -> Array:
    """The first age of each cell's group, on the grid of `on_grid`."""
    first = on_grid(in_single_ages(table), "group")
    return first.fillna(first["age"]).to_numpy().astype(int)
