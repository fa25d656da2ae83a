"""What reconstructions read: pyramids, life tables, fertility rates and the default patterns."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.bundled import bundled
from bayespop.demography.curves import (
    death_rate_from_odds,
    gamma_fertility,
    heligman_pollard,
    rogers_castro,
)
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.life_table import life_table
from bayespop.demography.reconstruction.family import Family
from bayespop.errors import InputError
from bayespop.inputs import observations
from bayespop.inputs.data import Data
from bayespop.inputs.reading.text import read_toml
from bayespop.inputs.reading.tidy import Cells, Table, complete, read_tidy, words
from bayespop.inputs.tables import checked_columns

NO_YEAR = 1000
_OTHER_NAMES = dict.fromkeys(("population", "value", "number"), "count")


def read_pyramids(table: Table) -> xr.DataArray:
    """(year, sex, age) in the years that the table has, or in NO_YEAR. Age groups are spread."""
    optional = ["year", "count_before"]
    columns = read_tidy(table, ["sex", "age", "count"], optional, "pyramid", _OTHER_NAMES)
    source = columns.source
    if "year" not in columns.frame:
        columns = replace(columns, frame=columns.frame.assign(year=NO_YEAR))
    checked = checked_columns(columns, "population", source)
    try:
        people = observations.population(Data({"population": checked}))
    except InputError as error:
        raise InputError(str(error).replace("population.csv", source)) from None
    people = people.dropna("year", how="all")
    for year, sex, age in np.argwhere(people.isnull().to_numpy())[:1]:
        when = f" in {people['year'][year].item()}" * (len(people) > 1)
        raise InputError(
            f"{source} has no count for {SEXES[sex]}, age {age}{when}. Write 0 for none."
        )
    if not (len(people) and people.sum("age").all()):
        raise InputError(f"{source} has a pyramid with no women or no men.")
    return people.assign_attrs(source=source, grouped="last_age" in checked)


def pyramid_of(people: xr.DataArray, year: int, role: str) -> Array:
    years = people["year"].to_numpy()
    if year not in years and list(years) != [NO_YEAR]:
        raise InputError(
            f"{people.attrs['source']} has no pyramid for 1 January {year}, {role}. A count of 31 "
            "December belongs to the next year."
        )
    return people.sel(year=year, method="nearest").to_numpy()


def standards() -> dict[str, Any]:
    return read_toml(bundled("models") / "reconstruction" / "standards.toml")


def family_of(life_tables: Table | None, mean_age: float | None, sex_ratio: float | None) -> Family:
    """The user's, with the standard wherever an argument is None."""
    usual = standards()
    mothers = usual["fertility"] | ({} if mean_age is None else {"mean_age": mean_age})
    sex_ratio = usual["sex_ratio_at_birth"] if sex_ratio is None else sex_ratio
    for name, value, low, high in (
        ("The mean age at childbearing", mothers["mean_age"], 20, 40),
        ("The number of boys born for each girl", sex_ratio, 0.8, 1.3),
    ):
        if not low <= value <= high:
            raise InputError(f"{name} is {value:g}. It must be from {low} to {high}.")
    ages, fertility = np.arange(mothers["ages"][0], mothers["ages"][1] + 1), np.zeros(len(AGES))
    fertility[ages] = gamma_fertility(ages, 1.0, mothers["mean_age"], mothers["variance"])
    moving = rogers_castro(AGES, **usual["migration"]) * (usual["oldest_migrants"] >= AGES)
    rates = _standard_tables() if life_tables is None else _read_life_tables(life_tables)
    return Family(
        np.log(np.maximum(rates[np.argsort(life_table(rates).e0.sum(axis=1))], 1e-7)),
        fertility,
        np.tile(moving / moving.sum() / len(SEXES), (len(SEXES), 1)),
        sex_ratio / (1 + sex_ratio),
    )


def _standard_tables() -> Array:
    tables = read_toml(bundled("models") / "reconstruction" / "life_tables.toml")["table"]
    odds = [[heligman_pollard(AGES, **table[sex]) for sex in SEXES] for table in tables]
    return death_rate_from_odds(np.array(odds))


def _read_life_tables(table: Table) -> Array:
    other_names = {"level": "table", "e0": "table", "year": "table", "mx": "rate"}
    columns = read_tidy(table, ["age", "rate"], ["table", "sex"], "life_tables", other_names)
    rates, names = complete(columns, "rate"), words(columns, "table")
    columns.refuse("rate", rates > 6, "is too high. Rates are per person, not per 1,000")
    cells = Cells(columns, rates, "rate")
    return np.array(
        [
            cells.death_rates(
                np.flatnonzero(names == name), f"{columns.source}: table {name}".strip()
            )
            for name in dict.fromkeys(names)
        ]
    )


def read_net_migration(table: Table, years: Array) -> Array:
    """(year, sex, age reached). Years without a row have none."""
    columns = read_tidy(table, ["year", "sex", "age", "count"], [], "migration")
    cells, given = Cells(columns, complete(columns, "count", signed=True), "count"), columns.years()
    if not np.isin(given, years).any():
        raise InputError(f"{columns.source} has none of the pyramids' years.")
    return np.array([cells.counts(np.flatnonzero(given == year)) for year in years])


def read_fertility(table: Table, girls: float) -> pd.DataFrame:
    """The columns first, last, daughters (a year, per woman) and person_years, which may be NaN."""
    value = "rate"
    try:
        columns = read_tidy(table, ["age", value], ["person_years"], "rates")
    except InputError as error:
        try:
            columns = read_tidy(table, ["age", value := "daughter_rate"], ["person_years"], "rates")
        except InputError:
            raise error from None
    cells = Cells(columns, complete(columns, value), value)
    cells.on_grid(np.arange(len(cells.values)))
    columns.refuse(value, cells.values > 1, "is above 1. Rates are per woman, not per 1,000")
    columns.refuse("age", (cells.first < 10) | (cells.last > 65), "is not within 10 to 65")
    lived = np.full(len(cells.values), np.nan)
    if "person_years" in columns.frame:
        lived = complete(columns, "person_years")
        too_many = lived > cells.last - cells.first + 1
        columns.refuse("person_years", too_many, "is more than the group's years. Use a radix of 1")
    if not (np.nan_to_num(lived, nan=1) * cells.values).any():
        raise InputError(f"{columns.source} has no births at any age.")
    daughters = cells.values * (girls if value == "rate" else 1)
    return pd.DataFrame(
        {"first": cells.first, "last": cells.last, "daughters": daughters, "person_years": lived}
    )
