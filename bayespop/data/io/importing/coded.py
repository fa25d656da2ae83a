"""Making a cube's years, sexes and ages plain: one label for each meaning, and none unread."""

import re
from itertools import pairwise
from statistics import mode

import numpy as np
import pandas as pd

from bayespop.data.io.importing import dimensions, measures
from bayespop.data.io.importing.choices import OMIT, MissingOption
from bayespop.data.io.importing.cube import VALUE, Cube, listed
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.ages_within import ages_within
from bayespop.data.io.reading.columns import Columns
from bayespop.data.io.reading.labels import NEWBORN, TOTAL, UNKNOWN
from bayespop.data.io.reading.words import plain, words

_PARTS_OF_YEARS = {
    12: words("month, monat, mois, mes, mese, maand, måned, månad, kuukausi"),
    4: words("quarter, quartal, kvartal, kwartaal, trimestre"),
}
_EXAMPLES = {"year": "2020", "sex": "female (or male)", "age": "100+"}

type Meanings = dict[str, dict[str, object]]
"""By role and label."""


def with_parts_of_years(cube: Cube) -> Cube:
    """With months or quarters that have a dimension of their own joined to their years."""
    time = dimensions.roles(cube).get("year")
    for dim in cube.dims:
        if time is None or dim == time or dimensions.named_role(cube, dim) in ("sex", "age"):
            continue
        found = [x for x in cube.labels(dim)[:20] if x and not labels.is_total(x)]
        named = next((n for n, names in _PARTS_OF_YEARS.items() if plain(dim) in names), None)
        spelt = {x: _part(x, named) for x in found}
        if found and all(spelt.values()) and (named or len(found) in (4, 12)):
            years, parts = cube.frame[time].astype(str), cube.frame[dim].astype(str)
            joined = pd.Categorical(years + parts.map(lambda x: spelt.get(x, "")))  # noqa: B023
            return cube.with_column(time, joined).with_label(dim, "")
    return cube


def with_ages_apart(cube: Cube, kind: str, notes: list[str]) -> Cube:
    """With ages that stand inside longer labels as a dimension of their own."""
    roles = dimensions.roles(cube)
    for dim in (
        [roles["age"]] if "age" in roles else [x for x in cube.dims if x not in roles.values()]
    ):
        found, parse = cube.labels(dim)[:1000], dimensions.meaning(cube, dim, "age")
        if "age" in roles and all(map(parse, found)):
            break
        parts = ages_within(found, dim)
        if 2 * sum(parse(x) == labels.age(age) for x, (age, _) in parts.items()) >= len(parts):
            continue
        usual = mode(rest for _, rest in parts.values())
        for label in (x for x in found if x not in parts):
            counted = kind in measures.subjects(label) and not measures.is_rate(label)
            if not measures.is_derived(label) and (counted or parse(label) or "age" in roles):
                parts[label] = TOTAL if counted else label, usual
        others = [x for x in cube.labels(dim) if x not in parts]
        cube = cube.without(dim, others, notes, ", with no age")
        old, name = cube.frame[dim], "measure" if "age" in roles else dim
        for new, at in ((name, 1), (roles.get("age", "age"), 0)):
            cube = cube.with_column(new, old).relabelled(new, {x: y[at] for x, y in parts.items()})
        break
    return cube


def _part(label: str, parts: int | None) -> str:
    if label.isdecimal():
        label = {12: f"M{label:0>2}", 4: f"Q{label}", None: ""}[parts]
    found = labels.part_of_year(label)
    return "" if not found else f"Q{found[0]}" if found[1] == 4 else f"M{found[0]:02}"


def understood(cube: Cube, roles: dict[str, str], notes: list[str]) -> tuple[Cube, Meanings]:
    """Without rows of statistics, of subtotals and of all years."""
    meanings: Meanings = {}
    for role, dim in roles.items():
        parse = dimensions.meaning(cube, dim, role)
        known = {label: parse(label) for label in cube.labels(dim)}
        known |= labels.split_years(known) if role == "year" else {}
        if role == "age":
            cube = _with_odd_ages(cube, dim, known)
        beside = [
            label
            for label, meant in known.items()
            if (meant is None and (measures.is_statistic(label) or labels.is_subtotal(label)))
            or (meant == TOTAL and role == "year")
        ]
        cube = cube.without(dim, beside, notes if role != "year" else [])
        known = {label: meant for label, meant in known.items() if label not in beside}
        if role != "year" and (total := _coded_total(cube, dim, known, role)):
            notes.append(
                f"{dim}: took '{total}' for the total, as it equals the sum of the others."
            )
            known[total] = TOTAL
        if role == "age" and (others := _beside_all_ages(known)):
            cube = cube.without(dim, others, notes, ", as the others are all the ages")
            known = {label: meant for label, meant in known.items() if meant}
        _require_understood(cube, dim, known, role)
        first = {meant: label for label, meant in reversed(known.items()) if meant != UNKNOWN}
        if same := {x: first[meant] for x, meant in known.items() if first.get(meant, x) != x}:
            cube = cube.relabelled(dim, same)
        meanings[role] = known
    return _without_subtotals(cube, roles, meanings), meanings


def _with_odd_ages(cube: Cube, dim: str, known: dict[str, object]) -> Cube:
    """Puts into `known` what only the other ages show. Drops the rows that a summary repeats."""
    spans = {label: span for label, span in known.items() if isinstance(span, tuple)}
    if sum(first == 0 for first, _ in spans.values()) > 1:
        for label in (x for x in spans if re.fullmatch(r"- ?1( \D+)?", plain(x))):
            # A bare -1 is as often a code.
            known[label] = None if plain(label) == "-1" else NEWBORN
    if any(a[1] >= b[0] for a, b in pairwise(sorted(set(spans.values())))):
        return cube.where(~cube.frame.duplicated([*cube.dims, VALUE]))
    # A label that makes up just what the ages lack of their total is that of unknown ages.
    sums = cube.frame.groupby(dim, observed=True)[VALUE].sum()
    gap = sums[[x for x in known if known[x] == TOTAL]].sum() - sums[list(spans)].sum()
    for label in (x for x in known if known[x] is None and not re.search(r"\d", x)):
        if 0 < gap < 0.02 * sums.sum() and np.isclose(sums[label], gap):
            known[label] = UNKNOWN
    return cube


def _beside_all_ages(known: dict[str, object]) -> list[str]:
    """Such as "Working age". They can be left out where the file's total will check the rest."""
    unread = [label for label, meant in known.items() if meant is None]
    spans = [meant for meant in known.values() if isinstance(meant, tuple)]
    covered = {age for first, last in spans for age in range(max(first, 0), last + 1)}
    whole = TOTAL in known.values() and len(covered) > labels.OLDEST and len(unread) < len(spans)
    return unread if whole and all(measures.scale(x, rate=False) == 1 for x in unread) else []


def _coded_total(cube: Cube, dim: str, known: dict[str, object], role: str) -> str | None:
    """Such as 0 for both sexes, or 999 for all ages."""
    unread = [label for label, meant in known.items() if meant is None]
    if not unread or len(known) < 3 or TOTAL in known.values():
        return None
    sums = cube.frame.groupby(dim, observed=True)[VALUE].sum()
    equal = abs(2 * sums.max() - sums.sum()) <= 0.001 * sums.max()
    coded = sums.idxmax() in unread and (role == "sex" or sums.idxmax().lstrip("-").isdecimal())
    return sums.idxmax() if equal and coded else None


def _require_understood(cube: Cube, dim: str, known: dict[str, object], role: str) -> None:
    unread = sorted(label for label, meant in known.items() if meant is None)
    if role == "sex" and len(unread) == 2 and not {"female", "male"} & set(known.values()):
        usual = [label.lstrip("0") for label in unread] == ["1", "2"]
        first, second = ("male", "female") if usual else ("SEX", "SEX")
        how = "Most offices have 1 for men and 2 for women: check that yours does."
        raise MissingOption(
            f"{cube.source} does not say which of {listed(unread)} in {dim} is male, and which "
            f"female. Say so with --rename. {how if usual else 'Put male or female for SEX.'}",
            {"rename": {unread[0]: first, unread[1]: second}},
        )
    if unread:
        cause = (
            f"is not understood. Say what it means, as in --rename LABEL={_EXAMPLES[role]}, or "
            f"leave it out with --rename LABEL={OMIT}"
        )
        columns = Columns(cube.frame[[dim]], f"{cube.source}, {cube.unit}")
        columns.refuse(dim, cube.frame[dim].isin(unread).to_numpy(), cause)


def _without_subtotals(cube: Cube, roles: dict[str, str], meanings: Meanings) -> Cube:
    """A total that comes several times, with different figures, is each time that of a part."""
    is_total = np.zeros(len(cube.frame), bool)
    for role, dim in roles.items():
        totals = [label for label, meant in meanings[role].items() if meant == TOTAL]
        is_total |= cube.frame[dim].isin(totals).to_numpy()
    if not is_total.any():
        return cube
    rows = cube.frame[is_total].reset_index(drop=True)
    different = rows.drop_duplicates([*cube.dims, VALUE])
    single = different.index[~different.duplicated(cube.dims, keep=False)]
    kept = ~is_total
    kept[np.flatnonzero(is_total)[single]] = True
    return cube.where(kept)
