"""Writing netCDF files so that a full disk is an error and not a crash."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr


def write_netcdf(content: xr.Dataset | xr.DataTree, path: Path) -> None:
    with path.open("wb+", buffering=0) as raw, _without_cluster():
        file = _PatientFile(raw)
        content.to_netcdf(file, engine="h5netcdf")
    if file.error:
        raise file.error


def netcdf_bytes(content: xr.Dataset) -> bytes:
    with _without_cluster():
        return bytes(content.to_netcdf(engine="h5netcdf"))


def _without_cluster() -> Any:
    """On a Dask worker, or beside a client, xarray would send the open file to the scheduler."""
    import dask

    return dask.config.set(scheduler="synchronous")


class _PatientFile(io.RawIOBase):
    """A file that goes on in memory once the disk refuses it, and keeps the error for later.

    HDF5 kills the process if a write fails, or if it cannot read back what it wrote.
    """

    def __init__(self, file: io.FileIO) -> None:
        self.file: io.FileIO | io.BytesIO = file
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest:
            rest = rest[self._patiently(lambda: self.file.write(rest)) :]  # noqa: B023
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        return self._patiently(lambda: self.file.truncate(size))

    def readinto(self, buffer: Any) -> int:
        return self.file.readinto(buffer) or 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self.file.seek(offset, whence)

    def _patiently(self, change: Callable[[], int]) -> int:
        try:
            return change()
        except OSError as error:
            self.error, position = error.with_traceback(None), self.file.tell()
            self.file.seek(0)
            self.file = io.BytesIO(self.file.read())
            self.file.seek(position)
            return change()
