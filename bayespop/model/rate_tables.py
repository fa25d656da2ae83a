"""A user's tables of future rates and migrants, as the numbers that a model file holds."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayespop.data.io.reading.tidy import Cells, Table, complete, read_tidy
from bayespop.data.selection import written
from bayespop.demography.grid import FEMALE, OPEN_AGE
from bayespop.errors import InputError
from bayespop.model.assumptions import Tables
from bayespop.model.streams import read_series

_HIGHEST_RATE = {"fertility_rate": 1.0, "death_rate": 6.0}


def with_tables_read(values: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """A model file's keys, with numbers for its frames and its files, which start from `folder`."""
    official = (
        align.get("population") if isinstance(align := values.get("align"), Mapping) else None
    )
    if isinstance(official, str | os.PathLike | pd.DataFrame):
        table = official if isinstance(official, pd.DataFrame) else folder / official
        values = {**values, "align": {**values["align"], "population": _official(table)}}
    groups = one.get("groups") if isinstance(one := values.get("regions"), Mapping) else None
    given = groups.get("series") if isinstance(groups, Mapping) else None
    if groups and isinstance(given, str | os.PathLike | pd.DataFrame):
        medium = read_series(
            given if isinstance(given, pd.DataFrame) else folder / given
        ).by_letter["M"]
        series = {name: one.dropna().rename(str).to_dict() for name, one in medium.items()}
        values = {
            **values,
            "regions": {**values["regions"], "groups": {**groups, "series": series}},
        }
    assumptions = values.get("assumptions")
    tables = assumptions.get("tables") if isinstance(assumptions, Mapping) else None
    if not isinstance(tables, Mapping):
        return values
    read = dict(tables)
    for name in Tables.model_fields.keys() & tables.keys():
        if isinstance(table := tables[name], str | os.PathLike):
            read[name] = _read(folder / table, name)
        elif isinstance(table, pd.DataFrame):
            read[name] = _read(table, name)
    return {**values, "assumptions": {**values["assumptions"], "tables": read}}


def _read(table: Table, name: str) -> dict[str, list[float]]:
    value = "rate" if name in _HIGHEST_RATE else "count"
    keys = ["year", "age"] if name == "fertility_rate" else ["year", "sex", "age"]
    columns = read_tidy(table, [*keys, value], [], name)
    values = complete(columns, value, signed=name == "net_migration")
    too_high = values > _HIGHEST_RATE.get(name, np.inf)
    columns.refuse(value, too_high, "is too high. Rates are per person, not per 1,000")
    cells, years, by_year = Cells(columns, values, value), columns.years(), {}
    for year in np.unique(years):
        rows = np.flatnonzero(years == year)
        if name == "fertility_rate":
            grid = cells.rates(rows)[FEMALE]
        elif name == "death_rate":
            grid = cells.death_rates(rows, f"{columns.source}: {year}")
        else:
            grid = cells.counts(rows)
        by_year[str(year)] = grid.ravel().tolist()
    return by_year


def _official(table: Table) -> dict[str, Any]:
    """By year: the total, or the people by labels such as "female 20-24"."""
    others = dict.fromkeys(("population", "total", "people", "value"), "count")
    columns = read_tidy(table, ["year", "count"], ["sex", "age"], "align.population", others)
    for name in {"region", "group"} & set(columns.frame):
        raise InputError(f"{columns.source} has a column {name}. Only the whole can be aligned.")
    counts, frame = complete(columns, "count"), columns.frame
    labels = pd.DataFrame({"year": columns.years().astype(str), "sex": "", "age": "0+"})
    if "sex" in frame:
        labels["sex"] = columns.sexes()
    if "age" in frame:
        cells = Cells(columns, counts, "count")
        labels["age"] = [f"{a}-{b}" for a, b in zip(cells.first, cells.last, strict=True)]
    twice = labels.duplicated().to_numpy()
    columns.refuse("age" if "age" in frame else "year", twice, "is given twice")
    if "age" in frame:
        ends = zip(cells.first.clip(0, OPEN_AGE), cells.last.clip(0, OPEN_AGE), strict=True)
        labels["age"] = [written(np.arange(a, b + 1), OPEN_AGE) for a, b in ends]
    found = labels.assign(cell=(labels["sex"] + " " + labels["age"]).str.strip(), count=counts)
    return {
        str(year): rows.groupby("cell", sort=False)["count"].sum().to_dict()
        for year, rows in found.groupby("year")
    }
