"""The numbers behind the report's pyramid and age-range picker.

Bounds of single ages cannot be added up, and the draws are too many to put in a page. So the
quantiles of every possible range of ages are worked out here, from all draws, for some years.
"""

from operator import sub

import numpy as np
import xarray as xr

from bayespop.chunks import side_by_side
from bayespop.demography.grid import AGES, Array
from bayespop.reporting.selection import quantiles_of_sums

_PROBABILITIES = np.array([0.5, 0.1, 0.9, 0.025, 0.975])
_MOST_YEARS = 11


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
