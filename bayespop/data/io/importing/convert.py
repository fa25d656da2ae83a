"""From files to checked tidy tables, with an account of what was understood."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.contents import with_numbers
from bayespop.data.io.importing.cube import Cube, listed
from bayespop.data.io.importing.dimensions import find_dim
from bayespop.data.io.importing.extras import parts_of
from bayespop.data.io.importing.formats import read_cubes
from bayespop.data.io.importing.holes import holes
from bayespop.data.io.importing.interpret import interpret
from bayespop.data.io.reading.archives import File, files_in
from bayespop.data.tables import LAYOUTS, check_table
from bayespop.errors import InputError, suggest

_DATABASE_NAMES: dict[str, list[tuple[str, ...]]] = {
    "population": [("population", "population5")],
    "deaths": [
        ("deaths_1x1", "mx_1x1", "deaths_5x1", "mx_5x1"),
        ("exposures_1x1", "exposures_5x1"),
    ],
    "births": [("birthsrr", "asfrrr"), ("exposrr",)],
    "births_by_sex": [("births",)],
}
"""The Human Mortality and Fertility Databases' files: the figures, best first, then exposures."""
_COUNTRY = "[a-z_]{3,8}(?<!tot)"
"""As in NOR and GBR_SCO. NORtotbirthsRR.txt holds yearly totals."""


@dataclass(frozen=True)
class Converted:
    table: pd.DataFrame
    notes: list[str]


def convert(paths: Sequence[Path], kind: str | None, choices: Choices) -> dict[str, Converted]:
    """By kind. Without `kind`, every table that the databases' file names show."""
    if kind is not None and kind not in LAYOUTS:
        raise InputError(f"'{kind}' is not a kind of table. {suggest(kind, LAYOUTS)}")
    groups = [files_in(path) for path in paths]
    if kind is not None:
        files = [
            file
            for pair in zip(paths, groups, strict=True)
            for file in _picked(*pair, kind, choices)
        ]
        return {kind: _of_files(files, kind, choices)}
    every = [file for group in groups for file in group]
    by_kind = {kind: files for kind in _DATABASE_NAMES if (files := _database_files(every, kind))}
    if not by_kind:
        message = f"Say what the file holds, with --as and one of: {', '.join(LAYOUTS)}."
        raise MissingOption(message, "--as", "KIND")
    return {kind: _of_files(files, kind, choices) for kind, files in by_kind.items()}


def database_tables(folder: Path, kinds: Collection[str]) -> dict[str, pd.DataFrame]:
    every = files_in(folder)
    return {
        kind: _of_files(files, kind, Choices()).table
        for kind in kinds
        if (files := _database_files(every, kind))
    }


def of_cubes(cubes: Sequence[Cube], kind: str, choices: Choices) -> Converted:
    """Cubes may bring other years, the other sex, or the exposures."""
    notes: list[str] = []
    parts: dict[str, list[pd.Series]] = {}
    for cube in cubes:
        own = list(cube.remarks)
        found = interpret(cube, kind, choices, own)
        notes += [f"{cube.source}: read as {cube.form}; gives {' and '.join(found)}."]
        notes += [f"  {note}" for note in dict.fromkeys(own)]
        for column, values in found.items():
            parts.setdefault(column, []).append(values)
    source = " and ".join(dict.fromkeys(cube.source for cube in cubes))
    columns = {name: _joined(same, source) for name, same in parts.items()}
    if "count" in columns and columns.pop("rate", None) is not None:
        notes.append("Left out the rates, as there are counts.")
    exposure = columns.pop("exposure", None)
    missing = [
        name for name in LAYOUTS[kind].values if name not in columns and "rate" not in columns
    ]
    if missing:
        raise InputError(
            f"{source} gives no {missing[0]} of {kind}. Name its file in the same command."
        )
    table = check_table(pd.concat(columns, axis="columns").reset_index(), kind, source)
    if exposure is not None:
        table = _with_exposure(table, exposure, kind, source)
    return Converted(table, notes + holes(table, kind))


def _of_files(files: list[File], kind: str, choices: Choices) -> Converted:
    cubes = [cube for file in files for cube in read_cubes(file, choices, LAYOUTS[kind].keys)]
    return (_by_region if choices.regions else of_cubes)(cubes, kind, choices)


def _by_region(cubes: Sequence[Cube], kind: str, choices: Choices) -> Converted:
    """Each region is read as a table of its own. Totals and subtotals are left out."""
    regions: dict[str, list[Cube]] = {}
    wholes: list[str] = []
    for cube in cubes:
        if (dim := find_dim(cube, str(choices.regions))) is None:
            raise InputError(
                f"{cube.source} has no dimension '{choices.regions}'. It has {listed(cube.dims)}."
            )
        keys = [other for other in cube.dims if other != dim]
        parts = parts_of(with_numbers(cube, choices, []), dim, keys)
        wholes += [x for x in cube.labels(dim) if x not in {*parts, *wholes}]
        for name in parts:
            regions.setdefault(name, []).append(cube.where(cube.frame[dim] == name))
    found = {name: of_cubes(own, kind, choices) for name, own in regions.items()}
    notes = dict.fromkeys(note for one in found.values() for note in one.notes)
    kept = f"Kept {len(found)} regions: {listed(list(found))}."
    kept += f" Left out {listed(wholes)}, as sums of the others." if wholes else ""
    return Converted(of_regions({name: one.table for name, one in found.items()}), [kept, *notes])


def of_regions(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table, with the column `region`."""
    table = pd.concat(tables, names=["region"]).reset_index("region").reset_index(drop=True)
    for first, last in (("age", "last_age"), ("year", "last_year")):
        if last in table:
            table[last] = table[last].fillna(table[first]).astype(int)
    return table


def _joined(parts: list[pd.Series], source: str) -> pd.Series:
    values = pd.concat(parts)
    first = values[~values.index.duplicated()]
    differs = ~np.isclose(values, first.reindex(values.index), equal_nan=True)
    if differs.any():
        raise InputError(
            f"{source} give different figures for {values.index[differs.argmax()]}. Import one, or "
            "files that cover different years."
        )
    return first


def _with_exposure(
    table: pd.DataFrame, exposure: pd.Series, kind: str, source: str
) -> pd.DataFrame:
    given = check_table(exposure.rename("count").reset_index(), kind, source)
    keys = [name for name in table if name in ("year", "sex", "age", "last_age")]
    if set(keys) != set(given) - {"count"}:
        raise InputError(f"{source}: the exposures have other age groups than the {kind}.")
    return table.merge(given.rename(columns={"count": "exposure"}), "left", keys)


def _picked(path: Path, files: list[File], kind: str, choices: Choices) -> list[File]:
    if len(files) == 1:
        return files
    if wanted := choices.select.get("file"):
        found = [file for file in files if file.name == wanted or file.source.endswith(wanted)]
    else:
        tables = [f for f in files if not re.search(r"readme|note|metadata|\.pdf$", f.name, re.I)]
        found = _database_files(files, kind) or tables * (len(tables) == 1)
    if not found:
        names = listed([file.name for file in files]) or "no files"
        message = f"{path} holds {names}. Pick one with --select file=NAME."
        raise InputError(message) if wanted else MissingOption(message, "--select", "file=NAME")
    return found


def _database_files(files: list[File], kind: str) -> list[File]:
    found = []
    for names in _DATABASE_NAMES.get(kind, []):
        for name in names:
            pattern = rf"({_COUNTRY}\.?)?{name}\.txt(\.gz)?"
            if same := [file for file in files if re.fullmatch(pattern, file.name.lower())]:
                if len(same) > 1:
                    raise InputError(
                        f"Both {same[0].source} and {same[1].source} hold {kind}. Keep the files "
                        "of one country."
                    )
                found += same
                break
        if not found:
            break
    return found
