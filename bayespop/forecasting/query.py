"""Questions to a forecast, answered draw by draw and only then summarised."""

import re
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.errors import InputError, suggest
from bayespop.forecasting.cohorts import cohort_fertility, cohort_life_expectancy
from bayespop.inputs.data import Data

type Selection = int | str | Iterable[int] | None
type Levels = float | Iterable[float]

LEVELS = (67, 80, 95)
_PLAIN = ("births", "deaths", "immigration", "emigration", "net_migration", "tfr", "mean_age")
_RANGE = re.compile(r"([0-9]+)\s*(?:-\s*([0-9]+)|(\+))?")
WORKING_AGE, PENSION_AGE = 20, 67
"""Of the old-age ratio, as in Keilman, Pham and Hetland (2001): 67 and over to 20-66."""
# Name: whether it takes ages, whether it takes a sex, and whether it needs one.
_TAKES = {
    "population": (True, True, False),
    "old_age_ratio": (False, True, False),
    "e0": (False, True, True),
    "fertility_rate": (True, False, False),
    "death_rate": (True, True, True),
    "cohort_fertility": (False, False, False),
    "cohort_life_expectancy": (True, True, True),
}


def indicator_draws(
    dataset: xr.Dataset,
    indicator: str,
    ages: Selection = None,
    sex: str | None = None,
    years: Selection = None,
) -> xr.DataArray:
    """A period indicator by (draw, year), or a rate by (draw, year, age)."""
    _check(dataset, indicator, ages, sex)
    dataset = dataset.sel(year=select(years, dataset["year"].to_numpy(), "year"))
    if indicator in ("population", "old_age_ratio"):
        people = dataset["population"] if sex is None else dataset["population"].sel(sex=[sex])
        if indicator == "population":
            return _count(people, ages)
        return _count(people, f"{PENSION_AGE}+") / _count(
            people, f"{WORKING_AGE}-{PENSION_AGE - 1}"
        )
    values = dataset[indicator] if sex is None else dataset[indicator].sel(sex=sex, drop=True)
    if "mother_age" in values.dims:
        values = values.rename(mother_age="age")
    if "age" in values.dims:
        values = values.compute().sel(age=select(ages, values["age"].to_numpy(), "age"))
    return values


def cohort_draws(
    dataset: xr.Dataset,
    data: Data,
    indicator: str,
    ages: Selection,
    sex: str | None,
    born: Selection,
) -> xr.DataArray:
    """A cohort indicator by (draw, cohort)."""
    _check(dataset, indicator, ages, sex)
    if indicator == "cohort_fertility":
        values = cohort_fertility(dataset, data)
    else:
        age = np.asarray(select(0 if ages is None else ages, AGES, "age"))
        if len(age) != 1:
            raise InputError(f"'{indicator}' is given at one age, such as 0 or 65.")
        values = cohort_life_expectancy(dataset, data, str(sex), int(age[0]))
    return values.sel(cohort=select(born, values["cohort"].to_numpy(), "cohort"))


def _check(dataset: xr.Dataset, indicator: str, ages: Selection, sex: str | None) -> None:
    known = [*_TAKES, *(name for name in _PLAIN if name in dataset)]
    if indicator not in known:
        raise InputError(
            f"This forecast has no indicator '{indicator}'. {suggest(indicator, known)}"
        )
    takes_ages, takes_sex, needs_sex = _TAKES.get(indicator, (False, False, False))
    if sex is not None and sex not in SEXES:
        raise InputError(f"'{sex}' is not a sex. {suggest(str(sex), SEXES)}")
    if ages is not None and not takes_ages:
        raise InputError(f"'{indicator}' is not given by age. Leave the ages out.")
    if sex is not None and not takes_sex:
        raise InputError(f"'{indicator}' is not given by sex. Leave the sex out.")
    if sex is None and needs_sex:
        raise InputError(f"'{indicator}' is given by sex. Choose from: female, male.")


def intervals(draws: xr.DataArray, levels: Levels = LEVELS) -> pd.DataFrame:
    """The labels, median, mean, and the equal-tailed bounds lower_L and upper_L of each level L."""
    draws = draws.transpose("draw", ...)
    labels = {dim: draws[dim].to_numpy() for dim in draws.dims[1:]}
    table = pd.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(index=False)
    values = draws.to_numpy().reshape(len(draws), -1)
    table["median"], table["mean"] = np.median(values, axis=0), values.mean(axis=0, dtype=float)
    for level in percentages(levels):
        bounds = np.quantile(values, [0.5 - level / 200, 0.5 + level / 200], axis=0)
        table[f"lower_{level:g}"], table[f"upper_{level:g}"] = bounds
    return table


def percentages(levels: Levels) -> list[float]:
    listed = list(levels) if isinstance(levels, Iterable) else [levels]
    for level in listed:
        if not (isinstance(level, Real) and 1 <= float(level) < 100):
            raise InputError(f"The level {level!r} is not a percentage from 1 to under 100.")
    if not listed:
        raise InputError("No level is given. Write percentages, as in 80,95.")
    return list(dict.fromkeys(float(level) for level in listed))


def select(selection: Selection, available: Array, what: str) -> Array | slice:
    """The labels meant by 7, "6-12", "67+", "2030,2050" or a list of whole numbers."""
    if selection is None:
        return slice(None)
    first, last = int(available[0]), int(available[-1])
    parts = (
        selection.split(",")
        if isinstance(selection, str)
        else np.ravel(
            np.array(
                list(selection) if isinstance(selection, Iterable) else selection, dtype=object
            )
        )
    )
    chosen: set[int] = set()
    for part in parts:
        match = _RANGE.fullmatch(str(part).strip())
        if not match or not isinstance(part, str | Integral):
            raise InputError(f"'{part}' is not a choice of {what}s. Write as in 7, 6-12 or 67+.")
        low = int(match[1])
        high = last if match[3] else int(match[2] or low)
        if not first <= low <= high <= last:
            raise InputError(f"There is no {what} '{part}': {what}s run from {first} to {last}.")
        chosen.update(range(low, high + 1))
    if not chosen:
        raise InputError(f"No {what} is chosen: {what}s run from {first} to {last}.")
    if gaps := sorted(chosen - set(available.tolist())):
        raise InputError(f"There is no {what} {gaps[0]}: the data have a gap in what it needs.")
    return np.array(sorted(chosen))


def _count(people: xr.DataArray, ages: Selection) -> xr.DataArray:
    chosen = select(ages, people["age"].to_numpy(), "age")
    # A few years at a time, so that the chosen ages are never copied whole.
    parts = [
        people.isel(year=slice(first, first + 8))
        .compute()
        .sel(age=chosen)
        .sum(["sex", "age"], skipna=False)
        for first in range(0, people.sizes["year"], 8)
    ]
    return xr.concat(parts, "year").transpose("draw", "year")
