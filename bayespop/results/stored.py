"""Opening the forecast of a run. Queries start here, so it imports little."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import CachingFileManager, H5NetCDFStore, StoreBackendEntrypoint

from bayespop.errors import InputError
from bayespop.shell import command_line

FORMAT_VERSION = 3
MANIFEST = "run.json"
COUNTRIES, DIAGNOSTICS, OBSERVED = "countries", "countries.csv", "observed.nc"
"""What a run of several countries has in place of its data and fits."""

type Stamp = tuple[int, int, int]


def is_run(folder: Path) -> bool:
    """Also true of a folder that holds a run's fits alone."""
    return (folder / MANIFEST).is_file()


def is_together(folder: Path) -> bool:
    return is_run(folder) and COUNTRIES in manifest_of(folder)


def manifest_of(folder: Path) -> dict[str, Any]:
    if not is_run(folder):
        raise InputError(
            f"{folder} is not a bayespop run: it has no {MANIFEST}. Name the folder that was "
            "given to `bayespop forecast --out`."
        )
    with reading(folder / MANIFEST):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        stored = int(manifest["format_version"])
    if stored > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {stored}, and this bayespop reads up to "
            f"{FORMAT_VERSION}. Upgrade bayespop."
        )
    return manifest


def open_forecast(folder: Path) -> xr.Dataset:
    """The forecast of a run, read from disk only as it is used."""
    if not manifest_of(folder).get("has_forecast", True):
        raise InputError(
            f"{folder} holds fits, but no forecast. Make one with `bayespop forecast "
            f"{command_line([folder])} --out RUN`, or read the fits with bayespop.open_fit."
        )
    path = folder.resolve() / "forecast.nc"
    with reading(folder / path.name):
        # xarray shares open files by their path, and a replaced run has the old one's.
        manager = CachingFileManager(_opened, path, stamp_of(path.parent), mode="r")
        store = H5NetCDFStore(manager, mode="r")
        store.lock = _NamingDamage(store.lock, path)  # type: ignore[assignment]
        dataset = xr.open_dataset(store, engine=StoreBackendEntrypoint)
    dataset.encoding["source"] = str(path)
    return dataset


def open_observed(folder: Path) -> xr.Dataset:
    """The past of a run of several countries."""
    with reading(path := folder / OBSERVED):
        return xr.load_dataset(path, engine="h5netcdf")


@dataclass
class _NamingDamage:
    """xarray holds this lock while it reads an array, which may be long after the opening."""

    lock: Any
    path: Path

    def __enter__(self) -> None:
        self.lock.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.lock.__exit__(kind, error, trace)
        if error:
            with reading(self.path):
                raise error


def stamp_of(folder: Path) -> Stamp:
    """It changes when a run is replaced."""
    status = (folder / MANIFEST).stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


def require_unchanged(folder: Path, stamp: Stamp) -> None:
    if not is_run(folder) or stamp_of(folder) != stamp:
        raise InputError(f"{folder} was replaced or moved after it was opened. Open it again.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        state = f"is damaged ({error})" if path.exists() else "is missing"
        raise InputError(f"{path} {state}. Restore it, or make the run again.") from None


def _opened(path: Path, stamp: Stamp, mode: str) -> Any:
    import h5netcdf

    require_unchanged(path.parent, stamp)
    return h5netcdf.File(path, mode, decode_vlen_strings=True)
