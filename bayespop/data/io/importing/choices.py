"""What the user says of a table, and asking for what is left unsaid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from math import inf
from typing import Any

from bayespop.data.io.reading import days
from bayespop.errors import InputError, suggest

BLANK = "(blank)"
"""How --select names an empty label."""
OMIT = "omit"
"""A label that is renamed so is left out, as is a column or a row of the header."""
STATE_THE_LAYOUT = "If the layout was misread, state it with --cells, --header and --columns."
_CELLS = re.compile(r"([A-Z]{0,3})(\d{0,9})(?::([A-Z]{0,3})(\d{0,9}))?")


@dataclass(frozen=True)
class Choices:
    """The options of `bayespop import`."""

    select: Mapping[str, str] = field(default_factory=dict)
    sum: Sequence[str] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    date: str | None = None
    age_basis: str | None = None
    scale: float | None = None
    decimal: str | None = None
    ignore_totals: bool = False
    regions: str | None = None
    cells: str | None = None
    header: str | None = None
    columns: str | None = None
    encoding: str | None = None
    population_date: str | None = None

    def checked(self) -> "Choices":
        if self.date is not None and str(self.date) not in days.DAYS:
            raise InputError(
                f"--date is '{self.date}'. Write a day as in 1-january, 1-july or 31-december."
            )
        allowed = {"age_basis": ("completed", "reached"), "decimal": (".", ",")}
        for name, known in (allowed | {"population_date": (days.NEW_YEAR, days.MID_YEAR)}).items():
            if (value := getattr(self, name)) not in (None, *known):
                raise InputError(
                    f"--{name.replace('_', '-')} is '{value}'. {suggest(str(value), known)}"
                )
        if self.scale is not None and not 0 < self.scale < inf:
            raise InputError(f"--scale is {self.scale}. It must be a number above zero.")
        if not all(self.box):
            raise InputError(f"--cells is '{self.cells}'. Write it as in B5:K120, B5:K or B5.")
        return self

    @property
    def box(self) -> tuple[range, range]:
        """The lines of `cells` from 1, and its columns from 0."""
        if not (found := _CELLS.fullmatch((self.cells or "").upper())):
            return range(0), range(0)
        left, top, right, bottom = found.groups("")
        first, last = (reduce(lambda n, x: 26 * n + ord(x) - 64, x, 0) for x in (left, right))
        lines = range(int(top or 1), int(bottom or 2**31) + 1)
        return lines, range(max(first - 1, 0), last or 2**31)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}

    def adding(self, more: Mapping[str, Any]) -> "Choices":
        """Selections and renamings are joined. Any other option is replaced."""
        joined = {x: {**getattr(self, x), **more[x]} for x in ("select", "rename") if x in more}
        return replace(self, **{**more, **joined})

    def arguments(self) -> list[str]:
        """As on the command line."""
        words = []
        for name, x in self.given().items():
            flag, several = f"--{name.replace('_', '-')}", x if name == "sum" else [x]
            for value in map("=".join, x.items()) if isinstance(x, Mapping) else several:
                words += [flag] if value is True else [flag, str(value)]
        return words


def names_in(option: str | None) -> list[str]:
    """Those of --header or --columns."""
    return [] if option in (None, "none") else [x.strip() or OMIT for x in str(option).split(",")]


class MissingOption(InputError):
    """The file cannot settle something. One of the `ways`, each some options, may.

    DAY, YEAR and SEX stand for what only the user knows. The dimension `also` might be summed.
    """

    def __init__(self, message: str, *ways: dict[str, Any], also: str | None = None) -> None:
        super().__init__(message)
        self.ways, self.also = ways, also
