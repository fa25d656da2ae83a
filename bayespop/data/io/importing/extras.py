"""Doing away with dimensions other than the year, sex and age: by their total, or by a sum."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile

import numpy as np
import pandas as pd

from bayespop.data.io.importing import dimensions, measures
from bayespop.data.io.importing.choices import BLANK, Choices, MissingOption
from bayespop.data.io.importing.cube import VALUE, Cube, listed
from bayespop.data.io.importing.selection import selected_dim
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.words import plain, tokens, words
from bayespop.errors import InputError
from bayespop.shell import quoted

_PARTITIONS = words(
    "marital status, civil status, sivilstand, civilstånd, civilstand, siviilisääty, birth order, "
    "familienstand, zivilstand, état matrimonial, burgerlijke staat, estado civil, stato civile"
)
"""Summed without asking."""
_ADDITIVE = words(
    "region, regions, area, county, municipality, district, province, state, council, canton, "
    "kommune, kommun, fylke, län, område, alue, kreis, gemeinde, bundesland, kanton, gemeente, "
    "département, provincia, municipio, comune, citizenship, statsborgerskap, medborgarskap"
)
"""Known to part a population, so that --sum can be offered."""
_FEWEST_CELLS_TO_COMPARE = 4


def without_extras(
    cube: Cube, keys: list[str], counts: bool, choices: Choices, notes: list[str]
) -> Cube:
    """Rows that may be added up within the `keys`: none of them is a total of the others."""
    asked = {selected_dim(cube, name, wanted) for name, wanted in choices.select.items()}
    asked |= {dimensions.required_dim(cube, name) for name in choices.sum}

    def rank(dim: str) -> tuple:
        """Those that the user spoke of come first, and names before their codes."""
        return dim not in asked, all(str(x).isdigit() for x in cube.labels(dim)[:50])

    keys, repeated = list(keys), cube.frame.duplicated(keys)
    for dim in sorted((dim for dim in cube.dims if dim not in keys), key=rank):
        if not repeated.any():
            break
        if len(cube.labels(dim)) == 1:
            continue
        if (within := cube.frame.duplicated([*keys, dim])).sum() == repeated.sum():
            continue
        if (total := _total(cube, dim, counts)) is not None:
            cube = cube.where(cube.frame[dim] == total)
            notes.append(f"{dim}: took '{total}', and left out its parts.")
            repeated = cube.frame.duplicated(keys)
            continue
        if dim not in asked and plain(dim) not in _PARTITIONS:
            raise _undecided(cube, dim, counts)
        if not counts:
            raise InputError(f"{cube.source} holds rates, which cannot be added up. Use --select.")
        parts = parts_of(cube, dim, keys, choices, notes)
        kept = cube.frame[dim].isin(parts).to_numpy()
        cube, repeated = cube.where(kept), within[kept]
        keys.append(dim)
        notes.append(f"{dim}: summed {listed(parts)}.")
    if repeated.any():
        raise InputError(
            f"{cube.source}, {cube.unit} {cube.frame.index[repeated.argmax()]}: the same year, sex "
            "and age have had a value before. Remove one, or add a column that tells them apart."
        )
    return cube


def _undecided(cube: Cube, dim: str, counts: bool) -> MissingOption:
    found = cube.labels(dim)
    ranked = [x or BLANK for x in sorted(found, key=measures.is_derived)]
    named = {word for name in cube.spellings(dim, "") for word in tokens(name)}
    additive = counts and named & _ADDITIVE and not named & {"type", "level"}
    return MissingOption(
        f"{cube.source}: {dim} has {listed(found)}. Pick one, as with --select "
        f"{quoted(f'{dim}={ranked[0]}')}.",
        *({"select": {dim: label}} for label in ranked[:3]),
        also=dim if additive else None,
    )


def _is_total(cube: Cube, dim: str, label: str) -> bool:
    return bool(label) and any(map(labels.is_total, cube.spellings(dim, label)))


def _total(cube: Cube, dim: str, counts: bool) -> str | None:
    """The label of the whole. "Total North" is none if it is short of the rest."""
    found = cube.labels(dim)
    for label in (x for x in found if x and cube.about(dim, x).is_whole):
        return label
    totals = [x for x in found if _is_total(cube, dim, x)]
    if len(totals) > 1:
        totals = [x for x in totals if labels.is_bare_total(x)]
    sums = cube.frame.groupby(dim, observed=True, sort=False)[VALUE].sum()
    if not totals and counts and "" in found and len(found) > 2:
        # Columns without a heading, beside those of the parts.
        return "" if np.isclose(2 * sums[""], sums.sum(), rtol=0.002) else None
    if len(totals) != 1:
        return None
    if not counts or labels.is_bare_total(totals[0]):
        return totals[0]
    others = set(tokens(totals[0])) & {word for x in found if x != totals[0] for word in tokens(x)}
    short = sums[totals[0]] < 0.995 * (sums.drop(totals[0]).sum() if others else sums.max())
    return None if short else totals[0]


def parts_of(cube: Cube, dim: str, keys: list[str], said: Choices, notes: list[str]) -> list[str]:
    """Labels that do not overlap, checked against any whole that is left out."""
    sums = cube.frame.groupby(dim, observed=True, sort=False)[VALUE].sum()
    parts = _without_wholes(cube, dim, keys, sums)
    if len(wholes := sums.drop(parts.index)):
        notes.append(f"{dim}: left out {listed(list(wholes.index))}, as sums of the others.")
    # Two divisions of one territory: its total is there, or else the first comes to half of all.
    top, half = sums.idxmax(), parts.index[parts.cumsum() <= 0.501 * parts.sum()]
    for whole in ([top], list(half) * (1 < len(half) < len(parts) - 1)):
        rest = parts.drop(whole, errors="ignore")
        times = round(rest.sum() / size) if (size := sums[whole].sum()) else 0
        total = whole == [top] and _is_total(cube, dim, top) and labels.is_bare_total(top)
        many = times >= 1 + (whole == [top]) and len(rest) >= 2 * times and rest.max() < size
        many = many and set(rest) != set(sums[whole])
        if (total and rest.sum() > 1.005 * size + len(rest)) or (
            many and _is_sum(cube, dim, keys, whole, list(rest.index), times, 0.002)
        ):
            message = f"{cube.source}: the parts of {dim} come to {rest.sum() / size:.3g} times "
            message += f"{listed(whole)}" if whole == [top] else f"the sum of {listed(whole)}"
            if not said.ignore_totals:
                raise MissingOption(
                    f"{message}, so some count the same people. Pick one set, with --select.",
                    {"select": {dim: ",".join(list(half) or whole if said.regions else whole)}},
                )
            notes.append(f"WARNING: {message}.")
    if len(wholes) and not wholes.max() * 0.995 <= parts.sum() <= wholes.sum() * 1.005:
        notes.append(
            f"WARNING: the parts of {dim} come to {parts.sum() / wholes.max():.3g} times "
            f"'{wholes.idxmax()}'. If that is their whole, some are missing or overlap."
        )
    return list(parts.index)


def _without_wholes(cube: Cube, dim: str, keys: list[str], sums: pd.Series) -> pd.Series:
    """Subtotals are known by their names, their codes or their figures."""
    named = [x for x in sums.index if labels.is_subtotal(x) or re.search(r"(?i)\btotal\b", x)]
    sums = sums.drop(named) if len(named) < len(sums) else sums
    codes = {x: cube.about(dim, x).code or x.split(" ")[0] for x in sums.index}
    ordered, wholes = sorted(codes, key=codes.__getitem__), []
    for at, label in enumerate(ordered):
        code, below = codes[label], 0.0
        for other in takewhile(lambda x: codes[x].startswith(code), islice(ordered, at + 1, None)):  # noqa: B023
            below += sums[other] * (codes[other] != code)
        # The children come to the parent, or to a multiple of it if they too are nested.
        if re.fullmatch("[A-Z0-9-]+", code) and below > 0.98 * sums[label] > 0:
            wholes.append(label)
    parts = sums.drop(wholes)
    # Where the codes show the levels, the figures need only show the whole.
    while not wholes and (
        equal := {x for x, run in _runs(parts) if _is_sum(cube, dim, keys, [x], run)}
    ):
        parts = parts.drop(list(equal))
    if len(parts) > 2 and abs(2 * parts.max() - parts.sum()) <= 0.002 * parts.max():
        parts = parts.drop(parts.idxmax())
    return parts


def _runs(sums: pd.Series) -> Iterator[tuple[str, list[str]]]:
    """Labels that come to as much as two or more that stand next to them, with those."""
    for ordered in (sums, sums[::-1]):
        values = ordered.to_numpy()
        running = values.cumsum()
        ends = np.searchsorted(running, (running + values) * (1 - 1e-12)).clip(max=len(values) - 1)
        equal = np.isclose(running[ends], running + values, rtol=1e-12)
        for at in np.flatnonzero(equal & (ends > np.arange(len(values)) + 1)):
            yield ordered.index[at], list(ordered.index[at + 1 : ends[at] + 1])


def _is_sum(
    cube: Cube, dim: str, keys: list[str], one: list, run: list, times: int = 1, slack: float = 0
) -> bool:
    """Whether the `run` is so many `times` the `one` in every cell: one sum may be so by chance."""
    whole, parts = (
        cube.frame[cube.frame[dim].isin(some)].groupby(keys, observed=True)[VALUE].sum()
        for some in (one, run)
    )
    equal = (times * whole).sub(parts, fill_value=0).abs().sum() <= slack * parts.sum() + 1e-4
    return equal and (whole > 0).sum() >= _FEWEST_CELLS_TO_COMPARE
