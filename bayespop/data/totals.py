"""Tables with one row a year."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespop.data.io.reading.tidy import Table, read_tidy
from bayespop.errors import InputError


def read_totals(table: Table, needed: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
    """By year, with none left out. `optional` columns are NaN where they are empty or absent.

    A last row may hold `optional` values alone, such as the population at the end.
    """
    other_names = dict.fromkeys(("count", "total", "value"), needed[0]) if len(needed) == 1 else {}
    columns = read_tidy(table, ["year", *needed], optional, "totals", other_names)
    years = pd.Index(columns.years(), name="year")
    columns.refuse("year", years.duplicated(), "is given twice. Give one row of totals a year")
    given = [*needed, *(name for name in optional if name in columns.frame)]
    frame = pd.DataFrame({name: columns.numbers(name) for name in given}, years)
    closing = (years == years.max()) & frame[list(needed)].isna().all(axis=1).to_numpy()
    for name in needed:
        wrong = frame[name].isna().to_numpy() & ~(closing & bool(optional))
        columns.refuse(name, wrong, "is empty")
    if len(absent := np.setdiff1d(np.arange(years.min(), years.max()), years)):
        source = columns.source
        raise InputError(f"{source} has no row for {absent[0]}. The years must follow each other.")
    return frame.reindex(columns=[*needed, *optional]).sort_index()
