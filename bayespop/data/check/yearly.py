"""The whole population's totals in its last years."""

import pandas as pd
import xarray as xr

from bayespop.data.check.slips import RECENT_YEARS
from bayespop.data.dataset import Data


def has(data: Data, *kinds: str) -> bool:
    return all(kind in data.tables for kind in kinds)


def yearly(values: xr.DataArray) -> pd.Series:
    sums = values.sum([dim for dim in values.dims if dim != "year"], min_count=1)
    return sums.to_series().dropna().iloc[-RECENT_YEARS:]


def ratio(above: pd.Series, below: pd.Series) -> pd.Series:
    return (above / below[below > 0]).dropna()


def gross(data: Data) -> dict[str, pd.Series]:
    return {flow: cells.to_series() for flow, cells in data.observations.gross_migration.items()}
