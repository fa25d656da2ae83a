"""A population's tables, as the user gave them."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import tomli_w

from bayespop.bundled import bundled
from bayespop.errors import InputError, suggest
from bayespop.inputs.tables import LAYOUTS, check_table, read_table
from bayespop.inputs.text import read_toml

ABOUT_FILE = "about.toml"
_ABOUT_KEYS = {"name": str, "source": str, "simulated": bool}


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Checked tidy tables by kind, such as `tables["deaths"]`. Made by `load` or `example`."""

    tables: Mapping[str, pd.DataFrame]
    name: str = "population"
    source: str = ""
    simulated: bool = False

    @property
    def jump_off(self) -> int:
        """The year of the last population, from which forecasts start."""
        return int(self.tables["population"]["year"].max())

    @property
    def label(self) -> str:
        """The name, marked where the data are simulated."""
        marked = self.simulated and "simulated" not in self.name.lower()
        return f"{self.name} (simulated)" if marked else self.name

    @property
    def digest(self) -> str:
        """A fingerprint of the numbers in the tables."""
        digest = hashlib.sha256()
        for kind, table in sorted(self.tables.items()):
            digest.update(f"{kind} {list(table)} {len(table)}".encode())
            for _, column in table.items():
                numbers = column == "male" if column.name == "sex" else column
                digest.update(numbers.to_numpy(float).tobytes())
        return digest.hexdigest()

    def through(self, last_year: int | None) -> "Data":
        """The events through `last_year` and the populations through the next 1 January."""
        if last_year is None:
            return self
        tables = {}
        for kind, table in self.tables.items():
            kept = table[table["year"] <= last_year + (kind == "population")]
            if len(kept):
                tables[kind] = kept
            elif LAYOUTS[kind].needed:
                raise InputError(
                    f"{kind}.csv starts in {table['year'].min()}, after the last year asked for "
                    f"({last_year}). Choose a later last year."
                )
        return replace(self, tables=tables)

    def __repr__(self) -> str:
        spans = (
            f"  {kind}: {table['year'].min()}-{table['year'].max()}"
            for kind, table in self.tables.items()
        )
        return "\n".join([f"Data: {self.label}", *spans])


def load(source: str | os.PathLike[str] | Mapping[str, pd.DataFrame]) -> Data:
    """Read a data folder, or pandas frames keyed as its files are named: "population", ...

    Raises `InputError`, naming the file, the line and the cause, where a table cannot be used.
    """
    if isinstance(source, Mapping):
        return _from_frames(source)
    folder = Path(source)
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Name the folder that holds population.csv, deaths.csv "
            "and births.csv."
        )
    tables = {}
    for kind, layout in LAYOUTS.items():
        path = folder / f"{kind}.csv"
        if path.exists():
            tables[kind] = read_table(path, kind)
        elif layout.needed:
            columns = ", ".join(layout.keys + layout.values)
            raise InputError(f"{path} is missing. It is needed, with the columns {columns}.")
    return replace(Data(tables, name=folder.resolve().name), **_about(folder / ABOUT_FILE))


def example() -> Data:
    """A small, simulated, Norway-like population that ships with the package."""
    return load(bundled("data") / "example")


def write_data(data: Data, folder: Path) -> None:
    """Write a new data folder that `load` reads back to the same numbers."""
    folder.mkdir(parents=True)
    for kind, table in data.tables.items():
        table.to_csv(folder / f"{kind}.csv", index=False, lineterminator="\n")
    about = {key: getattr(data, key) for key in _ABOUT_KEYS}
    (folder / ABOUT_FILE).write_text(tomli_w.dumps(about), encoding="utf-8")


def _from_frames(frames: Mapping[str, pd.DataFrame]) -> Data:
    for kind, frame in frames.items():
        if kind not in LAYOUTS:
            raise InputError(f"'{kind}' is not a kind of table. {suggest(str(kind), LAYOUTS)}")
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"'{kind}' must be a pandas DataFrame, not {type(frame).__name__}.")
    for kind, layout in LAYOUTS.items():
        if layout.needed and kind not in frames:
            raise InputError(f"The table '{kind}' is missing.")
    return Data({kind: check_table(frames[kind], kind, kind) for kind in LAYOUTS if kind in frames})


def _about(path: Path) -> dict:
    if not path.exists():
        return {}
    about = read_toml(path)
    for key, value in about.items():
        if key not in _ABOUT_KEYS:
            raise InputError(f"{path}: unknown key '{key}'. {suggest(key, _ABOUT_KEYS)}")
        if not isinstance(value, _ABOUT_KEYS[key]):
            expected = "true or false" if key == "simulated" else "text in quotes"
            raise InputError(f"{path}: '{key}' must be {expected}.")
    return about
