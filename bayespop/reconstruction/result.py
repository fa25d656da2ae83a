"""What every method of reconstruction gives, and warns of."""

import os
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

from bayespop.data.io.reading.tidy import Table
from bayespop.demography.grid import Array
from bayespop.errors import DataWarning
from bayespop.reporting.export import write_files
from bayespop.results.netcdf import netcdf_bytes
from bayespop.spreadsheets import inert_csv

_GOOD_E0 = (30, 85)


class Reconstruction:
    """The result of `inverse`, `back`, `stable` or `variable_r`.

    Attributes
    ----------
    table : pandas.DataFrame
        The main figures, whose columns depend on the method.
    dataset : xarray.Dataset
        The result with its arrays by sex and age.
    """

    def __init__(self, table: pd.DataFrame, dataset: xr.Dataset) -> None:
        self.table, self.dataset = table, dataset

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write reconstruction.csv and reconstruction.nc, and any pyramids as pyramids.csv.

        Parameters
        ----------
        folder : path
        overwrite : bool, default False
            Replace files that are there.

        Returns
        -------
        pathlib.Path
        """
        files = {
            "reconstruction.csv": inert_csv(self.table),
            "reconstruction.nc": netcdf_bytes(self.dataset),
        }
        if "population" in self.dataset:
            people = self.dataset["population"].to_series().rename("count")
            files["pyramids.csv"] = inert_csv(people.reset_index())
        return write_files(folder, files, overwrite)

    def __repr__(self) -> str:
        return repr(self.table)


def warn_outside(e0: Array, own_tables: Table | None) -> None:
    outside = e0[(e0 < _GOOD_E0[0] - 0.5) | (e0 > _GOOD_E0[1] + 0.5)]
    if own_tables is None and len(outside):
        low, high = _GOOD_E0
        warn(
            f"An e0 of {outside[0]:.0f} is outside {low} to {high}, where the life tables hold.", 4
        )


def warn(doubt: str, depth: int = 3) -> None:
    warnings.warn(doubt, DataWarning, stacklevel=depth)
