"""What the user says of a table, and asking for what is left unsaid."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

from bayespop.data.io.reading import days
from bayespop.errors import InputError, suggest

BLANK = "(blank)"
"""How --select names an empty label."""
OMIT = "omit"
"""A label that is renamed so is left out."""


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

    def __post_init__(self) -> None:
        if self.date is not None and not days.is_day(str(self.date)):
            raise InputError(
                f"--date is '{self.date}'. Write a day as in 1-january, 1-july or 31-december."
            )
        allowed = {"age_basis": ("completed", "reached"), "decimal": (".", ",")}
        for name, known in allowed.items():
            if (value := getattr(self, name)) not in (None, *known):
                raise InputError(
                    f"--{name.replace('_', '-')} is '{value}'. {suggest(str(value), known)}"
                )
        if self.scale is not None and not 0 < self.scale < inf:
            raise InputError(f"--scale is {self.scale}. It must be a number above zero.")

    def arguments(self) -> list[str]:
        """As on the command line."""
        given: list[tuple[str, object]] = [
            *(("select", f"{name}={value}") for name, value in self.select.items()),
            *(("sum", name) for name in self.sum),
            *(("rename", f"{name}={value}") for name, value in self.rename.items()),
            *((name, getattr(self, name)) for name in ("date", "age_basis", "scale", "decimal")),
            ("regions", self.regions),
        ]
        pairs = [(f"--{name.replace('_', '-')}", str(x)) for name, x in given if x is not None]
        return [word for pair in pairs for word in pair] + ["--ignore-totals"] * self.ignore_totals


class MissingOption(InputError):
    """The file cannot settle something. The command would go on with `option` added."""

    def __init__(self, message: str, *option: str) -> None:
        super().__init__(message)
        self.option = option

    def after(self, command: Sequence[object]) -> InputError:
        words = (str(word) for word in (*command, *self.option))
        line = " ".join(x if re.fullmatch(r"[\w./:=,+-]+", x) else quoted(x) for x in words)
        return InputError(f"{self} The whole command is then:\n  {line}")


def quoted(argument: str) -> str:
    """In double quotes, which every shell knows, unless a shell would act on what is inside."""
    return shlex.quote(argument) if re.search(r'["$`!]|\\\\|\\$', argument) else f'"{argument}"'
