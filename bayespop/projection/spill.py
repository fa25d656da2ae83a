"""Arrays of more draws than belong in memory, kept in temporary files and read as they are used."""

import tempfile
import threading
import weakref
from math import prod
from pathlib import Path

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from bayespop.chunks import chunks
from bayespop.demography.grid import Array

SLAB_BYTES = 2**25
"""The most that is read or written at a time."""


class Spilled(BackendArray):
    """The file has no name, so it goes when the array does, however the process ends."""

    def __init__(self, shape: tuple[int, ...], dtype: type, folder: Path | None) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._row_bytes = prod(shape[1:]) * self.dtype.itemsize
        self._file, self._lock = tempfile.TemporaryFile(dir=folder), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __deepcopy__(self, memo: dict) -> "Spilled":
        """Nothing changes it once it is filled."""
        return self

    def __setitem__(self, draws: slice, values: Array) -> None:
        data = np.ascontiguousarray(values, self.dtype).data
        with self._lock:
            self._file.seek(draws.start * self._row_bytes)
            self._file.write(data)
            self._file.flush()

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def lazy(self) -> indexing.LazilyIndexedArray:
        """For an xarray variable."""
        return indexing.LazilyIndexedArray(self)

    def _read(self, key: tuple) -> Array:
        kept = [np.atleast_1d(np.arange(n)[at]) for n, at in zip(self.shape, key, strict=True)]
        result = np.empty([len(places) for places in kept], self.dtype)
        within = tuple(slice(at, at + 1 or None) if np.isscalar(at) else at for at in key[1:])  # type: ignore[operator]
        for at in chunks(len(result), max(SLAB_BYTES // self._row_bytes, 1)):
            # Mapped anew for each slab, or else all that was read would count as memory in use.
            with self._lock:
                whole = np.memmap(self._file, self.dtype, "r", shape=self.shape)
            rows = kept[0][at] if np.ndim(key[0]) else _as_slice(kept[0][at])
            result[at] = whole[(rows, *within)]
        return result.squeeze(tuple(axis for axis, at in enumerate(key) if np.isscalar(at)))


def _as_slice(rising: Array) -> slice:
    return slice(rising[0], rising[-1] + 1, rising[1] - rising[0] if len(rising) > 1 else 1)
