"""Arrays of many draws, kept in fewer digits or in temporary files, and read as they are used."""

import tempfile
import threading
import weakref
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

from bayespop.chunks import chunks
from bayespop.demography.grid import Array

SLAB_BYTES = 2**23
"""The most that is read or written at a time."""


class Packed(BackendArray):
    """Kept as `stored` and read as `dtype`. It is in memory, unless it is `spilled`.

    A spilled array's file has no name, so it goes when the array does, however the process ends.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        stored: DTypeLike,
        spilled: bool,
        folder: Path | None,
    ) -> None:
        self.shape, self.dtype, self._stored = shape, np.dtype(dtype), np.dtype(stored)
        self._row_bytes, self._lock = prod(shape[1:]) * self._stored.itemsize, threading.Lock()
        self._memory = None if spilled else np.empty(shape, stored)
        if spilled:
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    def __deepcopy__(self, memo: dict) -> "Packed":
        """Nothing changes it once it is filled."""
        return self

    def __reduce__(self) -> tuple:
        return (
            Packed,
            (self.shape, self.dtype, self._stored, False, None),
            np.asarray(self._whole()),
        )

    def __setstate__(self, values: Array) -> None:
        self._memory = values

    def __setitem__(self, draws: slice, values: Array) -> None:
        if self._memory is not None:
            self._memory[draws] = values
            return
        data = np.ascontiguousarray(values, self._stored).data
        with self._lock:
            self._file.seek(draws.start * self._row_bytes)
            self._file.write(data)
            self._file.flush()

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def for_xarray(self) -> Any:
        if self._memory is not None and self.dtype == self._stored:
            return self._memory
        lazy: Any = indexing.LazilyIndexedArray(self)
        return indexing.CopyOnWriteArray(lazy)

    def _whole(self) -> Array:
        if self._memory is not None:
            return self._memory
        # Mapped anew for each slab, or else all that was read would count as memory in use.
        with self._lock:
            return np.memmap(self._file, self._stored, "r", shape=self.shape)

    def _read(self, key: tuple) -> Array:
        kept = [np.atleast_1d(np.arange(n)[at]) for n, at in zip(self.shape, key, strict=True)]
        result = np.empty([len(places) for places in kept], self.dtype)
        within = tuple(slice(at, at + 1 or None) if np.isscalar(at) else at for at in key[1:])  # type: ignore[operator]
        for at in chunks(len(result), max(SLAB_BYTES // self._row_bytes, 1)):
            rows = kept[0][at] if np.ndim(key[0]) else _as_slice(kept[0][at])
            result[at] = self._whole()[(rows, *within)]
        return result.squeeze(tuple(axis for axis, at in enumerate(key) if np.isscalar(at)))


def _as_slice(rising: Array) -> slice:
    return slice(rising[0], rising[-1] + 1, rising[1] - rising[0] if len(rising) > 1 else 1)
