"""Writing netCDF files so that a full disk is an error and not a crash."""

import io
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from isal import isal_zlib

from bayespop.chunks import chunks, side_by_side
from bayespop.projection.packed import SLAB_BYTES

_TILE = (4, 4)
"""The years and the regions of a chunk."""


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
    import h5py

    large = {
        name: a for name, a in dataset.items() if a.nbytes > SLAB_BYTES and a.dtype.kind == "f"
    }
    dataset.drop_vars(list(large)).to_netcdf(file, engine="h5netcdf")
    with h5netcdf.File(file, "a") as stored:
        for name, array in large.items():
            encoding, options = array.encoding, {}
            if encoding.get("zlib"):
                options = {
                    "chunks": _chunk(array),
                    "compression": "gzip",
                    "compression_opts": 1,
                    "shuffle": True,
                }
            dtype = encoding.get("dtype", array.dtype)
            variable = stored.create_variable(name, array.dims, dtype, **options)
            variable.attrs.update(array.attrs)
            if "scale_factor" in encoding:
                variable.attrs["scale_factor"] = np.float64(1)
    with h5py.File(file, "a") as stored:
        for name, array in large.items():
            variable = stored[name]
            prepared = side_by_side(
                partial(_prepared, array.variable, variable.dtype, variable.chunks), _slabs(array)
            )
            for at, slab in zip(_slabs(array), prepared, strict=True):
                if file.error:
                    return
                if not variable.chunks:
                    variable[at] = slab
                    continue
                for corner, chunk in slab.items():
                    variable.id.write_direct_chunk((at.start, *corner), chunk)


def _slabs(array: xr.DataArray) -> list[slice]:
    cells = SLAB_BYTES if _is_by_place(array) else SLAB_BYTES // 8
    return chunks(len(array), max(cells * len(array) // array.size, 1))


def _is_by_place(array: xr.DataArray) -> bool:
    return bool({"region", "area"} & set(array.dims))


def _chunk(array: xr.DataArray) -> tuple[int, ...]:
    """A query of one year, or of one region, reads few others."""
    sizes = (_slabs(array)[0].stop, *(_TILE if _is_by_place(array) else (1,)))
    return tuple(map(min, (*sizes, *array.shape[len(sizes) :]), array.shape))


def _prepared(array: xr.Variable, dtype: np.dtype, chunk: tuple | None, at: slice) -> Any:
    """The slab, or its chunks by their corners, shuffled and deflated: HDF5 takes five times as
    long."""
    slab = np.asarray(array[at]).astype(dtype, copy=False)
    if not chunk:
        return slab
    found, steps = {}, list(zip(slab.shape[1:], chunk[1:], strict=True))
    for corner in product(*(range(0, size, step) for size, step in steps)):
        part = slab[:, *(slice(a, a + step) for a, (_, step) in zip(corner, steps, strict=True))]
        whole = np.zeros(chunk, dtype)
        whole[tuple(map(slice, part.shape))] = part
        planes = whole.view(np.uint8).reshape(-1, dtype.itemsize)
        found[corner] = _deflated(np.ascontiguousarray(planes.T))
    return found


def _deflated(planes: Any) -> bytes:
    """Each byte of the numbers gets a code of its own."""
    stream = isal_zlib.compressobj(1)
    parts = [stream.compress(plane) + stream.flush(isal_zlib.Z_SYNC_FLUSH) for plane in planes]
    return b"".join([*parts, stream.flush()])


def netcdf_bytes(content: xr.Dataset) -> bytes:
    with _without_cluster():
        return bytes(content.to_netcdf(engine="h5netcdf"))


def _without_cluster() -> Any:
    """On a Dask worker, or beside a client, xarray would send the open file to the scheduler."""
    import dask

    return dask.config.set(scheduler=dask.get)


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
