"""Pyramids, and the net migrants between them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayespop.data.io.reading.tidy import Cells, Table, complete, read_tidy
from bayespop.data.observations import Observations
from bayespop.data.tables import checked_columns
from bayespop.demography.grid import SEXES, Array
from bayespop.errors import InputError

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
        people = Observations({"population": checked}).population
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


def read_net_migration(table: Table, years: Array) -> Array:
    """(year, sex, age reached). Years without a row have none."""
    columns = read_tidy(table, ["year", "sex", "age", "count"], [], "migration")
    cells, given = Cells(columns, complete(columns, "count", signed=True), "count"), columns.years()
    if not np.isin(given, years).any():
        raise InputError(f"{columns.source} has none of the pyramids' years.")
    return np.array([cells.counts(np.flatnonzero(given == year)) for year in years])
