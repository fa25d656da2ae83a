"""Telling a cube's year, sex and age from its other dimensions, and doing away with those."""

import re
from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice, takewhile

import numpy as np
import pandas as pd

from bayespop.data.io.importing.cube import VALUE, Choices, Cube
from bayespop.data.io.reading import labels
from bayespop.errors import InputError

PARSERS: dict[str, Callable[[str], object]] = {
    "year": lambda label: labels.period(label) or (labels.is_total(label) and labels.TOTAL) or None,
    "sex": labels.sex,
    "age": labels.age,
}
_PARTITIONS = labels.words(
    "marital status, civil status, sivilstand, civilstånd, civilstand, siviilisääty, birth order"
)
_NOT_PERIODS = {"cohort", "birth", "born", "id", "code"}


def listed(found: list[str]) -> str:
    shown = ", ".join(f"'{label[:50]}'" for label in found[:8])
    return shown + f" and {len(found) - 8:,} more" * (len(found) > 8)


def find_dim(cube: Cube, name: str) -> str | None:
    for dim in cube.dims:
        if labels.plain(name) in {labels.plain(dim), labels.plain(cube.code(dim, ""))} - {""}:
            return dim
    return roles(cube).get(name.lower())


def chosen(cube: Cube, choices: Choices) -> Cube:
    """After --rename and --select. A year or sex that the file lacks is stated by --select."""
    frame = cube.frame.rename(columns=dict(choices.rename))
    if frame.columns.has_duplicates:
        raise InputError(f"{cube.source}: --rename gives two columns the same name.")
    cube = replace(cube, frame=frame)
    for dim in cube.dims:
        if set(choices.rename) & set(found := cube.labels(dim)):
            role = labels.role_of_name(dim)
            # 1=male is meant for the sex, and not for the age.
            new = {
                old: new
                for old, new in choices.rename.items()
                if old in found and not (role and PARSERS[role](old))
            }
            frame[dim] = pd.Categorical(frame[dim].astype(object).replace(new))
    for name, wanted in choices.select.items():
        if (named := find_dim(cube, name)) is not None:
            kept = cube.frame[named].isin(_match(cube, named, wanted))
            cube = replace(cube, frame=cube.frame[kept])
        elif name.lower() in ("year", "sex"):
            cube = replace(cube, frame=cube.frame.assign(**{name.lower(): wanted}))
        elif name not in ("file", "sheet"):
            raise InputError(
                f"{cube.source} has no dimension '{name}'. It has {listed(cube.dims)}."
            )
    return cube


def _match(cube: Cube, dim: str, wanted: str) -> list[str]:
    """By the whole label, its code, or either half of "0301 Oslo". Commas part several."""
    found = cube.labels(dim)

    def one(text: str) -> list[str]:
        exact = [
            x for x in found if text.casefold() in (x.casefold(), cube.code(dim, x).casefold())
        ]
        key = labels.plain(text)
        halves = [
            x
            for x in found
            if key and key in (labels.plain(x), *re.split("[ :]+", labels.plain(x), maxsplit=1))
        ]
        return exact or halves * (len(halves) == 1)

    if whole := one(wanted.strip()):
        return whole
    matched = []
    for part in wanted.split(","):
        if not (labelled := one(part.strip())):
            near = get_close_matches(part, found[:5000], n=3)
            raise InputError(
                f"{cube.source}: {dim} has no '{part}', or more than one. "
                + (f"Did you mean {listed(near)}?" if near else f"It has {listed(found)}.")
            )
        matched += labelled
    return matched


def meaning(cube: Cube, dim: str, role: str) -> Callable[[str], object]:
    return lambda label: PARSERS[role](label) or PARSERS[role](cube.code(dim, label))


def roles(cube: Cube) -> dict[str, str]:
    """The dimensions of "year", "sex" and "age": by their names, or else by their labels."""
    found: dict[str, str] = {}
    named = {d: labels.role_of_name(d) or labels.role_of_name(cube.code(d, "")) for d in cube.dims}
    for role in PARSERS:
        candidates = [dim for dim in cube.dims if named[dim] == role] or [
            dim
            for dim in cube.dims
            if not named[dim] and dim not in found.values() and _looks_like(cube, dim, role)
        ]
        if candidates:
            found[role] = max(candidates, key=lambda dim: _share_read(cube, dim, role))
    return found


def _share_read(cube: Cube, dim: str, role: str) -> float:
    return float(np.mean([bool(meaning(cube, dim, role)(x)) for x in cube.labels(dim)[:500]]))


def _looks_like(cube: Cube, dim: str, role: str) -> bool:
    found = [label for label in cube.labels(dim)[:500] if label]
    parts = [meaning(cube, dim, role)(label) for label in found]
    if not all(parts) or set(parts) <= {labels.TOTAL, labels.UNKNOWN}:
        return False
    if role == "year":
        return not _NOT_PERIODS & set(labels.tokens(dim))
    # Bare numbers may be codes or row numbers, unless they stand where a stub has no name.
    return role == "sex" or dim.startswith("column ") or not all(map(str.isdigit, found))


def without_extras(
    cube: Cube, keys: list[str], others: list[str], choices: Choices, notes: list[str]
) -> Cube:
    """Rows that may be added up within the `keys`: none of them is a total of the others."""
    asked = set()
    for name in choices.sum:
        if (dim := find_dim(cube, name)) is None:
            raise InputError(
                f"{cube.source} has no dimension '{name}'. It has {listed(cube.dims)}."
            )
        asked.add(dim)
    several = {find_dim(cube, name) for name in choices.select}
    frame, keys = cube.frame, list(keys)

    def rank(dim: str) -> tuple:
        """Those that the user spoke of come first, and names before their codes."""
        return dim not in asked | several, all(str(x).isdigit() for x in frame[dim].unique()[:50])

    others = sorted(others, key=rank)
    for dim in others:
        if not frame.duplicated(keys).any():
            break
        if len(frame.drop_duplicates([*keys, dim])) == len(frame.drop_duplicates(keys)):
            continue
        found = list(frame[dim].unique())
        totals = [x for x in found if labels.is_total(x) or labels.is_total(cube.code(dim, x))]
        summable = dim in asked | several or labels.plain(dim) in _PARTITIONS
        if len(totals) == 1:
            frame = frame[frame[dim] == totals[0]]
            notes.append(f"{dim}: took '{totals[0]}', and left out its parts.")
        elif summable and not totals:
            parts = _parts(frame, dim, cube)
            frame = frame[frame[dim].isin(parts)]
            keys.append(dim)
            notes.append(f"{dim}: summed {listed(parts)}.")
            if len(parts) < len(found):
                wholes = [x for x in found if x not in parts]
                notes.append(f"{dim}: left out {listed(wholes)}, as sums of the others.")
        else:
            raise InputError(
                f"{cube.source}: {dim} has {listed(found)}. Pick one with --select "
                f'"{dim}={found[0]}", or add them up with --sum "{dim}".'
            )
    if (repeated := frame.duplicated(keys)).any():
        raise InputError(
            f"{cube.source}, {cube.unit} {frame.index[repeated.argmax()]}: the same year, sex and "
            "age have had a value before. Remove one, or add a column that tells them apart."
        )
    return replace(cube, frame=frame)


def _parts(frame: pd.DataFrame, dim: str, cube: Cube) -> list[str]:
    """Without labels whose code begins others' ("01" and "0114"), or that equal all the rest."""
    sums = frame.groupby(dim, observed=True, sort=False)[VALUE].sum()
    codes = {x: cube.code(dim, x) or x.split(" ")[0] for x in sums.index}
    ordered, wholes = sorted(codes, key=codes.__getitem__), []
    for at, label in enumerate(ordered):
        code, below = codes[label], 0.0
        for other in takewhile(lambda x: codes[x].startswith(code), islice(ordered, at + 1, None)):  # noqa: B023
            below += sums[other] * (codes[other] != code)
        # The children come to the parent, or to a multiple of it if they too are nested.
        if re.fullmatch("[A-Z0-9-]+", code) and below > 0.98 * sums[label] > 0:
            wholes.append(label)
    parts = sums.drop(wholes)
    if len(parts) > 2 and abs(2 * parts.max() - parts.sum()) <= 0.002 * parts.max():
        parts = parts.drop(parts.idxmax())
    return list(parts.index)
