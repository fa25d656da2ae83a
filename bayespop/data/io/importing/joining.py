"""Joining the tables of one file: the sheets of a workbook, or the blocks of a sheet."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from bayespop.data.io.importing import conventions, measures
from bayespop.data.io.importing.choices import MissingOption
from bayespop.data.io.importing.cube import BLOCK, BREAK, PARTS, VALUE, About, Cube, listed
from bayespop.data.io.importing.dimensions import PARSERS, roles
from bayespop.data.io.importing.reference_date import year_in
from bayespop.data.io.reading import labels, limits
from bayespop.data.tables import LAYOUTS


def joined(parts: Mapping[str, Cube], dim: str, source: str, kind: str) -> list[Cube]:
    """One cube for the tables that have the same dimensions, with their names along `dim`.

    Tables that lack a year, sex or age that the `kind` needs are left out, if others have them.
    So are those about something else, if others are about that kind.
    """
    about = {name: measures.subjects(f"{name}\n{cube.title}") for name, cube in parts.items()}
    wanted = measures.subjects(kind.replace("_totals", " immigration emigration")) | {"exposure"}
    some = any(found & wanted - {"exposure"} for found in about.values())
    other = [name for name, found in about.items() if some and found and not found & wanted]
    remarks = [f"Left out {dim} {listed(other)}, as not about {kind}."] * bool(other)
    parts = {name: with_captions(cube) for name, cube in parts.items() if name not in other}
    for role in PARSERS:
        lacking = {name: cube for name, cube in parts.items() if role not in roles(cube)}
        said = {name: stated(role, f"{cube.title}\n{name}") for name, cube in lacking.items()}
        if len(set(said.values()) - {None}) > 1:
            wholes = [
                x for x in said if labels.is_bare_total(x) or labels.is_everyone(x.split(" ")[0])
            ]
            said |= dict.fromkeys(wholes * (role == "sex"), labels.TOTAL)
            parts |= {x: parts[x].with_label(role, label) for x, label in said.items() if label}
    found = {name: roles(cube) for name, cube in parts.items()}
    has = {
        name: sum(key in found[name] or bool(stated(key, cube.title)) for key in LAYOUTS[kind].keys)
        for name, cube in parts.items()
    }
    groups: dict[frozenset[str], dict[str, Cube]] = {}
    for name in (name for name in parts if has[name] == max(has.values())):
        others = set(parts[name].dims) - set(found[name].values())
        groups.setdefault(frozenset(others | set(found[name])), {})[name] = parts[name]
    kept = [name for group in groups.values() for name in group]
    by_role = all(map(labels.sex, kept)) or all(map(labels.period, kept))
    if len(groups) > 1 and dim != BLOCK and not by_role:
        raise MissingOption(
            f"{source} has tables of different kinds as {dim} {listed(kept)}. Pick one with "
            f"--select {dim}=NAME.",
            *({"select": {dim: name}} for name in kept),
        )
    left_out = [name for name in parts if name not in kept]
    remarks += [f"Left out {dim} {listed(left_out)}, with too few dimensions."] * bool(left_out)
    return [_stacked(group, dim, source, remarks) for group in groups.values()]


def with_captions(cube: Cube) -> Cube:
    """With any year, sex or age that is named above the table as a dimension."""
    for name, label in cube.captions.items():
        role = labels.role_of_name(name)
        if role and PARSERS[role](label) and name not in cube.dims and role not in roles(cube):
            cube = cube.with_label(name, label)
    return cube


def stated(role: str, text: str) -> str | None:
    """The one sex, year or age that some titles give. The last line is the most particular."""
    for line in reversed(text.splitlines()):
        if role == "sex" and len(named := labels.sexes_named(line)) == 1:
            return named[0]
        if role != "sex" and isinstance(PARSERS[role](line), tuple | labels.Period):
            # Sheets may simply be numbered.
            return None if role == "age" and re.fullmatch(r"[\d._-]+", line) else line
    if role != "year":
        return None
    year = year_in(text.rpartition("\n")[2]) or year_in(text)
    return str(year) if year else None


def _stacked(parts: dict[str, Cube], dim: str, source: str, remarks: list[str]) -> Cube:
    first, cubes = next(iter(parts.values())), list(parts.values())
    limits.require_at_most(sum(len(x.frame) for x in cubes), limits.MOST_VALUES, "values", source)
    names = roles(first)
    varying = [
        key
        for key in first.captions
        if key not in first.dims
        and all(key in cube.captions for cube in cubes)
        and len({cube.captions[key] for cube in cubes}) > 1
    ]
    frames = []
    for name, cube in parts.items():
        own = {old: names[role] for role, old in roles(cube).items()}
        for key, label in ({key: cube.captions[key] for key in varying} | {dim: name}).items():
            cube = cube.with_label(key, label)
        frames.append(cube.frame.rename(columns=own))
    frame = pd.concat(frames)
    frame = frame.astype({name: "category" for name in frame if name not in (VALUE, BREAK)})
    if BREAK in frame:
        frame[BREAK] = frame[BREAK].eq(True)

    titles = {name: conventions.title(cube).splitlines() for name, cube in parts.items()}
    shared = [x for x in first.title.splitlines() if all(x in lines for lines in titles.values())]
    metadata = {at: x for cube in cubes for at, x in cube.metadata.items() if at[0] not in PARTS}
    for name, lines in {"": [], **titles}.items():
        metadata[dim, name] = About(details="\n".join(x for x in lines if x not in shared))
    return replace(
        first,
        frame=frame,
        source=source if len(cubes) > 1 else first.source,
        title="\n".join(shared),
        notes="\n".join(dict.fromkeys(cube.notes for cube in cubes)),
        metadata=metadata,
        captions={key: x for key, x in first.captions.items() if key not in varying},
        remarks=[*first.remarks, *remarks],
    )
