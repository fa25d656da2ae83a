"""From one cube to one column of a tidy table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespop.data.io.importing import conventions, dimensions, measures
from bayespop.data.io.importing.ages import AgeResolver, as_rows, converted
from bayespop.data.io.importing.cells import CELL, by_sex, by_year, over_other_dimensions
from bayespop.data.io.importing.cube import VALUE, Choices, Cube
from bayespop.data.io.importing.dimensions import listed
from bayespop.data.io.reading.columns import Columns
from bayespop.data.io.reading.labels import TOTAL
from bayespop.data.tables import LAYOUTS
from bayespop.demography.grid import OPEN_AGE
from bayespop.errors import InputError

_HIGHEST_RATE = 7
_SUBJECTS = {"births_by_sex": "births"}


def interpret(cube: Cube, kind: str, choices: Choices, notes: list[str]) -> dict[str, pd.Series]:
    """The tidy columns that the cube gives, such as "count", each indexed by the layout's keys."""
    if re.search(r"\(cohort", cube.title, re.I):
        raise InputError(f"{cube.source} is by cohort. Download the table by period.")
    cube = dimensions.chosen(cube, choices)
    if "year" not in dimensions.roles(cube):
        years = set(re.findall(r"(?<![\d:])(?:1[89]|2[01])\d\d(?![\d:])", cube.title))
        if len(years) == 1:
            notes.append(f"The year is {min(years)}, from the title.")
            cube = replace(cube, frame=cube.frame.assign(year=min(years)))
    roles = dimensions.roles(cube)
    for key in LAYOUTS[kind].keys:
        if key not in roles:
            state = {
                "year": " or state it with --select year=2020",
                "sex": " or state it with --select sex=female",
            }
            raise InputError(
                f"{cube.source} has no {key}, which {kind} needs. Its dimensions are "
                f"{listed(cube.dims)}. Name the column with --rename NAME={key},"
                f"{state.get(key, '')} or download the table by {key}."
            )
    found = {}
    for column, part in _measures(cube, kind, roles, notes).items():
        part = _with_numbers(part, choices, notes)
        column = column or _column_by_content(part, kind, notes)
        part = _scaled(part, choices, column, notes)
        found[column] = _tidy(part, kind, column, roles, choices, notes)
    return found


def _measures(cube: Cube, kind: str, roles: dict[str, str], notes: list[str]) -> dict[str, Cube]:
    """The part of the cube for each column. Under "", one that no label names."""
    subject = _SUBJECTS.get(kind, kind)
    for dim in (dim for dim in cube.dims if dim not in roles.values()):
        found = cube.labels(dim)
        by_column: dict[str, list[str]] = {}
        for label in found if len(found) < 200 else []:
            if kind == "migration_totals":
                for flow in LAYOUTS[kind].values:
                    if (
                        flow in measures.subjects(label)
                        and measures.column_for(label, flow) == "count"
                    ):
                        by_column.setdefault(flow, []).append(label)
            elif len(found) > 1 and (column := measures.column_for(label, subject)):
                by_column.setdefault(column, []).append(label)
        named = [x for same in by_column.values() for x in same]
        if not any(
            measures.subjects(x) or measures.is_rate(x) for x in named + found * (dim == "contents")
        ):
            continue
        if "count" in by_column or not LAYOUTS[kind].has_rates:
            by_column.pop("rate", None)
        if by_column and all(len(same) == 1 for same in by_column.values()):
            notes.append(f"{dim}: took {listed([same[0] for same in by_column.values()])}.")
            return {
                column: replace(cube, frame=cube.frame[cube.frame[dim] == same[0]])
                for column, same in by_column.items()
            }
    if kind == "migration_totals":
        flows = measures.subjects(conventions.description(cube)) & set(LAYOUTS[kind].values)
        if len(flows) != 1:
            raise InputError(
                f"{cube.source}: no labels were found that mean immigration and emigration. Name "
                "them with --rename LABEL=immigration --rename LABEL=emigration."
            )
        return {flows.pop(): cube}
    return {"": cube}


def _with_numbers(cube: Cube, choices: Choices, notes: list[str]) -> Cube:
    values = cube.frame[VALUE]
    if values.dtype.kind != "f" and (nil := values == "-").any():
        notes.append(f"Read '-' as zero, {nil.sum():,} times.")
        values = values.where(~nil, "0")
    mend = "Say which marks decimals, with --decimal . or --decimal ,"
    where = f"{cube.source}, {cube.unit}"
    columns = Columns(values.to_frame("value"), where, cube.usual_decimal, choices.decimal, mend)
    return replace(cube, frame=cube.frame.assign(**{VALUE: columns.numbers("value")}))


def _column_by_content(cube: Cube, kind: str, notes: list[str]) -> str:
    said = conventions.description(cube)
    subjects = measures.subjects(said) or measures.subjects(conventions.file_name(cube))
    if LAYOUTS[kind].has_rates and "exposure" in subjects:
        return "exposure"
    if subjects and _SUBJECTS.get(kind, kind) not in subjects:
        notes.append(f"WARNING: the file seems to be about {' and '.join(sorted(subjects))}.")
    values = cube.frame[VALUE].dropna()
    small = (values < _HIGHEST_RATE).all() and (values[values > 0] % 1 > 0).mean() > 0.9
    if not (measures.is_rate(said) or measures.is_rate(conventions.file_name(cube)) or small):
        return "count"
    if not LAYOUTS[kind].has_rates and measures.is_rate(said):
        raise InputError(f"{cube.source} holds rates, but {kind} needs counts.")
    return "rate" if LAYOUTS[kind].has_rates else "count"


def _scaled(cube: Cube, choices: Choices, column: str, notes: list[str]) -> Cube:
    factor = conventions.scale_of(cube, choices, column == "rate")
    values = cube.frame[VALUE]
    if factor != 1:
        notes.append(f"Multiplied by {factor:g}.")
        values = (values * factor).round(12 if factor < 1 else 6)
    if column == "rate" and values.quantile(0.9) > _HIGHEST_RATE:
        raise InputError(
            f"{cube.source} has rates as high as {values.max():g}. If they are per 1,000, add "
            "--scale 0.001."
        )
    return replace(cube, frame=cube.frame.assign(**{VALUE: values}))


def _tidy(
    cube: Cube, kind: str, column: str, roles: dict[str, str], choices: Choices, notes: list[str]
) -> pd.Series:
    keys, counts = LAYOUTS[kind].keys, column != "rate"
    basis = next((d for d in cube.dims if "agedef" in (d.lower(), cube.code(d, ""))), None)
    fixed = [*roles.values(), *([basis] if basis else [])]
    before = len(cube.frame.drop_duplicates(fixed))
    extras = [dim for dim in cube.dims if dim not in fixed]
    cube = dimensions.without_extras(cube, fixed, extras, choices, notes)
    if not counts and len(cube.frame) > before:
        raise InputError(f"{cube.source} holds rates, which cannot be added up. Use --select.")

    cells = pd.DataFrame({role: _meanings(cube, roles, role) for role in ("year", "sex", "age")})
    wanted = kind in ("immigration", "emigration")
    stated = conventions.age_is_reached(cube, choices) if kind != "population" else None
    cells["reached"] = wanted if stated is None else stated
    if basis and not choices.age_basis:
        cells["reached"] = cube.frame[basis].astype(str).str.contains("(?i)reach").to_numpy()
    cells["value"] = cube.frame[VALUE].to_numpy()
    cells = over_other_dimensions(cells[cells["year"] != TOTAL], notes)
    cells = by_year(cells, cube, kind, choices, notes)
    cells = by_sex(cells, "sex" in keys, counts, cube.source, notes)

    resolve, resolved = AgeResolver(cube.source, counts), {}
    shifted: set[tuple[str, str]] = set()
    summed = cells.set_index(CELL)["value"]
    groups = summed.groupby(level=[0, 1, 2], sort=False)
    # The kind of age that is wanted comes last, and so replaces the other.
    for (reached, year, sex), part in sorted(groups, key=lambda group: group[0][0] == wanted):
        given = dict(zip(part.index.get_level_values("age"), part, strict=True))
        if "age" not in keys and not np.isnan(given.get(TOTAL, np.nan)):
            resolved[year, sex] = {(0, 0): given[TOTAL]}
        elif ages := resolve(int(year.rstrip("-")), given):
            if "age" not in keys and any(np.isnan(given[x]) for x in given if isinstance(x, tuple)):
                notes.append("WARNING: some totals are sums over ages that lack a figure.")
            convert = reached != wanted and "age" in keys
            resolved[year, sex] = converted(ages, wanted) if convert else ages
            shifted = (shifted - {(year, sex)}) | ({(year, sex)} if convert else set())
    notes += resolve.notes()
    if shifted:
        into = "the age reached in the year" if wanted else "completed age"
        years = sorted({year for year, _ in shifted})
        notes.append(
            f"Moved half of each age's figure, to get {into} ({years[0]}-{years[-1]}); --age-basis "
            "says which kind the file has."
        )
    elif stated is None and not basis and "age" in keys and kind != "population":
        taken = "those reached in the year" if wanted else "completed years"
        notes.append(
            f"Ages are taken as {taken}, as the file does not say; --age-basis changes that."
        )
    top = max((max(ages)[1] for ages in resolved.values()), default=OPEN_AGE)
    if kind in ("population", "deaths") and top < OPEN_AGE:
        notes.append(f"WARNING: the ages end at {top}, with no open group. A fit needs all ages.")
    if not resolved:
        raise InputError(f"{cube.source} has no values by {', '.join(keys)}.")
    return as_rows(resolved).groupby(list(keys), sort=False)["value"].sum()


def _meanings(cube: Cube, roles: dict[str, str], role: str) -> np.ndarray:
    if role not in roles:
        return np.full(len(cube.frame), TOTAL, object)
    dim, parse = roles[role], dimensions.meaning(cube, roles[role], role)
    example = {"year": "2020", "sex": "female", "age": "100+"}[role]
    cause = f"is not understood. Say what it means, as in --rename LABEL={example}"
    columns = Columns(cube.frame[[dim]], f"{cube.source}, {cube.unit}")
    # A blank label beside an outer one is that one's heading, or its total.
    return columns.meanings(dim, lambda label: parse(label) if label else TOTAL, cause)
