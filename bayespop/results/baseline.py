"""The headline figures of the run from which a what-if was made."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

STATISTICS = ("median", "lower_80", "upper_80", "lower_95", "upper_95")


def with_baseline(
    dataset: xr.Dataset, earlier: xr.Dataset, summary: Callable[[], pd.DataFrame]
) -> xr.Dataset:
    """`summary` gives that of the `earlier` run. A what-if that is only forecast again, under the
    name that it had, keeps its own baseline."""
    if not (name := dataset.attrs.get("what_if")):
        return dataset
    if name != earlier.attrs.get("what_if"):
        table = summary().set_index(["indicator", "year"])[list(STATISTICS)]
        cells = table.rename_axis(index=["headline", "year"], columns="statistic").stack()
        found = xr.DataArray.from_series(cells).sel(statistic=list(STATISTICS))
        about = {"units": "1", "long_name": earlier.attrs.get("what_if") or "the baseline"}
    elif "baseline" in earlier:
        found, about = earlier["baseline"].compute(), earlier["baseline"].attrs
    else:
        return dataset
    return dataset.assign(baseline=found.reindex(year=dataset["year"]).assign_attrs(about))
