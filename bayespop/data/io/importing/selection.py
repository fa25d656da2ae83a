"""Applying --rename and --select to a cube."""

import re
from dataclasses import replace
from difflib import get_close_matches

from bayespop.data.io.importing import dimensions
from bayespop.data.io.importing.choices import BLANK, OMIT, Choices
from bayespop.data.io.importing.cube import DATASET, SHEET, Cube, listed
from bayespop.data.io.importing.dimensions import PARSERS
from bayespop.data.io.reading.words import plain
from bayespop.errors import InputError


def chosen(cube: Cube, choices: Choices) -> Cube:
    """A year or sex that the file lacks is stated by --select."""
    frame = cube.frame.rename(columns=dict(choices.rename))
    if frame.columns.has_duplicates:
        raise InputError(f"{cube.source}: --rename gives two columns the same name.")
    cube = replace(cube, frame=frame)
    for dim in cube.dims if choices.rename else []:
        if found := set(choices.rename) & set(cube.labels(dim)):
            role = dimensions.named_role(cube, dim)
            # 1=male is meant for the sex, and not for the age.
            parse = PARSERS[role] if role else lambda _: None
            kept = [old for old in found if not parse(old) or parse(choices.rename[old])]
            cube = cube.without(dim, [old for old in found if choices.rename[old] == OMIT], [])
            cube = cube.relabelled(dim, {old: choices.rename[old] for old in kept})
    for name, wanted in choices.select.items():
        is_own = name in cube.dims and (name, "") not in cube.metadata
        if name in ("file", SHEET, DATASET) and not is_own:
            continue
        if (named := selected_dim(cube, name, wanted)) or name.lower() not in ("year", "sex"):
            named = named or dimensions.required_dim(cube, name)
            cube = cube.where(cube.frame[named].isin(_match(cube, named, wanted)))
        else:
            cube = cube.with_label(name.lower(), wanted)
    return cube


def selected_dim(cube: Cube, name: str, wanted: str) -> str | None:
    """Any name will do for a dimension that the file leaves unnamed."""
    if (dim := dimensions.find_dim(cube, name)) is not None or name.lower() in PARSERS:
        return dim
    unnamed = set(filter(dimensions.is_unnamed, cube.dims)) - set(dimensions.roles(cube).values())
    having = [dim for dim in unnamed if {wanted, wanted.split(",")[0]} & set(cube.labels(dim))]
    return having[0] if len(having) == 1 else None


def _match(cube: Cube, dim: str, wanted: str) -> list[str]:
    """By the label, its code, its meaning, or either half of "0301 Oslo". Commas part several."""
    found = cube.labels(dim)
    role = next((role for role, name in dimensions.roles(cube).items() if name == dim), None)

    def one(text: str) -> list[str]:
        if text == BLANK and "" in found:
            return [""]
        exact = [
            x for x in found if x and text.casefold() in map(str.casefold, cube.spellings(dim, x))
        ]
        if not exact and role and (meant := PARSERS[role](text)):
            parse = dimensions.meaning(cube, dim, role)
            exact = [x for x in found if parse(x) == meant]
        key = plain(text)
        halves = [
            x for x in found if key and key in (plain(x), *re.split("[ :]+", plain(x), maxsplit=1))
        ]
        return exact or halves * (len(halves) == 1)

    is_label = wanted.strip().casefold() in map(str.casefold, found)
    parts = [wanted] if is_label or (not role and one(wanted.strip())) else wanted.split(",")
    matched = []
    for part in parts:
        if not (labelled := one(part.strip())):
            near = get_close_matches(part, found[:5000], n=3)
            raise InputError(
                f"{cube.source}: {dim} has no '{part}', or more than one. "
                + (f"Did you mean {listed(near)}?" if near else f"It has {listed(found)}.")
            )
        matched += labelled
    return matched
