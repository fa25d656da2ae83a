"""From files to checked tidy tables, with an account of what was understood."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.data.io.importing import conventions, r_files
from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.contents import with_numbers
from bayespop.data.io.importing.cube import Cube, listed
from bayespop.data.io.importing.dimensions import required_dim, roles
from bayespop.data.io.importing.extras import parts_of
from bayespop.data.io.importing.formats import read_cubes
from bayespop.data.io.importing.holes import holes
from bayespop.data.io.importing.interpret import interpret
from bayespop.data.io.importing.selection import chosen, selected_dim
from bayespop.data.io.reading import days, labels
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
    population_date: str | None = None
    """Of the folder, if the table depends on it."""
    dimensions: list[str] = field(default_factory=list)


def convert(paths: Sequence[Path], kind: str | None, choices: Choices) -> dict[str, Converted]:
    """By kind. Without `kind`, every table that the files' names show."""
    if kind is not None and kind not in LAYOUTS:
        raise InputError(f"'{kind}' is not a kind of table. {suggest(kind, LAYOUTS)}")
    groups = [files_in(path) for path in paths]
    every = [file for group in groups for file in group]
    if kind is not None:
        picked = (_picked(*pair, kind, choices) for pair in zip(paths, groups, strict=True))
        by_kind = {kind: [file for files in picked for file in files]}
    else:
        by_kind = {name: files for name in _DATABASE_NAMES if (files := _known_files(every, name))}
    if not by_kind:
        raise InputError(f"Say what the file holds, with --as and one of: {', '.join(LAYOUTS)}.")
    found: dict[str, Converted] = {}
    for name, files in by_kind.items():
        people = found["population"].table if "population" in found else None
        found[name] = _of_files(files, name, choices, people)
        choices = replace(choices, population_date=found[name].population_date)
    used = [file for files in by_kind.values() for file in files]
    if unused := [file.name for file in every if file not in used and not kind]:
        named = "WARNING: " * any(path.name in unused for path in paths)
        found[name].notes.append(f"{named}Did not read {listed(unused)}.")
    return found


def database_tables(folder: Path, kinds: Collection[str]) -> dict[str, pd.DataFrame]:
    every = files_in(folder)
    return {
        kind: _of_files(files, kind, Choices(), None).table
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
    if missing and not (kind == "vital_totals" and columns):
        raise InputError(
            f"{source} gives no {missing[0]} of {kind}. Name its file in the same command."
        )
    table = check_table(pd.concat(columns, axis="columns").reset_index(), kind, source)
    if exposure is not None:
        table = _with_exposure(table, exposure, kind, source)
    return Converted(table, notes + holes(table, kind))


def _of_files(
    files: list[File], kind: str, choices: Choices, people: pd.DataFrame | None
) -> Converted:
    """`people` is the population that the same command imports."""
    cubes = [cube for file in files for cube in read_cubes(file, choices, kind)]
    dimensions = sorted({dim for cube in cubes for dim in cube.dims})
    if of_r := all(cube.form == conventions.R_FORM for cube in cubes):
        if others := [x.source for x in files if r_files.kind_by_name(x.name) not in (kind, None)]:
            raise InputError(
                f"{others[0]} holds no {kind}. Without --as, each is known by its name."
            )
        # A scale that is given for all the files together is the population's.
        choices = choices if people is None else replace(choices, scale=None)
        cubes = r_files.with_tfr(cubes, choices) if kind == "births" else cubes
        choices = r_files.with_regions(cubes[0], choices)
    if not choices.population_date and any(_in_july(x, kind, choices) for x in cubes):
        choices = replace(choices, population_date=days.MID_YEAR)
    one = (_by_region if choices.regions else of_cubes)(cubes, kind, choices)
    seen = {y for x in cubes if choices.rename for dim in x.dims for y in (dim, *x.labels(dim))}
    if idle := [old for old, new in choices.rename.items() if not {old, new} & seen]:
        one.notes.append(f"WARNING: --rename found no {listed(idle)} in the files of {kind}.")
    if of_r and kind != "population":
        one = replace(one, table=r_files.observed(one.table, people, kind, one.notes))
    return replace(one, population_date=choices.population_date, dimensions=dimensions)


def _in_july(cube: Cube, kind: str, choices: Choices) -> bool:
    """As the years such as 2020/21 do, and bayesPop's steps of five years."""
    if kind == "population":
        usual = cube.form == conventions.R_FORM and conventions.usual_day(cube)
        return bool(usual and (choices.date or usual[0]) == days.MID_YEAR)
    years = cube.labels(time) if (time := roles(cube).get("year")) else []
    return bool(labels.split_years([choices.rename.get(x, x) for x in years]))


def _by_region(cubes: Sequence[Cube], kind: str, choices: Choices) -> Converted:
    """Each region is read as a table of its own. Totals and subtotals are left out."""
    regions: dict[str, list[Cube]] = {}
    said, picked = list[str](), dict[str, str]()
    for cube in cubes:
        dim = required_dim(cube, str(choices.regions))
        # The regions' codes and names, and their parents', are selected in before they are parted.
        sizes = cube.frame.groupby(dim, observed=True)[cube.dims].nunique().max()
        alike = [x for x in cube.dims if sizes[x] == 1 and x not in roles(cube).values()]
        picked |= {x: y for x, y in choices.select.items() if selected_dim(cube, x, y) in alike}
        cube = chosen(cube, Choices(picked))
        keys = [other for other in cube.dims if other not in alike]
        numbers = with_numbers(cube, choices, [])
        rates = cube.form == conventions.R_FORM and kind != "population"
        for name in cube.labels(dim) if rates else parts_of(numbers, dim, keys, choices, said):
            regions.setdefault(name, []).append(cube.where(cube.frame[dim] == name))
    rest = replace(choices, select={x: y for x, y in choices.select.items() if x not in picked})
    found = {name: of_cubes(own, kind, rest) for name, own in regions.items()}
    notes = dict.fromkeys([*said, *(note for one in found.values() for note in one.notes)])
    kept = f"Kept {len(found)} regions: {listed(list(found))}."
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
        found = _known_files(files, kind) or tables * (len(tables) == 1)
    if not found:
        names = listed([file.name for file in files]) or "no files"
        message = f"{path} holds {names}. Pick one with --select file=NAME."
        ways = [{"select": {"file": file.name}} for file in files if not wanted]
        raise MissingOption(message, *ways)
    return found


def _known_files(files: list[File], kind: str) -> list[File]:
    of_r = [file for file in files if r_files.kind_by_name(file.name) == kind]
    return _database_files(files, kind) or of_r


def _database_files(files: list[File], kind: str) -> list[File]:
    def named(name: str) -> list[File]:
        pattern = rf"({_COUNTRY}\.?)?{name}\.txt(\.gz)?"
        return [file for file in files if re.fullmatch(pattern, file.name.lower())]

    best = (next(filter(None, map(named, names)), []) for names in _DATABASE_NAMES.get(kind, []))
    found = list(takewhile(bool, best))
    for one, other, *_ in (same for same in found if len(same) > 1):
        raise InputError(
            f"Both {one.source} and {other.source} hold {kind}. Keep the files of one country."
        )
    return [same[0] for same in found]
