"""Putting imported tables into a data folder, by its date and its recipes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bayespop.data import recipes
from bayespop.data.about import ABOUT_FILE, IMPORT_TABLE
from bayespop.data.dataset import table_files
from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.convert import Converted, convert
from bayespop.data.io.importing.trying import with_command
from bayespop.data.io.reading.days import MID_YEAR, NEW_YEAR
from bayespop.data.tables import as_csv
from bayespop.errors import InputError
from bayespop.results.atomic import write_file
from bayespop.shell import command_line

type Tables = dict[str, Converted]


def import_into(
    folder: Path,
    paths: Sequence[Path],
    kind: str | None,
    choices: Choices,
    recipe: str | None,
    overwrite: bool,
) -> tuple[Tables, list[str]]:
    """The tables that were written, and an account of them."""
    about, existing = recipes.about_of(folder), table_files(folder) if folder.exists() else {}
    day = _day_of_years(about, set(existing), kind, choices.population_date)

    def attempt(tried: Choices) -> Tables:
        return convert(paths, kind, replace(tried, population_date=day))

    tables, notes = dict[str, Converted](), list[str]()
    if recipe not in (None, "none"):
        if not (known := _recipe(recipes.about_of(Path(recipe)), kind)):
            raise InputError(f"{recipe} records no options for {kind or 'these files'}.")
        choices = recipes.with_recipe(known, choices, recipe)
    elif not (recipe or recipes.lasting(choices)) and (known := _recipe(about, kind)):
        recorded = recipes.with_recipe(known, choices, folder / ABOUT_FILE)
        tables, notes = _by_own_recipe(recorded, known.get(recipes.DIMENSIONS), attempt)
        choices = recorded if tables else choices
    try:
        tables = tables or attempt(choices)
    except InputError as error:
        if isinstance(error, MissingOption):
            start = ["bayespop", "import", *paths, *["--as", kind] * bool(kind), "--out", folder]
            error = with_command(error, attempt, choices, start + ["--overwrite"] * overwrite)
        said = [note.removeprefix("WARNING: ") for note in notes]
        raise InputError("\n".join([*said, str(error)])) from None
    notes += [note for one in tables.values() for note in one.notes]

    contents = _contents(tables, folder, existing, paths, overwrite)
    settings, first = {}, next(iter(tables.values()))
    new_day = choices.population_date or (None if day else first.population_date)
    if new_day and new_day != about.get("population_date", NEW_YEAR):
        settings["population_date"] = new_day
        notes.append(f'{ABOUT_FILE} now has population_date = "{new_day}", on which years start.')
        if others := sorted(set(existing) - set(tables)):
            notes.append(
                f"WARNING: the folder's {', '.join(others)} had another date. Import again."
            )
    used = recipes.lasting(choices)
    own = {x: used and used | {recipes.DIMENSIONS: one.dimensions} for x, one in tables.items()}
    if (text := recipes.rewritten(folder, own, settings)) is not None:
        contents[folder / ABOUT_FILE] = text.encode(errors="replace")
    for path, content in contents.items():
        write_file(path, partial(Path.write_bytes, data=content))
    return tables, notes


def _day_of_years(
    about: Mapping[str, Any], existing: set[str], kind: str | None, said: str | None
) -> str | None:
    """The day on which the folder's years of that kind start. None where nothing yet fixes it."""
    if about.get("event_year") == "calendar" and kind not in (None, "population"):
        return NEW_YEAR
    day = said or about.get("population_date", NEW_YEAR if existing - {kind} else None)
    if day not in (None, NEW_YEAR, MID_YEAR):
        raise InputError(f'{ABOUT_FILE}: population_date must be "{NEW_YEAR}" or "{MID_YEAR}".')
    return day


def _recipe(about: Mapping[str, Any], kind: str | None) -> dict[str, Any]:
    """Files that need no kind are imported together, under the population's recipe."""
    return about.get(IMPORT_TABLE, {}).get(kind or "population", {})


def _by_own_recipe(
    recorded: Choices, dimensions: list[str] | None, attempt: Callable[[Choices], Tables]
) -> tuple[Tables, list[str]]:
    """No tables unless the file is of the kind for which the options were recorded."""
    options = f"the options in {ABOUT_FILE}, {command_line(recorded.arguments())}"
    try:
        tables = attempt(recorded)
    except InputError as error:
        return {}, [f"WARNING: Did not use {options}, as they fail: {error}"]
    if dimensions not in (None, next(iter(tables.values())).dimensions):
        return {}, [f"WARNING: Did not use {options}, as the file has other dimensions."]
    return tables, [f"Used {options}. --recipe none sets them aside."]


def _contents(
    tables: Tables,
    folder: Path,
    existing: Mapping[str, Path],
    sources: Sequence[Path],
    overwrite: bool,
) -> dict[Path, bytes]:
    """By path, if nothing of the user's would be lost."""
    contents = {}
    for name, one in tables.items():
        path, content = folder / f"{name}.csv", as_csv(one.table).encode()
        if old := existing.get(name):
            if any(old.samefile(source) for source in sources):
                raise InputError(f"{old} is the file being imported. Choose another --out.")
            if old != path:
                raise InputError(f"{folder} already has {old.name}. Move it away first.")
            if not overwrite and old.read_bytes() != content:
                raise InputError(f"{old} exists. Replace it with --overwrite (overwrite=True).")
        contents[path] = content
    return contents
