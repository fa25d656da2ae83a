"""Countries together beside the same countries taken as independent: widths, and scores."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.areas import Areas
from bayespop.evaluation.backtest.scores import scores

ARMS = ("together", "independent")
WHOLE = "all"
_PERIOD = 5


def of_sums(dataset: xr.Dataset) -> xr.DataArray:
    """(indicator, area, year, draw), of the whole and of each area."""
    whole = {name: dataset[name] for name in ("tfr", "e0")}
    whole["total"] = dataset["regional_total"].sum("region", skipna=False)
    found = {}
    for name, own in whole.items():
        parts = [own.expand_dims(area=[WHOLE])]
        if "area" in dataset.dims:
            parts.append(dataset[f"area_{name}"].reset_coords(drop=True))
        found[name] = xr.concat(parts, "area")
    e0 = {f"e0_{sex}": found["e0"].sel(sex=sex, drop=True) for sex in dataset["sex"].to_numpy()}
    joined = xr.Dataset({"population": found["total"], "tfr": found["tfr"], **e0})
    return joined.to_dataarray("indicator").transpose("indicator", "area", "year", "draw").compute()


def kinds_of(areas: Areas, countries: Sequence[str]) -> pd.DataFrame:
    """By area: its level, and how many of the countries it holds."""
    rows = {WHOLE: ("whole", len(countries))}
    for area in areas.holding(countries):
        inside = [above for above in map(areas.above, countries) if area in above]
        depth = max(above.index(area) for above in inside)
        rows[area] = ("subregion", "continent", "whole")[min(depth, 2)], len(inside)
    return pd.DataFrame.from_dict(rows, "index", columns=["kind", "countries"]).rename_axis("area")


def widths(arms: Mapping[str, xr.DataArray], levels: Sequence[float]) -> pd.DataFrame:
    """From each arm's `of_sums`. `ratio` is over the width of the first."""
    tables = {}
    for level in levels:
        for arm, draws in arms.items():
            low, median, high = draws.quantile(0.5 + np.array([-1, 0, 1]) * level / 200, "draw")
            parts = {"median": median, "lower": low, "upper": high, "width": high - low}
            tables[level, arm] = table = pd.DataFrame({k: v.to_series() for k, v in parts.items()})
            table["ratio"] = table["width"] / tables[level, next(iter(arms))]["width"].replace(
                0, np.nan
            )
    return pd.concat(tables, names=["level", "arm"]).reset_index()


def scored(draws: xr.DataArray, outcomes: xr.DataArray, origin: int) -> pd.DataFrame:
    """The scores of logarithms, from `of_sums` of a forecast and of the observed past.

    An outcome that stands alone is a period's mean, and meets the draws' mean around it.
    """
    seen = outcomes.isel(draw=0, drop=True)
    alone = seen.shift(year=1).isnull() & seen.shift(year=-1).isnull()
    seen, alone = (one.reindex_like(draws) for one in (seen, alone))
    values = xr.where(alone == 1, draws.rolling(year=_PERIOD, center=True).mean(), draws)
    found = scores(np.log(values.transpose(*draws.dims).to_numpy()), np.log(seen.to_numpy()))
    table = pd.DataFrame({name: seen.copy(data=one).to_series() for name, one in found.items()})
    table = table.dropna().reset_index()
    return table.assign(origin=origin, lead=table["year"] - origin)
