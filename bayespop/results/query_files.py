"""The tables that a query may take: weights by age and sex, and a range by year."""

import numpy as np
import pandas as pd

from bayespop.data.io.reading.tidy import Cells, Table, complete, read_tidy
from bayespop.demography.grid import OPEN_AGE, Array
from bayespop.errors import InputError


def read_weights(table: Table) -> Array:
    """(sex, age), NaN where no row applies. A row without a sex serves both."""
    columns = read_tidy(table, ["age", "weight"], ["sex"], "weights")
    cells = Cells(columns, complete(columns, "weight", signed=True), "weight")
    columns.refuse("age", cells.first > OPEN_AGE, f"is not within 0 to {OPEN_AGE}+")
    return cells.on_grid(np.arange(len(columns.frame)))[:, : OPEN_AGE + 1]


def read_range(table: Table) -> pd.DataFrame:
    """The columns low and high, by year."""
    columns = read_tidy(table, ["year", "low", "high"], [], "between")
    ends = {name: complete(columns, name, signed=True) for name in ("low", "high")}
    frame, where, years = columns.frame, columns.where, pd.Index(columns.years())
    for wrong, cause in (
        (years.duplicated(), "the year is given twice"),
        (ends["low"] > ends["high"], "low is above high"),
    ):
        if wrong.any():
            raise InputError(f"{where} {frame.index[wrong.argmax()]}: {cause}.")
    return pd.DataFrame(ends, years).sort_index()
