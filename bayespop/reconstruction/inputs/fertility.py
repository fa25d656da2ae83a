"""A table of fertility rates, for Lotka's equation."""

import numpy as np
import pandas as pd

from bayespop.data.io.reading.tidy import Cells, Table, complete, read_tidy
from bayespop.errors import InputError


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
