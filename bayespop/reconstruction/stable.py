"""`reconstruct.stable`."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq

from bayespop.data.io.reading.tidy import Table
from bayespop.demography.grid import AGES, FEMALE, SEXES, Array
from bayespop.demography.life_table import life_table
from bayespop.errors import InputError
from bayespop.reconstruction.inputs.fertility import read_fertility
from bayespop.reconstruction.inputs.patterns import family_of
from bayespop.reconstruction.inputs.pyramids import pyramid_of, read_pyramids
from bayespop.reconstruction.methods import stable as stable_theory
from bayespop.reconstruction.methods.family import Family
from bayespop.reconstruction.result import Reconstruction, warn, warn_outside


def stable(
    pyramid: Table | None = None,
    *,
    rates: Table | None = None,
    year: int | None = None,
    r: float | None = None,
    e0: float | None = None,
    life_tables: Table | None = None,
    mean_age: float | None = None,
    sex_ratio: float | None = None,
) -> Reconstruction:
    """Find the stable population that is nearest to a pyramid, or that fertility rates lead to.

    Parameters
    ----------
    pyramid : path or pandas.DataFrame, optional
        The columns sex, age, count and perhaps year.
    rates : path or pandas.DataFrame, optional
        In place of a pyramid: the columns age and rate (or daughter_rate). They need either `e0` or
        a column of women's person_years, and take no `year`, `r` or `mean_age`.
    year : int, optional
        Which pyramid to use, where the table has several.
    r : float, optional
        The growth rate, as in 0.012, which is otherwise fitted.
    e0 : float, optional
        The life expectancy at birth of both sexes, which for a pyramid is otherwise fitted.
    life_tables : path or pandas.DataFrame, optional
        Death rates, with the columns table, age, rate and perhaps sex, in place of the default
        family of life tables.
    mean_age : float, optional
        The mean age at childbearing, by default 29.
    sex_ratio : float, optional
        The boys born for each girl, by default 1.05.

    Returns
    -------
    Reconstruction
        Its table has one row: r, nrr, tfr, birth_rate, death_rate and e0, and for a pyramid its
        misfit, the largest gap in a cumulated share.

    Warns
    -----
    DataWarning
        Where the misfit is above 0.02, or e0 is outside the default life tables.
    """
    family = family_of(life_tables, mean_age, sex_ratio)
    level = None if e0 is None else family.level_of(e0)
    if rates is not None and all(one is None for one in (pyramid, year, r, mean_age)):
        size, (r, level, found) = 1.0, _from_rates(family, rates, level)
    elif pyramid is not None and rates is None:
        people = read_pyramids(pyramid)
        if year is None and len(people) > 1:
            raise InputError(f"{people.attrs['source']} has several years. Choose one with --year.")
        if r is not None and not abs(r) <= stable_theory.GROWTH_RATES[1]:
            raise InputError(f"r is {r:g}. It is a part of 1, as in 0.012, from -0.08 to 0.08.")
        observed = pyramid_of(people, year or int(people["year"][0]), "as asked")
        r, level, misfit = stable_theory.nearest(family, observed, r, level)
        size, found = observed.sum(), {"misfit": misfit}
        if misfit > 0.02:
            warn(f"The pyramid is far from stable: a cumulated share is out by {misfit:.1%}.")
    else:
        raise InputError("Give a pyramid, or else rates, which take no year, r or mean age.")
    row = stable_theory.describe(family, r, level) | found
    warn_outside(np.array([row["e0"]]), life_tables)
    shape = stable_theory.stable_pyramid(family, r, level)
    arrays = {"population": size * shape / shape.sum(), "death_rate": family.death_rates(level)}
    dataset = xr.Dataset({name: (("sex", "age"), values) for name, values in arrays.items()})
    return Reconstruction(pd.DataFrame([row]), dataset.assign_coords(sex=list(SEXES), age=AGES))


def _from_rates(family: Family, rates: Table, level: float | None) -> tuple[float, float, dict]:
    """r, the level, and the figures that the rates give better than the family's mothers do."""
    table = read_fertility(rates, family.newborn[FEMALE])
    first, last, daughters, lived = (table[name].to_numpy() for name in table)
    if (level is None) == np.isnan(lived).all():
        raise InputError("Rates need either e0 or a column person_years, and not both.")

    def family_years(level: float) -> Array:
        total = life_table(family.death_rates(level)).person_years[FEMALE].cumsum()
        return total[last] - total[first - 1]

    if level is None:
        # The age distribution needs a whole life table: the family's, with as many daughters.
        gaps = [(family_years(end) - lived) @ daughters for end in family.levels]
        level = family.levels[int(gaps[1] < 0)]
        if gaps[0] < 0 < gaps[1]:
            level = brentq(lambda at: (family_years(at) - lived) @ daughters, *family.levels)
    else:
        lived = family_years(level)
    r = stable_theory.lotka_r((first + last + 1) / 2, lived * daughters)
    tfr = daughters @ (last - first + 1) / family.newborn[FEMALE]
    return r, level, {"nrr": lived @ daughters, "tfr": tfr}
