"""Opening the forecast of a run. Queries start here, so it imports little."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr
from xarray.backends import H5netcdfBackendEntrypoint

from bayespop.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "run.json"


def is_run(folder: Path) -> bool:
    return (folder / MANIFEST).is_file()


def open_forecast(folder: Path) -> xr.Dataset:
    """The forecast of a run, read from disk only as it is used."""
    if not is_run(folder):
        raise InputError(
            f"{folder} is not a bayespop run: it has no {MANIFEST}. Name the folder that was "
            "given to `bayespop forecast --out`."
        )
    with reading(folder / MANIFEST):
        stored = int(json.loads((folder / MANIFEST).read_bytes())["format_version"])
    if stored > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {stored}, and this bayespop reads up to "
            f"{FORMAT_VERSION}. Upgrade bayespop."
        )
    with reading(folder / "forecast.nc"):
        # Naming the engine would make xarray import every installed one first.
        return xr.open_dataset(folder / "forecast.nc", engine=H5netcdfBackendEntrypoint)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError) as error:
        state = f"is damaged ({error})" if path.exists() else "is missing"
        raise InputError(f"{path} {state}. Restore it, or make the run again.") from None
