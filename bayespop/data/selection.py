"""Choices of ages, years and cohorts, as users write them."""

import re
from collections.abc import Iterable
from numbers import Integral

import numpy as np

from bayespop.demography.grid import Array
from bayespop.errors import InputError

type Selection = int | str | Iterable[int] | None

_RANGE = re.compile(r"([0-9]{1,9})\s*(?:[-\N{EN DASH}]\s*([0-9]{1,9})|(\+))?")


def span(text: str, last: int) -> tuple[int, int] | None:
    """The ends of "7", "6-12" or "67+", which runs to `last`."""
    match = _RANGE.fullmatch(text.strip())
    return (int(match[1]), last if match[3] else int(match[2] or match[1])) if match else None


def select(selection: Selection, available: Array, what: str) -> Array:
    """The sorted labels meant by 7, "6-12", "67+", "2030,2050", whole numbers, or None for all."""
    if selection is None:
        return available
    first, last = int(available[0]), int(available[-1])
    if isinstance(selection, str):
        parts: list = selection.split(",")
    else:
        parts = list(selection) if isinstance(selection, Iterable) else [selection]
    chosen: set[int] = set()
    for part in parts:
        ends = span(str(part), last) if isinstance(part, str | Integral) else None
        if not ends:
            raise InputError(
                f"'{part}' is not a choice of {what}s. Write as in {first}, {first}-{last} or "
                f"{first}+, with commas between them."
            )
        if ends[1] < ends[0] <= last:
            raise InputError(f"'{part}' runs backwards. Write the lower {what} first.")
        if not first <= ends[0] <= ends[1] <= last:
            raise InputError(f"There is no {what} '{part}': {what}s run from {first} to {last}.")
        chosen.update(range(ends[0], ends[1] + 1))
    if not chosen:
        raise InputError(f"No {what} is chosen: {what}s run from {first} to {last}.")
    if gaps := sorted(chosen - set(available.tolist())):
        raise InputError(f"There is no {what} {gaps[0]}: the data have a gap in what it needs.")
    return np.array(sorted(chosen))


def written(labels: Array, open_at: int | None = None) -> str:
    """The inverse of `select`."""
    runs = np.split(labels, np.flatnonzero(np.diff(labels) > 1) + 1)
    return ", ".join(
        f"{run[0]}+" if run[-1] == open_at else f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1)
        for run in runs
    )
