"""A table of any format as one value a row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod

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
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each dimension that has them, the code of each label, and under "" its own."""
    details: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """What the metadata say of a label's figures: their unit and their reference date."""
    english: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Translations that the file gives, arranged as `codes` are."""
    captions: Mapping[str, str] = field(default_factory=dict)
    """Names with their labels that stand above the table, as "Sex" with "Females"."""
    totals: Mapping[str, str] = field(default_factory=dict)
    """The label that the metadata name as a dimension's whole."""
    remarks: Sequence[str] = ()
    """For the summary: what was done in reading the file."""

    @property
    def dims(self) -> list[str]:
        return [name for name in self.frame if name not in (VALUE, BREAK)]

    def labels(self, dim: str) -> list[str]:
        return list(self.frame[dim].unique())

    def code(self, dim: str, label: str) -> str:
        return self.codes.get(dim, {}).get(label, "")

    def spellings(self, dim: str, label: str) -> list[str]:
        """The label, its translation and its code. Under "", those of the dimension's name."""
        others = (self.english.get(dim, {}).get(label), self.code(dim, label))
        return [label or dim, *filter(None, others)]

    def described(self, dim: str, label: str) -> str:
        more = (texts.get(dim, {}).get(label) for texts in (self.english, self.details))
        return "\n".join([label, *filter(None, more)]) if label else ""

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


@dataclass(frozen=True)
class Axis:
    name: str
    code: str
    labels: Sequence[str]
    codes: Sequence[str]
    details: Sequence[str] = ()
    total: str | None = None
    english: Sequence[str] = ()
    """The name, and then the labels."""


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
    columns, codes, details, english, totals = {}, {}, {}, {}, {}
    for name, axis in reversed(list(zip(distinct([a.name for a in axes]), axes, strict=True))):
        rest, index = np.divmod(rest, len(axis.labels))
        labels = distinct(axis.labels)
        columns[name] = pd.Categorical.from_codes(index, labels)
        codes[name] = dict(zip(labels, axis.codes, strict=False)) | {"": axis.code}
        details[name] = dict(zip(labels, axis.details, strict=False))
        english[name] = dict(zip(["", *labels], axis.english, strict=False))
        if axis.total in labels:
            totals[name] = str(axis.total)
    frame = pd.DataFrame({**dict(reversed(columns.items())), VALUE: values}, index=at + 1)
    form, title, notes = about["form"], about["title"], about["notes"]
    cube = Cube(frame, source, form, title, notes, "value", ".", codes, details, english)
    return replace(cube, totals=totals)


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
