"""The judgement in a model file that is about the future alone: beliefs, fixed paths,
developments and an official projection. docs/guides/what-if.md describes each key."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_serializer, model_validator

from bayespop.data.selection import span
from bayespop.demography.grid import GROSS, OPEN_AGE, SEXES
from bayespop.errors import suggest
from bayespop.model.schema import Number, Positive, Section, Whole, Year

_BOUND = re.compile(r"(lower|upper)_([0-9]{1,2}(?:\.[0-9]+)?)")
_KEYS = ("median", "lower_80", "upper_80", "lower_95", "upper_95", "weight", "name", "evidence")
_FAR = 9999


@dataclass(frozen=True)
class Expert:
    quantiles: dict[float, float]
    """By probability. Both rise."""
    weight: float = 1.0


@dataclass(frozen=True)
class Belief:
    """What one or several experts hold of an indicator in a year."""

    experts: tuple[Expert, ...]
    is_evidence: bool = False
    """Whether it is weighed against the model, and not imposed."""

    @classmethod
    def of(cls, given: Any) -> "Belief":
        """From a number, which is a median, or from a table of quantiles, or a list of them."""
        tables = given if isinstance(given, list | tuple) else [given]
        tables = [one if isinstance(one, Mapping) else {"median": one} for one in tables]
        experts, kinds = tuple(map(_expert, tables)), {one.get("evidence", False) for one in tables}
        if not experts:
            raise ValueError("the list of experts is empty")
        if len(kinds) > 1:
            raise ValueError("set evidence = true for all the experts of a year, or for none")
        if (True in kinds or len(experts) > 1) and min(len(e.quantiles) for e in experts) < 2:
            raise ValueError("an expert who is pooled, or weighed as evidence, needs an interval")
        return cls(experts, kinds.pop())

    @property
    def values(self) -> list[float]:
        return [value for one in self.experts for value in one.quantiles.values()]

    @property
    def has_interval(self) -> bool:
        return len(self.values) > 1


def _expert(table: Mapping[str, Any]) -> Expert:
    found: dict[float, tuple[str, float]] = {}
    for key, value in table.items():
        if key in ("name", "evidence"):
            if not isinstance(value, str if key == "name" else bool):
                raise ValueError(f"{key} must be {'text' if key == 'name' else 'true or false'}")
            continue
        if not ((bound := _BOUND.fullmatch(key)) and float(bound[2]) >= 1) and key not in _KEYS:
            raise ValueError(f"unknown key '{key}'. {suggest(key, _KEYS).rstrip('.')}")
        if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"{key} is {value!r}, and must be a number")
        if key != "weight":
            reach = float(bound[2]) / (200 if bound[1] == "upper" else -200) if bound else 0
            found[0.5 + reach] = key, float(value)
    if not table.get("weight", 1) > 0:
        raise ValueError("an expert's weight must be above zero")
    if not (0.5 in found or min(found, default=1) < 0.5 < max(found)):
        raise ValueError("give a median, or both ends of an interval, as lower_80 and upper_80")
    for (first, low), (second, high) in pairwise(found[p] for p in sorted(found)):
        if low >= high:
            raise ValueError(
                f"{first} ({low:g}) must be below {second} ({high:g}). A value without "
                "uncertainty belongs in `paths`"
            )
    return Expert({p: found[p][1] for p in sorted(found)}, float(table.get("weight", 1)))


def _beliefs(
    by_year: dict[str, Any], least: float = -math.inf, may_stop: bool = False
) -> dict[str, Any]:
    for year, given in by_year.items():
        try:
            lowest = min(Belief.of(given).values)
            if lowest <= least and not (may_stop and given == 0):
                raise ValueError("its values must be greater than 0")
        except ValueError as error:
            raise ValueError(f"in {year}, {error}") from None
    return {year: float(v) if isinstance(v, Real) else v for year, v in by_year.items()}


Target = Annotated[dict[Year, Any], AfterValidator(lambda v: _beliefs(v, 0))] | Literal[False]
FlowTarget = (
    Annotated[dict[Year, Any], AfterValidator(lambda v: _beliefs(v, 0, True))] | Literal[False]
)
SignedTarget = Annotated[dict[Year, Any], AfterValidator(_beliefs)] | Literal[False]


def by_year(section: Any) -> dict[str, dict[int, Any]]:
    """What `targets` or `paths` give, by indicator and then in the order of the years."""
    return {
        name: {int(year): given[year] for year in sorted(given)} for name, given in section if given
    }


def require_agreement(targets: Any, paths: Any) -> None:
    """Each is a section, or pairs of an indicator and its values by year."""
    stated = by_year(targets)
    for name in GROSS:
        for year in (year for year, value in stated.get(name, {}).items() if value == 0):
            raise ValueError(
                f"targets.{name} in {year} must be greater than 0. A flow of nobody has no "
                "uncertainty, and belongs in `paths`"
            )
    for name, path in by_year(paths).items():
        for year in (year for year, value in path.items() if not isinstance(value, float)):
            raise ValueError(
                f"paths.{name} has an interval in {year}, and every draw follows a path. Give a "
                "number, or move it to `targets`"
            )
        for year in (year for year in stated.get(name, ()) if min(path) <= year <= max(path)):
            raise ValueError(
                f"targets.{name} and paths.{name} both say what it is in {year}. Keep one, or "
                f"set targets.{name} = false"
            )


def age_and_sex(name: str) -> tuple[int, str]:
    """Of a life expectancy, as in "e65_male"."""
    age, sex = name[1:].split("_")
    return int(age), sex


class RegionalTargets(Section):
    tfr: Target = False
    e0_female: Target = False
    e0_male: Target = False
    net_migration: SignedTarget = False


def ages_of(text: str) -> tuple[int, int]:
    """The ends of "7", "20-39" or "67+"."""
    ends = span(text, OPEN_AGE)
    if not (ends and ends[0] <= ends[1] <= OPEN_AGE):
        raise ValueError(f"'{text}' is no range of ages. Write as in 7, 20-39 or 67+, up to 100")
    return ends


def cell_of(label: str) -> tuple[tuple[str, ...], int, int]:
    """The sexes and the ends of the ages of "20-39", "female 20-39" or "female"."""
    sex, _, ages = label.partition(" ")
    return ((sex,), *ages_of(ages or "0+")) if sex in SEXES else (SEXES, *ages_of(label))


def _cells(counts: dict[str, float]) -> dict[str, float]:
    seen: dict[tuple[str, int], str] = {}
    for label in counts:
        sexes, first, last = cell_of(label)
        for cell in ((sex, age) for sex in sexes for age in range(first, last + 1)):
            if seen.setdefault(cell, label) != label:
                raise ValueError(f"'{seen[cell]}' and '{label}' overlap")
    if not sum(counts.values()) > 0:
        raise ValueError("some of the numbers must be above zero")
    return counts


ByCell = Annotated[dict[str, Annotated[Number, Field(ge=0)]], AfterValidator(_cells)]


class Development(Section):
    """People who come to a region, or leave it, in each of some years."""

    name: str = ""
    region: str = ""
    years: str | Whole
    people: Number | None = None
    dwellings: Number | None = None
    people_per_dwelling: Annotated[Positive, Field(le=20)] | None = None
    ages: str | ByCell | None = None
    origin: Literal["regions", "abroad"] = Field("regions", alias="from")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = [one is not None for one in (self.dwellings, self.people_per_dwelling)]
        if given != [self.people is None] * 2:
            raise ValueError("give people, or else dwellings and people_per_dwelling")
        ends = span(str(self.years), _FAR)
        if not (ends and 1000 <= ends[0] <= ends[1] < 3000):
            raise ValueError(f'years is {self.years!r}. Write as in 2030 or "2027-2031"')
        if isinstance(self.ages, str):
            cell_of(self.ages)
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Any) -> dict[str, Any]:
        return {"from" if key == "origin" else key: value for key, value in dump(self).items()}

    @property
    def each_year(self) -> float:
        return self.people or (self.dwellings or 0) * (self.people_per_dwelling or 0)

    @property
    def in_years(self) -> range:
        first, last = span(str(self.years), _FAR) or (0, 0)
        return range(first, last + 1)


class Align(Section):
    """An official projection: its total, or its people by sex and age, in some years."""

    population: Annotated[dict[Year, Positive | ByCell], Field(min_length=1)]
