"""Dividing a table of both sexes together into women and men."""

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.age_groups import STANDARDS
from bayespop.data.gridding import by_age, fold
from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array

_BOYS_PER_GIRL, _EXCESS_OF_MEN = 1.05, 0.45
"""Of the standard: men's death rates exceed women's by that share of the standard's."""


def sex_shares(people: xr.DataArray | None, years: Array) -> Array:
    """(year, sex, age): those of `people` in the nearest year, or else a life table's."""
    men = _BOYS_PER_GIRL * np.exp(-_EXCESS_OF_MEN * STANDARDS["deaths"][AGES].cumsum())
    usual = np.stack([1 / (1 + men), men / (1 + men)])
    if people is None or not (people := people.dropna("year")).size:
        return np.broadcast_to(usual, (len(years), *usual.shape))
    near = people.sel(year=years, method="nearest").to_numpy() + 1e-9 * usual
    return near / near.sum(axis=1, keepdims=True)


def by_sex(population: pd.DataFrame, deaths: pd.DataFrame | None) -> pd.DataFrame:
    """A whole population's table with `sex`, as in any exposure of its `deaths`."""
    exposure = None
    if deaths is not None and "exposure" in deaths:
        exposure = fold(by_age(deaths, "exposure", "population"), 0, OPEN_AGE)
    years, row = np.unique(population["year"], return_inverse=True)
    first = np.minimum(population["age"], OPEN_AGE)
    middle = (first + np.clip(population.get("last_age", first), first, first + 8)) // 2
    shares = sex_shares(exposure, years)[row, :, np.minimum(middle, OPEN_AGE)]
    counts = population.filter(like="count")
    return pd.concat(
        population.assign(sex=sex, **counts.mul(shares[:, i], axis=0))
        for i, sex in enumerate(SEXES)
    ).reset_index(drop=True)
