"""What plots and the report need of a forecast."""

from typing import Any, Protocol

import pandas as pd
import xarray as xr


class Results(Protocol):
    dataset: xr.Dataset

    @property
    def fit(self) -> Any: ...

    @property
    def against_plug_in(self) -> pd.DataFrame: ...

    @property
    def alternatives(self) -> Any: ...

    def draws(self, indicator: str, *args: Any, **people: Any) -> xr.DataArray: ...

    def query(self, indicator: str, *args: Any, **options: Any) -> pd.DataFrame: ...

    def observed(self, indicator: str, **people: Any) -> xr.DataArray: ...

    def summary(self) -> pd.DataFrame: ...
