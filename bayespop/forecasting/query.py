"""Questions to a forecast, answered draw by draw and only then summarised."""

import re
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import SEXES, Array
from bayespop.errors import InputError, suggest

type Selection = int | str | Iterable[int] | None
type Levels = float | Iterable[float]

LEVELS = (67, 80, 95)
_PLAIN = ("births", "deaths", "immigration", "emigration", "net_migration", "tfr", "mean_age")
_RANGE = re.compile(r"([0-9]+)\s*(?:-\s*([0-9]+)|(\+))?")
_PENSION_AGE = 67
"""Of the old-age ratio, as in Keilman, Pham and Hetland (2001): 67 and over to 20-66."""


def indicator_draws(
    dataset: xr.Dataset,
    indicator: str,
    ages: Selection = None,
    sex: str | None = None,
    years: Selection = None,
) -> xr.DataArray:
    """The indicator by (draw, year)."""
    known = ["population", "old_age_ratio", "e0", *(name for name in _PLAIN if name in dataset)]
    if indicator not in known:
        raise InputError(
            f"This forecast has no indicator '{indicator}'. {suggest(indicator, known)}"
        )
    if sex is not None and sex not in SEXES:
        raise InputError(f"'{sex}' is not a sex. {suggest(str(sex), SEXES)}")
    if ages is not None and indicator != "population":
        raise InputError(f"'{indicator}' is not given by age. Leave the ages out.")
    if sex is not None and indicator in _PLAIN:
        raise InputError(f"'{indicator}' is not given by sex. Leave the sex out.")
    dataset = dataset.sel(year=select(years, dataset["year"].to_numpy(), "year"))

    if indicator in _PLAIN:
        return dataset[indicator]
    if indicator == "e0":
        if sex is None:
            raise InputError("'e0' is given by sex. Choose from: female, male.")
        return dataset["e0"].sel(sex=sex, drop=True)
    people = dataset["population"] if sex is None else dataset["population"].sel(sex=[sex])
    if indicator == "population":
        return _count(people, ages)
    return _count(people, f"{_PENSION_AGE}+") / _count(people, f"20-{_PENSION_AGE - 1}")


def intervals(draws: xr.DataArray, levels: Levels = LEVELS) -> pd.DataFrame:
    """year, median, mean, and the equal-tailed bounds lower_L and upper_L of each level L."""
    values = draws.transpose("draw", "year").to_numpy()
    table = {
        "year": draws["year"].to_numpy(),
        "median": np.median(values, axis=0),
        "mean": values.mean(axis=0),
    }
    for level in percentages(levels):
        bounds = np.quantile(values, [0.5 - level / 200, 0.5 + level / 200], axis=0)
        table[f"lower_{level:g}"], table[f"upper_{level:g}"] = bounds
    return pd.DataFrame(table)


def percentages(levels: Levels) -> list[float]:
    listed = list(levels) if isinstance(levels, Iterable) else [levels]
    for level in listed:
        if not (isinstance(level, Real) and 1 <= float(level) < 100):
            raise InputError(f"The level {level!r} is not a percentage from 1 to under 100.")
    return [float(level) for level in listed]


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
