"""What plots and the report need of a forecast."""

from collections.abc import Mapping
from typing import Any, Protocol, cast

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

    @property
    def derived(self) -> Mapping[str, Any]: ...

    def draws(self, indicator: str, *args: Any, **people: Any) -> xr.DataArray: ...

    def query(self, indicator: str, *args: Any, **options: Any) -> pd.DataFrame: ...

    def observed(self, indicator: str, **people: Any) -> xr.DataArray: ...

    def summary(self) -> pd.DataFrame: ...


class _Remembering:
    def __init__(self, forecast: Results) -> None:
        self._forecast, self._kept = forecast, dict[str, xr.DataArray]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._forecast, name)

    def draws(self, indicator: str, **people: Any) -> xr.DataArray:
        if people:
            return self._forecast.draws(indicator, **people)
        if indicator not in self._kept:
            self._kept[indicator] = self._forecast.draws(indicator)
        return self._kept[indicator]


def remembering(forecast: Results) -> Results:
    """The same, but each total is worked out once. That of people reads all ages of all draws."""
    return cast(Results, _Remembering(forecast))
