"""A model's density on tapes, which serve any data of the same shapes and are kept on disk."""

import json
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from bayespop.caches import cache_folder
from bayespop.demography.grid import Array
from bayespop.inference._speed.tape import Tape

_MOST_KEPT = 200


@dataclass(frozen=True)
class TapedDensity:
    log_density: Tape
    """The log density, and then its gradient."""
    natural: Tape
    start: Array
    shapes: dict[str, list[int]]
    dims: dict[str, list[str | None]]
    data_names: list[str]
    data: Array = field(default_factory=lambda: np.zeros(0))

    def with_data(self, arrays: Mapping[str, Array]) -> "TapedDensity":
        parts = [np.ravel(arrays[name]) for name in self.data_names]
        return replace(self, data=np.concatenate([np.zeros(0), *parts]))

    def function(self) -> Callable[[Array], tuple[float, Array]]:
        run = self.log_density.function(self.data)

        def density(point: Array) -> tuple[float, Array]:
            both = run(point)
            return both[0], both[1:]

        return density

    def variables(self, points: Array) -> dict[str, Array]:
        flat = np.array(list(map(self.natural.function(self.data), points)))
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(flat, ends[:-1], axis=1), strict=True)
        return {name: part.reshape(len(points), *shape) for (name, shape), part in parts}


_ABOUT, _TAPES = ("shapes", "dims", "data_names"), ("log_density", "natural")


def kept(key: str, record: Callable[[], TapedDensity]) -> TapedDensity:
    """The tapes that were recorded under `key` on this machine, or else new ones."""
    if (folder := cache_folder("models")) is None:
        return record()
    path = folder / f"{key}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
        return _read(path)
    density = record()
    with suppress(OSError):
        _write(density, path)
        for old in sorted(folder.iterdir(), key=os.path.getmtime)[:-_MOST_KEPT]:
            old.unlink()
    return density


def _read(path: Path) -> TapedDensity:
    with path.open("rb") as file, np.load(file) as stored:
        first, second = (Tape(*(stored[f"{t}.{part}"] for part in Tape._fields)) for t in _TAPES)
        return TapedDensity(first, second, stored["start"], **json.loads(stored["about"].item()))


def _write(density: TapedDensity, path: Path) -> None:
    arrays = {f"{t}.{k}": v for t in _TAPES for k, v in getattr(density, t)._asdict().items()}
    about = json.dumps({name: getattr(density, name) for name in _ABOUT})
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        np.savez_compressed(file, start=density.start, about=about, **arrays)
    Path(file.name).replace(path)
