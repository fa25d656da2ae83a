"""Streams of immigrants, groups.toml, and the series that the streams depend on."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from bayespop.data.io.reading.tidy import composed, read_tidy, span, words
from bayespop.errors import InputError
from bayespop.model.assumptions import LETTERS
from bayespop.model.schema import Number, Section, Share, Switch

OTHER, CONSTANT = "other", "constant"
Background = Annotated[str, AfterValidator(composed)]


class Term(NamedTuple):
    """Such as "log income(-2)": the logarithm of a series two years before."""

    series: str
    lag: int
    is_log: bool

    @classmethod
    def of(cls, text: str) -> "Term":
        found = re.fullmatch(r"(log +)?(\w+) *(?:\(-(\d{1,2})\))?", text.strip())
        if not found:
            raise ValueError(
                f"'{text}' is no term. Write as in income, log income or log income(-2)"
            )
        return cls(found[2].lower(), int(found[3] or 0), bool(found[1]))


def _term(text: str) -> str:
    Term.of(text)
    return text


def _ages(text: str) -> str:
    if not span(text):
        raise ValueError(f"'{text}' is no range of ages. Write as in 15-39 or 40+")
    return text


def _name(name: str) -> str:
    if not re.fullmatch(r"\w+", name) or name != name.lower():
        raise ValueError(f"name the stream '{name}' in lower-case letters, digits and _")
    return name


StreamName = Annotated[str, AfterValidator(_name)]


class Regression(Section):
    ages: Annotated[str, AfterValidator(_ages)] = "0+"
    per: str = ""
    stock: str = ""
    terms: tuple[Annotated[str, AfterValidator(_term)], ...] = ()
    coefficients: dict[str, Number] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _coefficients_of_terms(self) -> Self:
        for term in self.coefficients.keys() - {CONSTANT, *self.terms}:
            raise ValueError(f"the coefficient '{term}' is not one of the terms, or '{CONSTANT}'")
        return self


class GroupStream(Regression):
    """Of a Bayesian forecast."""

    group: Background


class Stream(Regression):
    """Of the scenarios."""

    background: Background

    @model_validator(mode="after")
    def _stock_of_immigrants(self) -> Self:
        if self.stock and self.background == OTHER:
            raise ValueError(f"the background '{OTHER}' has no stock of immigrants")
        return self


class GroupSettings(Section):
    simulated: Switch = False
    immigrant_fathers: dict[Background, Share]
    shares: dict[Background, Share] = Field(default_factory=dict)
    streams: dict[StreamName, Stream] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source_of_immigrants(self) -> Self:
        if bool(self.shares) == bool(self.streams):
            raise ValueError("give [shares] of the assumed immigration or [streams], and not both")
        if self.shares and abs(sum(self.shares.values()) - 1) > 0.005:
            raise ValueError(f"the shares add up to {sum(self.shares.values()):g}, and must to 1")
        return self


@dataclass(frozen=True)
class Series:
    """Columns by year, under each of the letters L, M and H."""

    path: Path | str
    by_letter: dict[str, pd.DataFrame]


def read_series(source: Path | pd.DataFrame) -> Series:
    """Rows without an alternative serve all three, and the medium's fill the others' gaps."""
    path = source if isinstance(source, Path) else Path("series")
    if isinstance(source, Path) and not path.is_file():
        raise InputError(f"{path} is missing. It holds the streams' counts and covariates.")
    columns = read_tidy(source, ["year"], ["alternative"], path.name)
    frame, variants = columns.frame, [str(word).lower() for word in words(columns, "alternative")]
    if frame.columns.duplicated().any():
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{path}: the column '{twice}' appears twice. Remove one.")
    if "alternative" in frame:
        wrong = ~np.isin(variants, ["", *LETTERS.values()])
        columns.refuse("alternative", wrong, "is not low, medium, high or empty")
    index = pd.MultiIndex.from_arrays([variants, columns.years()])
    columns.refuse("year", index.duplicated(), "is given twice")
    names = frame.columns.drop(["year", "alternative"], errors="ignore")
    table = pd.DataFrame({name: columns.numbers(name, signed=True) for name in names}, index)

    def over(below: pd.DataFrame, variant: str) -> pd.DataFrame:
        return table.loc[variant].combine_first(below) if variant in variants else below

    medium = over(over(table.droplevel(0).iloc[:0], ""), "medium")
    return Series(path, {letter: over(medium, variant) for letter, variant in LETTERS.items()})
