"""Telling a cube's year, sex and age from its other dimensions, and reading their labels."""

import re
from collections.abc import Callable

import numpy as np

from bayespop.data.io.importing.cube import BLOCK, DATASET, SHEET, Cube, listed
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.labels import TOTAL
from bayespop.data.io.reading.words import plain, says, shared_words, tokens
from bayespop.errors import InputError

PARSERS: dict[str, Callable[[str], object]] = {
    "year": lambda label: labels.period(label) or (labels.is_total(label) and TOTAL) or None,
    "sex": lambda label: labels.sex(label) or (labels.is_everyone(label) and TOTAL) or None,
    "age": labels.age,
}
_NOT_PERIODS = {"cohort", "birth", "born", "id", "code"}
_SAMPLE = 500
is_unnamed = says(r"^(column \d+|contents|section)( \(\d+\))?$", str)


def find_dim(cube: Cube, name: str) -> str | None:
    """By its name, its code or its role."""
    for dim in cube.dims:
        names = {re.sub(r" \(labels\)$", "", plain(x)) for x in cube.spellings(dim, "")}
        if plain(name) in (names | {plain(dim)}) - {""}:
            return dim
    return roles(cube).get(name.lower())


def required_dim(cube: Cube, name: str) -> str:
    if (dim := find_dim(cube, name)) is None:
        raise InputError(f"{cube.source} has no dimension '{name}'. It has {listed(cube.dims)}.")
    return dim


def named_role(cube: Cube, dim: str) -> str | None:
    return next(filter(None, map(labels.role_of_name, cube.spellings(dim, ""))), None)


def meaning(cube: Cube, dim: str, role: str) -> Callable[[str], object]:
    """What each label means: by itself, its translation or its code, or without shared words."""
    parse, found = PARSERS[role], cube.labels(dim)[:_SAMPLE]
    named = named_role(cube, dim) == role
    own = dict(zip(found, shared_words(found)[1], strict=True)) if named else {}
    initials = labels.sexes_by_letter(found) if named and role == "sex" else {}

    def of(label: str) -> object:
        # A blank label beside an outer one is that one's heading, or its total.
        if not label or cube.about(dim, label).is_whole:
            return TOTAL
        if label in initials:
            return initials[label]
        numbers = {int(x[:9]) for x in re.findall(r"\d+", label)}
        for text in (*cube.spellings(dim, label), own.get(label) or label):
            # A code may simply number the groups of ages.
            serial = role == "age" and text.isdecimal() and {int(text[:9])} != numbers
            if not serial and (one := parse(text)):
                return one
        return None

    return of


def roles(cube: Cube) -> dict[str, str]:
    """The dimensions of "year", "sex" and "age": by their names, or else by their labels."""
    found: dict[str, str] = {}
    named = {dim: named_role(cube, dim) for dim in cube.dims}
    for role in PARSERS:
        candidates = [dim for dim in cube.dims if named[dim] == role] or [
            dim
            for dim in cube.dims
            if not named[dim] and dim not in found.values() and _looks_like(cube, dim, role)
        ]
        if len(candidates) > 1:
            candidates = [max(candidates, key=lambda dim: _fitness(cube, dim, role))]
        if candidates:
            found[role] = candidates[0]
    return found


def _fitness(cube: Cube, dim: str, role: str) -> tuple[bool, float]:
    """Labels come before their codes, which may simply number the groups of ages."""
    parse, found = meaning(cube, dim, role), cube.labels(dim)[:_SAMPLE]
    read = float(np.mean([bool(parse(label)) for label in found]))
    coded = "code" in tokens(dim) or all(map(str.isdecimal, filter(None, found)))
    return role == "age" and read > 0.5 and not coded, read


def _looks_like(cube: Cube, dim: str, role: str) -> bool:
    found = [label for label in cube.labels(dim)[:_SAMPLE] if label]
    parse = meaning(cube, dim, role)
    # Among many ages that a stub leaves unnamed, another label is refused by its name.
    odd = len(found) // 10 * (role == "age" and is_unnamed(dim))
    if not any(map(parse, found[: odd + 1])):
        return False
    parts = list(map(parse, found))
    if parts.count(None) > odd or set(parts) <= {TOTAL, labels.UNKNOWN, None}:
        return False
    if role == "year":
        return not _NOT_PERIODS & set(tokens(dim))
    if dim in (SHEET, BLOCK, DATASET) and role == "age":
        return False
    # Bare numbers may be codes or row numbers, unless they stand where a stub has no name.
    return role == "sex" or dim.startswith("column ") or not all(map(str.isdigit, found))
