"""Writing netCDF files so that a full disk is an error and not a crash."""

import io
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

from bayespop.chunks import chunks
from bayespop.projection.spill import SLAB_BYTES


def write_netcdf(content: xr.Dataset | xr.DataTree, path: Path) -> None:
    with path.open("wb+", buffering=0) as raw, _without_cluster():
        file = _PatientFile(raw)
        if isinstance(content, xr.Dataset):
            _write_in_slabs(content, file)
        else:
            content.to_netcdf(file, engine="h5netcdf")
    if file.error:
        raise file.error


def _write_in_slabs(dataset: xr.Dataset, file: "_PatientFile") -> None:
    """xarray would read each variable whole into memory first."""
    import h5netcdf

    large = {
        name: a for name, a in dataset.items() if a.nbytes > SLAB_BYTES and a.dtype.kind == "f"
    }
    dataset.drop_vars(list(large)).to_netcdf(file, engine="h5netcdf")
    with h5netcdf.File(file, "a") as stored:
        for name, array in large.items():
            variable = stored.create_variable(name, array.dims, array.dtype)
            variable.attrs.update(array.attrs)
            for at in chunks(len(array), max(SLAB_BYTES * len(array) // array.nbytes, 1)):
                if not file.error:
                    variable[at] = array.variable[at].to_numpy()


def netcdf_bytes(content: xr.Dataset) -> bytes:
    with _without_cluster():
        return bytes(content.to_netcdf(engine="h5netcdf"))


def _without_cluster() -> Any:
    """On a Dask worker, or beside a client, xarray would send the open file to the scheduler."""
    if "distributed" not in sys.modules:
        return nullcontext()
    import dask

    return dask.config.set(scheduler="synchronous")


class _PatientFile(io.RawIOBase):
    """A file that goes on in memory once the disk refuses it, and keeps the error for later.

    HDF5 kills the process if a write fails, or if it cannot read back what it wrote.
    """

    def __init__(self, file: io.FileIO) -> None:
        self.file, self.position, self.size = file, 0, 0
        self.error: OSError | None = None
        self.unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            self.file.seek(self.position)
            while rest and not self.error:
                rest = rest[self.file.write(rest) :]
        except OSError as error:
            self.error = error.with_traceback(None)
        if rest:
            self.unwritten.append((self.position + len(whole) - len(rest), bytes(rest)))
        self.position += len(whole)
        self.size = max(self.size, self.position)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        try:
            self.file.truncate(self.size)
        except OSError as error:
            self.error = self.error or error.with_traceback(None)
        return self.size

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(self.size - self.position, 0)]
        self.file.seek(self.position)
        view[:] = self.file.read(len(view)).ljust(len(view), b"\0")
        for start, data in self.unwritten:
            first, last = (
                max(start, self.position),
                min(start + len(data), self.position + len(view)),
            )
            if first < last:
                view[first - self.position : last - self.position] = data[
                    first - start : last - start
                ]
        self.position += len(view)
        return len(view)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + {io.SEEK_CUR: self.position, io.SEEK_END: self.size}.get(whence, 0)
        return self.position
