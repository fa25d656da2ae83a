"""A table of any format as one value a row, and what the user says of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import prod

import numpy as np
import pandas as pd

from bayespop.data.io.reading import limits
from bayespop.errors import InputError, suggest

VALUE = "\0value"
"""The name of the column of values, which no dimension can have."""
DAYS = ("1-january", "1-july", "31-december")


@dataclass(frozen=True)
class Cube:
    frame: pd.DataFrame
    """A column of labels for each dimension, and VALUE: text or numbers. The index is the place."""
    source: str
    form: str
    """The format, in words."""
    title: str = ""
    notes: str = ""
    unit: str = "line"
    usual_decimal: str | None = "."
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each dimension that has them, the code of each label, and under "" its own."""

    @property
    def dims(self) -> list[str]:
        return [name for name in self.frame if name != VALUE]

    def labels(self, dim: str) -> list[str]:
        return list(self.frame[dim].unique())

    def code(self, dim: str, label: str) -> str:
        return self.codes.get(dim, {}).get(label, "")


@dataclass(frozen=True)
class Axis:
    name: str
    code: str
    labels: Sequence[str]
    codes: Sequence[str]


def cube_of_axes(
    axes: Sequence[Axis], values: Sequence, at: np.ndarray | None, source: str, **about: str
) -> Cube:
    """`values` are all cells, the last axis changing fastest, or those at the flat indices `at`."""
    shape = [len(axis.labels) for axis in axes]
    limits.require_at_most(len(values), limits.MOST_VALUES, "values", source)
    limits.require_at_most(len(values) * len(axes), limits.MOST_CELLS, "labels", source)
    if not len(values) or not axes:
        raise InputError(f"{source} holds no values.")
    if len(values) != prod(shape) if at is None else not 0 <= at.min() <= at.max() < prod(shape):
        raise InputError(
            f"{source} has {len(values):,} values that do not fit its {prod(shape):,} cells. It "
            "may have been cut off: download it again."
        )
    rest = at = np.arange(len(values)) if at is None else at
    columns, codes = {}, {}
    for name, axis in reversed(list(zip(distinct([a.name for a in axes]), axes, strict=True))):
        rest, index = np.divmod(rest, len(axis.labels))
        labels = distinct(axis.labels)
        columns[name] = pd.Categorical.from_codes(index, labels)
        codes[name] = dict(zip(labels, axis.codes, strict=False)) | {"": axis.code}
    frame = pd.DataFrame({**dict(reversed(columns.items())), VALUE: values}, index=at + 1)
    return Cube(frame, source, about["form"], about["title"], about["notes"], "value", ".", codes)


def distinct(names: Sequence[str]) -> list[str]:
    """With a number after any name that has come before."""
    found: dict[str, int] = {}
    for name in names:
        new = name
        while new in found:
            found[name] += 1
            new = f"{name} ({found[name]})"
        found[new] = 1
    return list(found)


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

    def __post_init__(self) -> None:
        allowed = {"date": DAYS, "age_basis": ("completed", "reached"), "decimal": (".", ",")}
        for name, known in allowed.items():
            if (value := getattr(self, name)) not in (None, *known):
                raise InputError(
                    f"--{name.replace('_', '-')} is '{value}'. {suggest(str(value), known)}"
                )
        if self.scale is not None and not 0 < self.scale < np.inf:
            raise InputError(f"--scale is {self.scale}. It must be a number above zero.")
