"""What can be asked of a forecast, and whether a question makes sense."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np
import xarray as xr

from bayespop.data.io.reading.tidy import Table
from bayespop.data.selection import Selection, select, written
from bayespop.demography.annuities import YieldCurve
from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array
from bayespop.errors import InputError, suggest
from bayespop.results.query_files import (
    RATE_HINT,
    interest_rate,
    read_weights,
    read_yield_curve,
    weight_columns,
)

WORKING_AGE, PENSION_AGE = 20, 67
"""Of the dependency ratios, as in Keilman, Pham and Hetland (2001)."""
ANNUITY_AGE = 65
EVENTS = ("births", "deaths", "net_migration")


@dataclass(frozen=True)
class Indicator:
    title: str
    units: str
    takes: tuple[str, ...] = ("years",)


_BY_SEX, _BY_AGE = ("years", "sex"), ("years", "sex", "ages")
_OF_DEATHS = (*_BY_AGE, "cohorts")
_A_YEAR, _PER_WORKER = "people a year", f"per person aged {WORKING_AGE}-{PENSION_AGE - 1}"
INDICATORS = {
    "population": Indicator(
        "Population", "people", (*_BY_AGE, "cohorts", "per_ages", "per_sex", "weights", "by")
    ),
    "change": Indicator("Change since the jump-off", "per cent", (*_BY_AGE, "weights", "by")),
    "share": Indicator("Share of the nation", "per cent", (*_BY_AGE, "weights", "by")),
    "births": Indicator("Births", _A_YEAR, ("years", "ages", "by")),
    "deaths": Indicator("Deaths", _A_YEAR, (*_BY_AGE, "by")),
    "immigration": Indicator("Immigration", _A_YEAR),
    "emigration": Indicator("Emigration", _A_YEAR),
    "net_migration": Indicator("Net migration", _A_YEAR, (*_BY_AGE, "by")),
    "international_migration": Indicator("Net migration across the nation's border", _A_YEAR),
    "internal_migration": Indicator("Net migration within the nation", _A_YEAR),
    "transitions": Indicator("Net gain from other groups", _A_YEAR),
    "natural_increase": Indicator("Births less deaths", _A_YEAR),
    "growth": Indicator("Growth", _A_YEAR),
    "growth_rate": Indicator("Growth rate", "per cent a year"),
    "tfr": Indicator("Total fertility rate", "children per woman"),
    "mean_age": Indicator("Mean age at childbearing", "years of age"),
    "e0": Indicator("Life expectancy at birth", "years", _BY_SEX),
    "life_expectancy": Indicator("Life expectancy", "years", _BY_AGE),
    "median_age": Indicator("Median age", "years of age", _BY_SEX),
    "old_age_ratio": Indicator(f"Old-age ratio ({PENSION_AGE}+)", _PER_WORKER, _BY_SEX),
    "youth_ratio": Indicator(f"Youth ratio (0-{WORKING_AGE - 1})", _PER_WORKER, _BY_SEX),
    "dependency_ratio": Indicator("Dependency ratio (young and old)", _PER_WORKER, _BY_SEX),
    "fertility_rate": Indicator("Fertility rate", "births per woman-year", ("years", "ages")),
    "death_rate": Indicator("Death rate", "deaths per person-year", _OF_DEATHS),
    "life_table": Indicator("Life table", "of 100,000 at its first age", (*_OF_DEATHS, "abridged")),
    "survival": Indicator("Chance of surviving", "probability", _OF_DEATHS),
    "annuity": Indicator(
        "Life annuity",
        "for 1 a year, in advance",
        (*_OF_DEATHS, "interest", "yield_curve", "deferred"),
    ),
    "cohort_fertility": Indicator("Completed fertility", "children per woman", ("cohorts",)),
    "cohort_life_expectancy": Indicator(
        "Cohort life expectancy", "years", ("cohorts", "sex", "ages")
    ),
}
PLACES = ("region", "parent", "group")
BIRTH_YEARS = np.arange(800, 3400)
_GROSS_FLOWS = ("immigration", "emigration")


@dataclass(frozen=True, eq=False)
class Question:
    """An indicator for some people and years. `Forecast.draws` describes the fields."""

    indicator: str
    ages: Selection = None
    sex: str | None = None
    years: Selection = None
    cohorts: Selection = None
    per_ages: Selection = None
    per_sex: str | None = None
    weights: Table | None = None
    by: str | None = None
    abridged: bool | None = None
    interest: float | str | None = None
    region: str | Iterable[str] | None = None
    yield_curve: Table | None = None
    deferred: int | None = None
    group: str | Iterable[str] | None = None
    bands: str | Iterable[str] | None = None
    per: str | None = None

    def of_units(self, dataset: xr.Dataset) -> "Question":
        """Groups are stored as regions are, and are asked for as regions from here on."""
        of_groups = self.group is not None or "group" in self.split
        if dataset.attrs.get("units_are") != "group":
            if of_groups:
                raise InputError("This forecast has no groups. Give its data a column `group`.")
            return self
        if self.region is not None or "region" in self.split:
            raise InputError("This forecast has groups, and no regions. Use --group or --by group.")
        by = ",".join("region" if part == "group" else part for part in self.split)
        return replace(self, region=self.group, group=None, by=by or None)

    def checked(self, dataset: xr.Dataset) -> "Question":
        name = str(self.indicator).lower().replace("-", "_")
        name = "net_migration" if name == "migration" else name
        if at := re.fullmatch(r"e([1-9][0-9]{0,2})", name):
            if self.ages is not None:
                raise InputError(f"'{name}' takes no 'ages'. Ask for life_expectancy.")
            return replace(self, indicator="life_expectancy", ages=int(at[1])).checked(dataset)
        known = [key for key in INDICATORS if key in dataset or key not in _GROSS_FLOWS]
        if name not in known:
            raise InputError(
                f"This forecast has no indicator '{self.indicator}'. {suggest(name, known)}"
            )
        takes = INDICATORS[name].takes
        if self.has_regional_weights and "region" not in dataset.dims:
            raise InputError("The weights are by region, and this forecast has no regions.")
        if self.is_regional or name == "share":
            if "region" not in dataset.dims:
                raise InputError("This forecast has no regions. Give its data a column `region`.")
            within = replace(self.within_a_region, indicator=name.replace("share", "population"))
            return replace(self, indicator=name, sex=within.checked(dataset).sex)
        for field in fields(self)[1:]:
            value = getattr(self, field.name)
            if value is not None and value is not False and field.name not in takes:
                raise InputError(f"'{name}' takes no '{field.name}'. It takes: {', '.join(takes)}.")
        for sex in (self.sex, self.per_sex):
            if sex not in (None, *SEXES, "both"):
                raise InputError(f"'{sex}' is not a sex. {suggest(str(sex), [*SEXES, 'both'])}")
        if self.by is not None and not set(self.split) <= {"age", "sex"}:
            raise InputError(f"by is '{self.by}'. Choose from age, sex, region, parent and group.")
        if name == "births" and "sex" in self.split:
            raise InputError("Births are split by the mother's age alone. Choose by age.")
        if name != "population" and self.years is not None and self.cohorts is not None:
            raise InputError(f"'{name}' is of years or of cohorts. Choose one of the two.")
        return replace(self, indicator=name, sex=None if self.sex == "both" else self.sex)

    @property
    def split(self) -> list[str]:
        return [] if self.by is None else [part.strip() for part in str(self.by).split(",")]

    @property
    def is_regional(self) -> bool:
        return self.region is not None or bool({"region", "parent"} & set(self.split))

    @property
    def has_regional_weights(self) -> bool:
        return self.weights is not None and "region" in weight_columns(self.weights).frame

    @property
    def within_a_region(self) -> "Question":
        by = ",".join(part for part in self.split if part not in PLACES)
        return replace(self, region=None, by=by or None)

    @property
    def is_of_cohorts(self) -> bool:
        chosen = self.cohorts is not None and self.indicator != "population"
        return chosen or self.indicator.startswith("cohort_")

    def cells(self, years: Array) -> Array:
        """Whether each (year, sex, age) is chosen."""
        ages = np.isin(AGES, select(self.ages, AGES, "age"))
        chosen = np.tile(np.outer(sex_mask(self.sex), ages), (len(years), 1, 1))
        if self.cohorts is not None:
            born = years[:, None, None] - 1 - AGES
            chosen &= np.isin(born, select(self.cohorts, BIRTH_YEARS, "cohort"))
        return chosen

    def weighted_cells(self, years: Array) -> dict[str, Array]:
        """`cells` times the weights of each region that they name, or else of ""."""
        chosen = self.cells(years)
        found = {"": 1.0 * chosen} if self.weights is None else read_weights(self.weights, years)
        for region, weights in found.items():
            for sex, missing in zip(SEXES, (np.isnan(weights) & chosen).any(axis=0), strict=True):
                if missing.any():
                    raise InputError(
                        f"The weights have no row for {f'{region}, ' * bool(region)}{sex}, age "
                        f"{written(AGES[missing], OPEN_AGE)[:60]}. Add rows, with groups such as "
                        "5-9 or 90+ and 0 where need be, or choose only the ages and the sex that "
                        "have weights."
                    )
        return {region: np.nan_to_num(weights) * chosen for region, weights in found.items()}

    @property
    def yields(self) -> YieldCurve:
        if self.yield_curve is not None:
            if self.interest is not None:
                raise InputError("Give an annuity --interest or --yield-curve, and not both.")
            return read_yield_curve(self.yield_curve)
        if (rate := interest_rate(str(self.interest))) is None:
            given = ", or --yield-curve FILE" if self.interest is None else f", not {self.interest}"
            raise InputError(f"An annuity needs {RATE_HINT} --interest 3% or 0.03{given}.")
        return YieldCurve(np.zeros(1), np.array([rate]))

    @property
    def years_deferred(self) -> int:
        if self.deferred is not None and self.deferred not in range(OPEN_AGE + 1):
            raise InputError(
                f"An annuity is deferred by 0 to {OPEN_AGE} whole years, not {self.deferred!r}."
            )
        return int(self.deferred or 0)

    @property
    def is_ratio(self) -> bool:
        return self.per_ages is not None or self.per_sex is not None

    @property
    def attrs(self) -> dict[str, str]:
        about, group = INDICATORS[self.indicator], _group(self.sex, self.ages)
        if self.cohorts is not None and self.indicator == "population":
            group.append("born " + written(select(self.cohorts, BIRTH_YEARS, "cohort")))
        if self.region is not None:
            group.append(
                self.region if isinstance(self.region, str) else ", ".join(map(str, self.region))
            )
        if self.indicator == "annuity":
            group += [f"deferred {self.years_deferred} years"] * bool(self.deferred)
            flat = f"at {100 * self.yields.rates[0]:g}% interest"
            group.append(flat if self.yield_curve is None else "on a yield curve")
        if self.indicator == "births" and self.ages is not None and group:
            group[0] = f"to mothers {group[0]}"
        title, units = ", ".join([about.title, *group]), about.units
        if self.weights is not None:
            title, units = f"{title}, weighted", units.replace("people", "weighted sum")
        if self.is_ratio:
            per = _group(self.per_sex or self.sex, self.per_ages)
            title, units = f"{title}, per person ({', '.join(per) or 'all'})", "ratio"
        return {"long_name": title, "units": units}


def sex_mask(sex: str | None) -> Array:
    return np.array([sex in (None, "both", name) for name in SEXES])


def _group(sex: str | None, ages: Selection) -> list[str]:
    words = [{"female": "women", "male": "men"}[sex]] if sex in SEXES else []
    if ages is not None:
        words.append("aged " + written(select(ages, AGES, "age"), OPEN_AGE))
    return words
