"""`reconstruct.variable_r`."""

from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.io.reading.tidy import Table
from bayespop.data.totals import read_totals
from bayespop.demography.grid import AGES, OPEN_AGE, SEXES
from bayespop.errors import InputError
from bayespop.reconstruction.inputs.patterns import family_of
from bayespop.reconstruction.inputs.pyramids import read_net_migration, read_pyramids
from bayespop.reconstruction.methods.variable_r import survival_from
from bayespop.reconstruction.result import Reconstruction, warn


def variable_r(
    pyramids: Table,
    *,
    first_age: int = 60,
    migration: Table | None = None,
    totals: Table | None = None,
    sex_ratio: float | None = None,
) -> Reconstruction:
    """Estimate period survival in each year with a pyramid at its start and its end.

    Parameters
    ----------
    pyramids : path or pandas.DataFrame
        The columns year, sex, age and count, on 1 January of successive years.
    first_age : int, default 60
        The age from which survival is reckoned.
    migration : path or pandas.DataFrame, optional
        Net migrants, with the columns year, sex, age (reached in the year) and count.
    totals : path or pandas.DataFrame, optional
        The columns year and births. A `first_age` of 0 needs it, and no other takes it.
    sex_ratio : float, optional
        The boys born for each girl, by default 1.05.

    Returns
    -------
    Reconstruction
        Its table has the columns year, sex, age, survival and life_expectancy.

    Warns
    -----
    DataWarning
        Where age groups had to be spread over single ages.
    """
    people = read_pyramids(pyramids)
    years = np.intersect1d(people["year"], people["year"] - 1)
    if not len(years):
        raise InputError(f"{people.attrs['source']} has no pyramids in two successive years.")
    if not (isinstance(first_age, Integral) and 0 <= first_age < OPEN_AGE):
        raise InputError(f"The first age is {first_age!r}. It must be from 0 to {OPEN_AGE - 1}.")
    if (totals is None) == (first_age == 0):
        raise InputError("Survival from the age 0 needs totals of births, and no other takes them.")
    born = pd.Series(1.0, years)
    if totals is not None:
        born = read_totals(totals, ["births"])["births"].reindex(years)
        if not (born > 0).all():
            raise InputError(f"The totals have no births in {born.gt(0).idxmin()}.")
    if people.attrs["grouped"]:
        warn("Age groups were spread over single ages, so a year's survival is rough.")
    start, end = (people.sel(year=years + ahead).to_numpy() for ahead in (0, 1))
    net = np.zeros_like(start) if migration is None else read_net_migration(migration, years)
    births = np.outer(born, family_of(None, None, sex_ratio).newborn)
    alive, left = survival_from(start, end, net, births, first_age)
    coords = {"year": years, "sex": list(SEXES), "age": AGES[first_age:-1]}
    arrays = {"survival": (list(coords), alive), "life_expectancy": (list(coords), left)}
    dataset = xr.Dataset(arrays, coords)
    return Reconstruction(dataset.to_dataframe().reset_index(), dataset)
