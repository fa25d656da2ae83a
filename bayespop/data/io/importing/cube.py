"""A table of any format as one value a row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespop.data.io.reading import limits
from bayespop.data.io.reading.words import says
from bayespop.errors import InputError

VALUE = "\0value"
"""The name of the column of values, which no dimension can have."""
BREAK = "\0break"
"""The name of the column, where there is one, that marks a break in the series."""
SHEET, BLOCK, DATASET = PARTS = "sheet", "table", "dataset"
"""The dimensions along which the tables of one file are joined."""
is_break = says("^(b[a-z]{0,3}|[cdefnpsu]{1,3}b|B|break in.*)$", str)
"""Eurostat's flag "b", alone or among others, which is "B" in SDMX."""


class About(NamedTuple):
    """What a file's metadata say of a label, or of a dimension's name."""

    code: str = ""
    details: str = ""
    """The unit and the reference date of its figures."""
    english: str = ""
    is_whole: bool = False


type Axis = list[tuple[str, About]]
"""A dimension's name, and then its labels."""


@dataclass(frozen=True)
class Cube:
    frame: pd.DataFrame
    """A column of labels for each dimension, and VALUE: text or numbers. The index is the place."""
    source: str
    form: str
    """The format, in words."""
    title: str = ""
    notes: str = ""
    """This and the title keep their lines."""
    unit: str = "line"
    usual_decimal: str | None = "."
    metadata: Mapping[tuple[str, str], About] = field(default_factory=dict)
    """By dimension and label. The label "" stands for the dimension's name."""
    captions: Mapping[str, str] = field(default_factory=dict)
    """Names with their labels that stand above the table, as "Sex" with "Females"."""
    remarks: Sequence[str] = ()
    """For the summary: what was done in reading the file."""

    @property
    def dims(self) -> list[str]:
        return [name for name in self.frame if name not in (VALUE, BREAK)]

    def labels(self, dim: str) -> list[str]:
        return list(self.frame[dim].unique())

    def about(self, dim: str, label: str = "") -> About:
        return self.metadata.get((dim, label), About())

    def spellings(self, dim: str, label: str) -> list[str]:
        """The label, its translation and its code. Under "", those of the dimension's name."""
        about = self.about(dim, label)
        return [label or dim, *filter(None, (about.english, about.code))]

    def described(self, dim: str, label: str) -> str:
        about = self.about(dim, label)
        return "\n".join(filter(None, (label, about.english, about.details))) if label else ""

    def with_column(self, name: str, values: object) -> "Cube":
        frame = self.frame.copy(deep=False)
        frame[name] = values
        return replace(self, frame=frame)

    def with_label(self, dim: str, label: str) -> "Cube":
        """With a dimension in which all values share one label."""
        codes = np.zeros(len(self.frame), np.int8)
        return self.with_column(dim, pd.Categorical.from_codes(codes, [label]))

    def relabelled(self, dim: str, new: Mapping[str, str]) -> "Cube":
        codes, old = pd.factorize(self.frame[dim])
        index, labels = pd.factorize(np.array([new.get(label, label) for label in old], object))
        return self.with_column(dim, pd.Categorical.from_codes(index[codes], labels))

    def where(self, kept: pd.Series | np.ndarray) -> "Cube":
        return replace(self, frame=self.frame[kept])

    def without(self, dim: str, labels: list[str], notes: list[str], why: str = "") -> "Cube":
        notes += [f"{dim}: left out {listed(labels)}{why}."] * bool(labels)
        return self.where(~self.frame[dim].isin(labels)) if labels else self


def cube_of_axes(
    axes: list[Axis], values: Sequence, at: np.ndarray | None, source: str, form: str
) -> Cube:
    """`values` are all cells, the last axis changing fastest, or those at the flat indices `at`."""
    shape = [len(axis) - 1 for axis in axes]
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
    columns = dict.fromkeys(distinct([axis[0][0] for axis in axes]))
    metadata: dict[tuple[str, str], About] = {}
    for name, axis in reversed(list(zip(columns, axes, strict=True))):
        rest, index = np.divmod(rest, len(axis) - 1)
        labels = distinct([label for label, _ in axis[1:]])
        columns[name] = pd.Categorical.from_codes(index, labels)
        metadata |= {(name, x): about for x, (_, about) in zip(["", *labels], axis, strict=True)}
    frame = pd.DataFrame({**columns, VALUE: values}, index=at + 1)
    return Cube(frame, source, form, unit="value", metadata=metadata)


def listed(found: Sequence[str]) -> str:
    shown = ", ".join(f"'{label[:50]}'" for label in found[:8])
    return shown + f" and {len(found) - 8:,} more" * (len(found) > 8)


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
