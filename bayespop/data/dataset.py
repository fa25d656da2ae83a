"""A population's tables, as the user gave them."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd
import tomli_w

from bayespop.bundled import bundled
from bayespop.data.io.reading.text import read_toml
from bayespop.data.observations import Observations
from bayespop.data.tables import LAYOUTS, as_csv, check_table, read_table
from bayespop.errors import InputError, suggest

ABOUT_FILE = "about.toml"
_ABOUT_KEYS = {"name": str, "source": str, "simulated": bool}
_DATABASE_FILES = {
    "population": "The Human Mortality Database's Population.txt",
    "deaths": "The Human Mortality Database's Deaths_1x1.txt",
    "births": "The Human Fertility Database's birthsRR.txt or asfrRR.txt",
}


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

    @cached_property
    def observations(self) -> Observations:
        """The tables as arrays, prepared when they are first asked for."""
        return Observations(self.tables)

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
            # A copy, so that tables that were changed by hand are prepared anew.
            return replace(self)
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

    Files of the Human Mortality and Fertility Databases stand in for tables that a folder lacks.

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
    about = _about(folder / ABOUT_FILE)
    decimal, paths = about.pop("decimal", None), table_files(folder)
    tables = {kind: read_table(path, kind, decimal) for kind, path in paths.items()}
    missing = [kind for kind, layout in LAYOUTS.items() if layout.needed and kind not in tables]
    databases = [*folder.glob("*.[tT][xX][tT]"), *folder.glob("*/*.[tT][xX][tT]")]
    if databases:
        from bayespop.data.io.importing.convert import database_tables

        tables |= database_tables(folder, [kind for kind in LAYOUTS if kind not in tables])
    for kind in missing:
        if kind not in tables:
            columns = ", ".join(LAYOUTS[kind].keys + LAYOUTS[kind].values)
            instead = f" {_DATABASE_FILES[kind]} would serve as well." * bool(databases)
            raise InputError(
                f"{folder / f'{kind}.csv'} is missing. It is needed, with the columns {columns}."
                + instead
            )
    tables = {kind: tables[kind] for kind in LAYOUTS if kind in tables}
    return replace(Data(tables, name=folder.resolve().name), **about)


def table_files(folder: Path) -> dict[str, Path]:
    """By kind. Letter case does not matter, and a file may be gzipped."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        kind, _, suffix = path.name.lower().partition(".")
        if kind in LAYOUTS and suffix.removesuffix(".gz") in ("csv", "tsv"):
            if kind in found:
                raise InputError(f"{folder} has both {found[kind].name} and {path.name}. Keep one.")
            found[kind] = path
    return found


def example() -> Data:
    """A small, simulated, Norway-like population that ships with the package."""
    return load(bundled("data") / "example")


def write_data(data: Data, folder: Path) -> None:
    """Write a new data folder that `load` reads back to the same numbers."""
    folder.mkdir(parents=True)
    for name, content in folder_files(data).items():
        (folder / name).write_bytes(content)


def folder_files(data: Data) -> dict[str, bytes]:
    texts = {f"{kind}.csv": as_csv(table) for kind, table in data.tables.items()}
    texts[ABOUT_FILE] = tomli_w.dumps({key: getattr(data, key) for key in _ABOUT_KEYS})
    return {name: text.encode(errors="replace") for name, text in texts.items()}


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
        if key == "decimal":
            if value not in (".", ","):
                raise InputError(f'{path}: decimal must be "." or ",".')
        elif key not in _ABOUT_KEYS:
            known = [*_ABOUT_KEYS, "decimal"]
            raise InputError(f"{path}: unknown key '{key}'. {suggest(key, known)}")
        elif not isinstance(value, _ABOUT_KEYS[key]):
            expected = "true or false" if key == "simulated" else "text in quotes"
            raise InputError(f"{path}: '{key}' must be {expected}.")
    return about
