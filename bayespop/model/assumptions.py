"""The sections [assumptions] and [scaled_error] of a model file.

docs/other-methods/scenarios.md and docs/other-methods/scaled-error.md describe each key.
"""

import re
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bayespop.demography.grid import AGES, SEXES
from bayespop.model.schema import Number, Positive, Section, Share, Switch, Whole, Year

LETTERS = {"L": "low", "M": "medium", "H": "high"}
_POSSIBLE = {
    "tfr": (0.1, 15),
    "e0_female": (15, 120),
    "e0_male": (15, 120),
    "immigration": (0, float("inf")),
    "emigration": (0, float("inf")),
}


def _correlation(value: float) -> float:
    if not -1 <= value <= 1:
        raise ValueError(f"a correlation must be from -1 to 1, not {value:g}")
    return value


def _alternative(name: str) -> str:
    if not re.fullmatch("[LMHC][LMHC][LMHCE0]", name):
        raise ValueError(
            f"'{name}' is no alternative. Write L, M, H or C for fertility, life expectancy and "
            "migration, as in LHM; migration may also be E or 0"
        )
    return name


def _age(key: str) -> str:
    if not (re.fullmatch("[0-9]{1,3}", key) and int(key) <= AGES[-1]):
        raise ValueError(f"'{key}' is not an age from 0 to {AGES[-1]}")
    return key


def _never_falling(variances: tuple[float, ...]) -> tuple[float, ...]:
    for lead, (before, after) in enumerate(pairwise(variances), start=2):
        if after < before:
            raise ValueError(
                f"the variances fall from {before:g} to {after:g} in year {lead}. Errors add up, "
                "so none may be below the one before; a limit stops their growth"
            )
    return variances


Correlation = Annotated[Number, AfterValidator(_correlation)]
Size = Annotated[Number, Field(ge=0)]
ByYear = Annotated[dict[Year, Number], Field(min_length=1)]
ByAge = dict[Year, Annotated[tuple[Size, ...], Field(min_length=len(AGES), max_length=len(AGES))]]
_CELLS = Field(min_length=len(SEXES) * len(AGES), max_length=len(SEXES) * len(AGES))
BySexAndAge = dict[Year, Annotated[tuple[Size, ...], _CELLS]]


class Variants(Section):
    medium: ByYear
    low: ByYear | Literal[False] = False
    high: ByYear | Literal[False] = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if bool(self.low) != bool(self.high):
            raise ValueError("give both low and high, or neither")
        for below, above in pairwise(LETTERS.values()):
            lower, upper = getattr(self, below) or {}, getattr(self, above) or {}
            for year in sorted(lower.keys() & upper.keys()):
                if lower[year] > upper[year]:
                    raise ValueError(f"{below} is above {above} in {year}")
        return self


class Tables(Section):
    """Written as names of files, and held as their numbers, so that a run needs no other file."""

    fertility_rate: ByAge | Literal[False] = False
    death_rate: BySexAndAge | Literal[False] = False
    immigration: BySexAndAge | Literal[False] = False
    emigration: BySexAndAge | Literal[False] = False
    net_migration: dict[Year, Annotated[tuple[Number, ...], _CELLS]] | Literal[False] = False


class Assumptions(Section):
    alternatives: tuple[Annotated[str, AfterValidator(_alternative)], ...] = ()
    tfr: Variants | Literal[False] = False
    e0_female: Variants | Literal[False] = False
    e0_male: Variants | Literal[False] = False
    immigration: Variants | Literal[False] = False
    emigration: Variants | Literal[False] = False
    net_migration: Variants | Literal[False] = False
    tables: Tables = Tables()

    @model_validator(mode="after")
    def _usable(self) -> Self:
        gross = (self.immigration, self.emigration, self.tables.immigration, self.tables.emigration)
        if (self.net_migration or self.tables.net_migration) and any(gross):
            raise ValueError(
                "assume net_migration or the gross flows, not both: set the others to false"
            )
        for name, (least, most) in _POSSIBLE.items():
            for variant, by_year in getattr(self, name) or ():
                for year, value in (by_year or {}).items():
                    if not least <= value <= most:
                        raise ValueError(
                            f"{name}.{variant} is {value:g} in {year}, outside {least} to {most}"
                        )
        return self


class Limit(Section):
    form: Literal["ar1", "ornstein-uhlenbeck"] = "ar1"
    after_years: Annotated[Whole, Field(ge=1, le=300)] | Literal[False] = False
    sd: Positive | Literal[False] = False
    factor: Annotated[Number, Field(gt=1)] | Literal[False] = False

    @model_validator(mode="after")
    def _one_way_to_say_when(self) -> Self:
        if sum(map(bool, (self.after_years, self.sd, self.factor))) != 1:
            raise ValueError("give one of after_years, sd and factor, and set the others to false")
        if self.form == "ornstein-uhlenbeck" and self.after_years:
            raise ValueError(
                "the Ornstein-Uhlenbeck form tends to an sd or a factor. Give one, and set "
                "after_years = false"
            )
        return self


class Across(Section):
    """How errors go together across ages and sexes, and differ by age."""

    age_form: Literal["ar1", "constant"] = "constant"
    age_correlation: Correlation = 1.0
    sex_correlation: Correlation = 1.0
    by_age: dict[Annotated[str, AfterValidator(_age)], Size] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.age_form == "constant" and self.age_correlation < 0:
            raise ValueError("a correlation that is constant across ages must be from 0 to 1")
        return self


class Errors(Across):
    scales: Literal["naive", "range", "variances", "constant"] = "naive"
    scale: Size | None = None
    variances: Annotated[tuple[Size, ...], AfterValidator(_never_falling)] = ()
    range_level: Annotated[Number, Field(ge=1, le=99.9)] = 67
    kappa: Share = 0.0
    limit: Limit | Literal["fitted", False] = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.limit == "fitted" and self.scales != "naive":
            raise ValueError(
                'limit = "fitted" needs naive scales. Set limit = false, or as in '
                "{ after_years = 20 }"
            )
        # A scale of 0 also undoes that of a base.
        has_scale = self.scale is not None if self.scales == "constant" else bool(self.scale)
        given = {"constant": has_scale, "variances": bool(self.variances)}
        for source, key in (("constant", "scale"), ("variances", "variances")):
            if given[source] != (self.scales == source):
                raise ValueError(f'{key} and scales = "{source}" go together: give both or neither')
        return self


class MigrationErrors(Errors):
    flows: Literal["net", "gross"] = "net"
    flow_correlation: Correlation = 0.0

    @model_validator(mode="after")
    def _factor_of_a_logarithm(self) -> Self:
        if self.flows == "net" and isinstance(self.limit, Limit) and self.limit.factor:
            raise ValueError("errors of net migration are in people: give limit.sd, not a factor")
        return self


class JumpOffError(Across):
    sd: Annotated[Number, Field(ge=0, le=1)] = 0.0


class ScaledError(Section):
    years: Annotated[Whole, Field(ge=10)] = 45
    larger: dict[Year, Positive] | Literal[False] = False
    larger_lasts: Switch = False
    fertility: Errors = Errors()
    mortality: Errors = Errors()
    migration: MigrationErrors = MigrationErrors()
    jump_off: JumpOffError = JumpOffError()
