"""The life tables, and the ages of mothers and migrants: the standard ones or the user's."""

from typing import Any

import numpy as np

from bayespop.bundled import bundled
from bayespop.data.io.reading.text import read_toml
from bayespop.data.io.reading.tidy import Cells, Table, complete, read_tidy, words
from bayespop.demography.curves import (
    death_rate_from_odds,
    gamma_fertility,
    heligman_pollard,
    rogers_castro,
)
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.life_table import life_table
from bayespop.errors import InputError
from bayespop.reconstruction.methods.family import Family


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
