"""The recipes in a folder's about.toml: the options with which each table was imported."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import tomli_w

from bayespop.data.about import ABOUT_FILE, IMPORT_TABLE
from bayespop.data.io.importing.choices import Choices
from bayespop.data.io.reading.text import read_text, read_toml
from bayespop.errors import InputError, suggest

DIMENSIONS = "dimensions"
"""The key under which a recipe names the file's dimensions, by which its successor is known."""
_TYPES = {"select": dict, "rename": dict, "sum": list, "scale": int | float, "ignore_totals": bool}
_SECTIONS = re.compile(rf"^\[{IMPORT_TABLE}[].].*\n?(?:(?!\[).+\n?|\n)*", re.MULTILINE)


def about_of(folder: Path) -> dict[str, Any]:
    """All of about.toml. `folder` may also be that file."""
    path = folder if folder.is_file() else folder / ABOUT_FILE
    about = read_toml(path) if path.exists() else {}
    recipes = about.get(IMPORT_TABLE, {})
    if not (isinstance(recipes, dict) and all(isinstance(x, dict) for x in recipes.values())):
        raise InputError(f"{path}: a recipe must be a table, such as [{IMPORT_TABLE}.population].")
    return about


def lasting(choices: Choices) -> dict[str, Any]:
    """The options that hold for next year's file too. A year and a waived total do not."""
    select = {name: x for name, x in choices.select.items() if name.lower() != "year"}
    return replace(choices, select=select, ignore_totals=False, population_date=None).given()


def with_recipe(recipe: Mapping[str, Any], choices: Choices, source: object) -> Choices:
    """The `choices` are laid over the recipe's."""
    options = {key: value for key, value in recipe.items() if key != DIMENSIONS}
    known = [one.name for one in fields(Choices)]
    for key, value in options.items():
        if key not in known:
            raise InputError(
                f"{source}: a recipe has the unknown key '{key}'. {suggest(key, known)}"
            )
        inner = value.values() if isinstance(value, dict) else value if key == "sum" else ()
        if not isinstance(value, _TYPES.get(key, str)) or {*map(type, inner)} - {str}:
            raise InputError(f"{source}: a recipe's '{key}' cannot be {value!r}.")
    return Choices(**options).adding(choices.given()).checked()


def rewritten(folder: Path, recipes: Mapping[str, dict], settings: dict[str, str]) -> str | None:
    """The text of about.toml, or None if it stays. The user's own lines are kept where they can be.

    An empty recipe removes the one that was there.
    """
    old = about_of(folder)
    kept = {kind: one for kind, one in (old.get(IMPORT_TABLE, {}) | recipes).items() if one}
    table = {IMPORT_TABLE: kept} if kept else {}
    new = {key: value for key, value in old.items() if key != IMPORT_TABLE} | settings | table
    if new == old:
        return None
    text = _SECTIONS.sub("", read_text(folder / ABOUT_FILE)) if old else ""
    for key in settings:
        text = re.sub(rf"(?m)^{key} *=.*\n?", "", text)
    parts = (tomli_w.dumps(settings) + text, tomli_w.dumps(table))
    text = "\n\n".join(part.strip() for part in parts if part.strip()) + "\n"
    try:
        return text if tomllib.loads(text) == new else tomli_w.dumps(new)
    except tomllib.TOMLDecodeError:
        return tomli_w.dumps(new)
