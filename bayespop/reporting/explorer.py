"""The numbers behind the report's pyramid, age-range picker and tables by age.

Bounds of single ages cannot be added up, and the draws are too many to put in a page. So the
quantiles of every possible range of ages are worked out here, from all draws, for some years.
"""

from operator import sub

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.chunks import side_by_side
from bayespop.data.selection import written
from bayespop.demography.grid import AGES, OPEN_AGE, Array
from bayespop.reporting.results import Results
from bayespop.reporting.rounding import decimals_for, rounded
from bayespop.reporting.selection import quantiles_of_sums
from bayespop.reporting.style import SEX_STYLES

_PROBABILITIES = np.array([0.5, 0.1, 0.9, 0.025, 0.975])
_MOST_YEARS = 11
_EVENTS = {"deaths": "Deaths", "net_migration": "Net migration", "births": "Births by mother's age"}
_COLUMNS = {
    "qx": ("Chance of dying (qx)", 5),
    "lx": ("Survivors of 100,000 (lx)", 0),
    "ex": ("Life expectancy (ex)", 1),
}


def explorer_data(population: xr.DataArray) -> dict:
    """Each series is whole people, as steps from one age to the next, which keeps numbers short.

    `pyramids` is (year, sex, quantile, age). `ranges` is (year, both or sex, first age, quantile,
    last age from the first on). The first quantile is the median, and the rest are less it.
    """
    years = population["year"].to_numpy()
    picked = picker_years(years)

    def of_year(row: int) -> tuple[list, list | None]:
        people = np.ascontiguousarray(np.moveaxis(np.asarray(population.variable[:, row]), 0, -1))
        pyramid = [_packed(_sums(sex, AGES, AGES)) for sex in people]
        if years[row] not in picked:
            return pyramid, None
        return pyramid, [_ranges(group) for group in (people.sum(axis=0), *people)]

    pyramids, ranges = zip(*side_by_side(of_year, range(len(years))), strict=True)
    return {
        "years": years.tolist(),
        "pyramids": pyramids,
        "pickerYears": picked,
        "ranges": [year for year in ranges if year],
    }


def picker_years(years: Array) -> list[int]:
    """The last year, and before it round ones, as close together as the page's size allows."""
    for step in (1, 2, 5, 10, 25, 50):
        chosen = [int(year) for year in years[1:-1] if year % step == 0] + [int(years[-1])]
        if len(chosen) <= _MOST_YEARS:
            break
    return chosen


def _ranges(people: Array) -> list:
    first, last = np.triu_indices(len(AGES))
    by_first = np.split(_sums(people, first, last), np.searchsorted(first, AGES[1:]), axis=1)
    return [_packed(whole) for whole in by_first]


def _sums(people: Array, first: Array, last: Array) -> Array:
    """From (age, draw) to (quantile, range), with all but the median less the median."""
    spans = np.stack([first, last], axis=1)
    whole = np.rint(quantiles_of_sums(people, spans, _PROBABILITIES)).astype(np.int64)
    whole[1:] -= whole[0]
    return whole


def _packed(whole: Array) -> list:
    return [[row[0], *map(sub, row[1:], row)] for row in whole.tolist()]


def life_tables(forecast: Results) -> list[pd.DataFrame]:
    """Text: for each sex, the abridged table's qx and ex in the first and the last year."""
    years, found = forecast.dataset["year"].to_numpy()[[0, -1]], []
    table = forecast.draws("life_table", years=years, abridged=True)
    for sex in table["sex"].to_numpy():
        cells = {}
        for column in ("qx", "ex"):
            (title, decimals), values = _COLUMNS[column], table.sel(sex=sex, column=column)
            rows = _rows(values.to_numpy(), table["age"].to_numpy(), AGES[-1], decimals)
            for year, (own,) in zip(years, rows, strict=True):
                cells[f"{title}, {year}"] = {age: f"{mid}\n{ends}" for age, mid, ends, _ in own}
        found.append(pd.DataFrame(cells).rename_axis(f"{SEX_STYLES[sex][1].capitalize()}, 80%"))
    return found


def tables_by_age(forecast: Results) -> dict:
    """Events and the abridged life table in a few years, as text for the page.

    `tables` is by measure, year and sex, with rows of the ages, the median and both intervals.
    """
    picked = picker_years(forecast.dataset["year"].to_numpy())
    years = sorted({picked[0], picked[len(picked) // 2], picked[-1]})
    found = {}
    for name, title in _EVENTS.items():
        cells = forecast.draws(name, years=years, by="age" if name == "births" else "sex,age")
        starts = np.unique(cells["age"] // 5, return_index=True)[1]
        grouped = np.add.reduceat(cells.to_numpy(), starts, axis=-1)
        ages = cells["age"].to_numpy()
        found[title] = _rows(grouped, ages[starts], ages[-1], 0)
    table = forecast.draws("life_table", years=years, abridged=True)
    for column, (title, decimals) in _COLUMNS.items():
        values = table.sel(column=column).to_numpy()
        found[title] = _rows(values, table["age"].to_numpy(), AGES[-1], decimals, column != "qx")
    return {"years": years, "tables": found}


def _rows(draws: Array, starts: Array, last: int, decimals: int, exact: bool = False) -> list:
    ends = starts if exact else [*(starts[1:] - 1), last]
    labels = [
        written(np.arange(a, b + 1), None if exact else OPEN_AGE)
        for a, b in zip(starts, ends, strict=True)
    ]
    draws = draws.reshape(*draws.shape[:2], -1, len(starts))
    bounds = np.moveaxis(np.quantile(draws, _PROBABILITIES, axis=0), 0, -1)

    def row(label: str, values: Array) -> list[str]:
        median, a, b, c, d = (
            rounded(x, decimals_for(values[2] - values[1], decimals)) for x in values
        )
        return [label, median, f"{a} to {b}", f"{c} to {d}"]

    return [[list(map(row, labels, sex)) for sex in year] for year in bounds]
