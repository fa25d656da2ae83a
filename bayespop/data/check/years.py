"""Years that cannot have been observed: those still to come, and copies of the year before."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import pandas as pd

from bayespop.data.check.departure import worst_by_year
from bayespop.data.check.finding import Finding
from bayespop.data.check.grid import Grid
from bayespop.data.tables import LAYOUTS

_FEWEST_FIGURES = 20
"""Of five or more, that must all be the same in two years for it to be no accident."""


def future_years(
    tables: Mapping[str, pd.DataFrame], population_date: str, today: date
) -> Iterator[Finding]:
    """A population can be counted once its day has come, and events once their year is over.

    Later years stop no fit, as one may mean to go on from an office's estimates or projection.
    """
    counted = today.year - (population_date == "1-july" and today.month < 7)
    late = {}
    for kind, table in tables.items():
        figures = table.filter(["rate", *LAYOUTS[kind].values])
        last = table.get("last_year", table["year"])[figures.notna().any(axis=1)].max()
        if last > (counted if kind == "population" else today.year - 1):
            late[kind] = int(last)
    if late:
        files = ", ".join(f"{kind}.csv to {last}" for kind, last in late.items())
        yield Finding(
            False,
            f"The data run past today: {files}. Such years are someone's projection, or not yet "
            "complete, and a fit takes them for observations. End the data with "
            f"--last-year {counted - 1} (last_year={counted - 1}), or with the last year that was "
            "observed.",
        )


def repeated_years(grid: Grid) -> Iterator[Finding]:
    """Rates and exposures may be held on purpose, and so may a table whose years mostly repeat."""
    if grid.column != "count" or not grid.by_age:
        return
    now, before = grid.values[:, 1:], grid.values[:, :-1]
    figures = ((now >= 5) & grid.starts[1:, None]).sum(axis=(2, 3))
    same = ((now == before) | np.isnan(now)).all(axis=(2, 3)) & (figures >= _FEWEST_FIGURES)
    same &= 2 * same.sum(axis=1, keepdims=True) < same.shape[1]
    grades = np.pad(same, [(0, 0), (1, 0)]).astype(int)

    def describe(at: tuple[int, ...]) -> str:
        return (
            f"{grid.file} has the same figures for {grid.place(at[0], at[1], None, None)} as in "
            f"{grid.years[at[1] - 1]}, in every row. One year seems to be a copy of the other."
        )

    yield from worst_by_year(grid, grades, grades, describe)
