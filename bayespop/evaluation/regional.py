"""Whether the regions' hierarchy fits their past, and where their intervals come from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.model.regions.hierarchy import RegionalHierarchy
from bayespop.results.statistics import normal_reach


def check_regions(hierarchy: RegionalHierarchy, fit: xr.DataTree) -> pd.DataFrame:
    """By component with data: how each departure agrees with its forecast a year before."""
    coords = hierarchy.coords | {"year": hierarchy.years}
    errors = xr.DataArray(hierarchy.surprises(fit["posterior"]), coords).to_series().dropna()
    rows = {}
    for name, own in errors.groupby("component", sort=False):
        _, region, year = worst = own.abs().idxmax()
        rows[name] = {
            "coverage_95": (own.abs() < normal_reach(95)).mean(),
            "dispersion": (own**2).mean(),
            "region": region,
            "year": year,
            "sds": own[worst],
        }
    return pd.DataFrame.from_dict(rows, "index")


def regional_widths(
    posterior: xr.DataArray, plug_in: xr.DataArray, levels: Sequence[float]
) -> pd.DataFrame:
    """From the regions' totals by (draw, year, region) in the two forecasts."""
    nation = posterior.sum("region")
    share = posterior / nation
    arms = {
        "posterior": posterior,
        "plug-in": plug_in,
        "nation alone": nation * share.median("draw"),
        "division alone": share * nation.median("draw"),
    }
    tables: dict[tuple[float, str], pd.DataFrame] = {}
    for level in levels:
        for arm, totals in arms.items():
            low, median, high = totals.quantile(0.5 + np.array([-1, 0, 1]) * level / 200, "draw")
            parts = {"median": median, "lower": low, "upper": high, "width": high - low}
            table = pd.DataFrame({name: part.to_series() for name, part in parts.items()})
            full = tables.get((level, "posterior"), table)["width"]
            tables[level, arm] = table.assign(ratio=table["width"] / full.where(full > 0))
    return pd.concat(tables, names=["level", "arm"]).reset_index()
