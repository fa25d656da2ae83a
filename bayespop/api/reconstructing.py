"""The methods of `bayespop.reconstruct`."""

import os
import warnings
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq

from bayespop.demography.grid import AGES, FEMALE, OPEN_AGE, SEXES, Array
from bayespop.demography.life_table import life_table
from bayespop.demography.reconstruction import stable as stable_theory
from bayespop.demography.reconstruction.back import Tolerances, back_projection
from bayespop.demography.reconstruction.family import Family
from bayespop.demography.reconstruction.inverse import Inverse, inverse_projection, net_migration
from bayespop.demography.reconstruction.variable_r import survival_from
from bayespop.errors import DataWarning, InputError
from bayespop.forecasting.netcdf import netcdf_bytes
from bayespop.inputs import pyramids as inputs
from bayespop.inputs.reading.tidy import Table
from bayespop.inputs.totals import read_totals
from bayespop.reporting.export import inert_csv, write_files

_GOOD_E0 = (30, 85)
_HIGHEST_TFR = 15
_WASHED_OUT = 50
"""The years after which a first pyramid no longer matters (Keilman, on age structures)."""


class Reconstruction:
    """The result as a `table`, and with its arrays by sex and age as a `dataset`."""

    def __init__(self, table: pd.DataFrame, dataset: xr.Dataset) -> None:
        self.table, self.dataset = table, dataset

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write reconstruction.csv and .nc, and any pyramids as pyramids.csv."""
        files = {
            "reconstruction.csv": inert_csv(self.table),
            "reconstruction.nc": netcdf_bytes(self.dataset),
        }
        if "population" in self.dataset:
            people = self.dataset["population"].to_series().rename("count")
            files["pyramids.csv"] = inert_csv(people.reset_index())
        return write_files(folder, files, overwrite)

    def __repr__(self) -> str:
        return repr(self.table)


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
    """The stable population that is nearest to a `pyramid`, or that fertility `rates` lead to.

    A pyramid has the columns sex, age and count; `r` or `e0` fix what is otherwise fitted. `rates`
    have age and rate (or daughter_rate), and need `e0` or a column of women's person_years.

    Gives one row: r, nrr, tfr, birth_rate, death_rate and e0, and for a pyramid its misfit.
    """
    family = inputs.family_of(life_tables, mean_age, sex_ratio)
    level = None if e0 is None else family.level_of(e0)
    if rates is not None and all(one is None for one in (pyramid, year, r, mean_age)):
        size, (r, level, found) = 1.0, _from_rates(family, rates, level)
    elif pyramid is not None and rates is None:
        people = inputs.read_pyramids(pyramid)
        if year is None and len(people) > 1:
            raise InputError(f"{people.attrs['source']} has several years. Choose one with --year.")
        if r is not None and not abs(r) <= stable_theory.GROWTH_RATES[1]:
            raise InputError(f"r is {r:g}. It is a part of 1, as in 0.012, from -0.08 to 0.08.")
        observed = inputs.pyramid_of(people, year or int(people["year"][0]), "as asked")
        r, level, misfit = stable_theory.nearest(family, observed, r, level)
        size, found = observed.sum(), {"misfit": misfit}
        if misfit > 0.02:
            _warn(f"The pyramid is far from stable: a cumulated share is out by {misfit:.1%}.")
    else:
        raise InputError("Give a pyramid, or else rates, which take no year, r or mean age.")
    row = stable_theory.describe(family, r, level) | found
    _warn_outside(np.array([row["e0"]]), life_tables)
    shape = stable_theory.stable_pyramid(family, r, level)
    arrays = {"population": size * shape / shape.sum(), "death_rate": family.death_rates(level)}
    dataset = xr.Dataset({name: (("sex", "age"), values) for name, values in arrays.items()})
    return Reconstruction(pd.DataFrame([row]), dataset.assign_coords(sex=list(SEXES), age=AGES))


def variable_r(
    pyramids: Table,
    *,
    first_age: int = 60,
    migration: Table | None = None,
    totals: Table | None = None,
    sex_ratio: float | None = None,
) -> Reconstruction:
    """Period survival from `first_age` on, in each year with a pyramid at its start and its end.

    `migration` is net, by year, sex, age reached and count. From the age 0 it needs `totals`, with
    year and births. Gives year, sex, age, survival and life_expectancy.
    """
    people = inputs.read_pyramids(pyramids)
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
        _warn("Age groups were spread over single ages, so a year's survival is rough.")
    start, end = (people.sel(year=years + ahead).to_numpy() for ahead in (0, 1))
    net = np.zeros_like(start) if migration is None else inputs.read_net_migration(migration, years)
    births = np.outer(born, inputs.family_of(None, None, sex_ratio).newborn)
    alive, left = survival_from(start, end, net, births, first_age)
    coords = {"year": years, "sex": list(SEXES), "age": AGES[first_age:-1]}
    arrays = {"survival": (list(coords), alive), "life_expectancy": (list(coords), left)}
    dataset = xr.Dataset(arrays, coords)
    return Reconstruction(dataset.to_dataframe().reset_index(), dataset)


def inverse(
    pyramid: Table,
    totals: Table,
    *,
    life_tables: Table | None = None,
    mean_age: float | None = None,
    sex_ratio: float | None = None,
) -> Reconstruction:
    """Lee's inverse projection, forward from a pyramid of sex, age, count and perhaps year.

    `totals` has year, births and deaths. Migration follows from a `population` on 1 January, in
    any years that have one. Gives year, e0 (of both sexes) and tfr.
    """
    family, people = (
        inputs.family_of(life_tables, mean_age, sex_ratio),
        inputs.read_pyramids(pyramid),
    )
    events, counted = _read_events(totals)
    first = min(np.intersect1d(people["year"], events.index), default=events.index[0])
    start, events = inputs.pyramid_of(people, first, "when the totals start"), events.loc[first:]
    known = _with_pyramid(counted.loc[first:], first, start)
    births, deaths = events["births"].to_numpy(), events["deaths"].to_numpy()
    run = inverse_projection(family, start, births, deaths, net_migration(known, births, deaths))
    result = _result(family, run, events, ["e0", "tfr"])
    _warn_outside(result.table["e0"].to_numpy(), life_tables)
    return result


def back(
    pyramid: Table,
    totals: Table,
    *,
    life_tables: Table | None = None,
    mean_age: float | None = None,
    sex_ratio: float | None = None,
) -> Reconstruction:
    """Generalised inverse projection, back from a pyramid at the end of the totals.

    The tables are those of `inverse`. Gives year, e0, tfr, population and net_migration, and warns
    that the first decades are not reliable.
    """
    family, people = (
        inputs.family_of(life_tables, mean_age, sex_ratio),
        inputs.read_pyramids(pyramid),
    )
    events, counted = _read_events(totals)
    end = max(np.intersect1d(people["year"], events.index + 1), default=events.index[-1] + 1)
    final, events = inputs.pyramid_of(people, end, "when the totals end"), events.loc[: end - 1]
    if len(events) < 10:
        raise InputError(f"Back projection needs 10 years of totals, and has {len(events)}.")
    known, sd = _with_pyramid(counted.loc[:end], end, final), inputs.standards()["back"]
    births, deaths = events["births"].to_numpy(), events["deaths"].to_numpy()
    run = back_projection(family, final, births, deaths, known[:-1], Tolerances(**sd))
    result = _result(family, run, events, ["e0", "tfr", "population", "net_migration"])
    _warn(
        f"The first decades are not reliable: until about {events.index[0] + _WASHED_OUT} the "
        "results depend on a first pyramid that the data hardly fix."
    )
    result.dataset.attrs["misfit"] = misfit = (
        abs((run.population[-1] - final).sum(0)).sum() / final.sum()
    )
    if misfit > 0.05:
        _warn(f"The final pyramid is missed by {misfit:.0%}. Check the totals.")
    _warn_outside(result.table["e0"].to_numpy(), life_tables)
    return result


def _from_rates(family: Family, rates: Table, level: float | None) -> tuple[float, float, dict]:
    """r, the level, and the figures that the rates give better than the family's mothers do."""
    table = inputs.read_fertility(rates, family.newborn[FEMALE])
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


def _read_events(totals: Table) -> tuple[pd.DataFrame, pd.Series]:
    """The years with births and deaths, and the population in those and the next."""
    table = read_totals(totals, ["births", "deaths"], ["population"])
    events = table[["births", "deaths"]].dropna()
    if events.empty:
        raise InputError("The totals have no year with births and deaths.")
    if (table["population"] == 0).any():
        raise InputError(f"The population of {table['population'].idxmin()} is 0. Leave it empty.")
    return events, table["population"].reindex(range(events.index[0], events.index[-1] + 2))


def _with_pyramid(counted: pd.Series, year: int, pyramid: Array) -> Array:
    gap = abs(counted[year] / pyramid.sum() - 1)
    both = f"the pyramid has {pyramid.sum():,.0f} people, and the totals {counted[year]:,.0f}"
    if gap > 0.1:
        raise InputError(f"In {year} {both}. Check that both count single people.")
    if gap > 0.001:
        _warn(f"In {year} {both}. The pyramid is used, and totals are taken as of 1 January.", 4)
    return counted.where(counted.index != year, pyramid.sum()).to_numpy()


def _result(family: Family, run: Inverse, events: pd.DataFrame, shown: list[str]) -> Reconstruction:
    years, e0, sizes = (
        events.index.to_numpy(),
        family.e0(run.level),
        run.population.sum(axis=(1, 2)),
    )
    for i, (year, births, deaths) in enumerate(events.itertuples()):
        among = f"in {year}, among {sizes[i]:,.0f} people"
        mend = "Check that year's totals, and that all tables count single people."
        if not abs(run.gap[i]) < 1e-6:
            raise InputError(
                f"No life table gives {deaths:,.0f} deaths {among}: that is too "
                f"{'few' if run.gap[i] > 0 else 'many'} even for an e0 of {e0[i]:.0f}. {mend}"
            )
        if not run.tfr[i] <= _HIGHEST_TFR:
            raise InputError(
                f"No TFR up to {_HIGHEST_TFR} gives {births:,.0f} births {among}. {mend}"
            )
    by_year = {
        "e0": e0,
        "tfr": run.tfr,
        "population": sizes[:-1],
        "net_migration": run.net_migration,
    }
    cells = ("year", "sex", "age")
    dataset = xr.Dataset(
        {name: ("year", values) for name, values in by_year.items() if name != "population"}
        | {"death_rate": (cells, family.death_rates(run.level))},
        {"year": years, "sex": list(SEXES), "age": AGES},
    ).reindex(year=[*years, years[-1] + 1])
    table = pd.DataFrame({"year": years} | {name: by_year[name] for name in shown})
    return Reconstruction(table, dataset.assign(population=(cells, run.population)))


def _warn_outside(e0: Array, own_tables: Table | None) -> None:
    outside = e0[(e0 < _GOOD_E0[0] - 0.5) | (e0 > _GOOD_E0[1] + 0.5)]
    if own_tables is None and len(outside):
        low, high = _GOOD_E0
        _warn(
            f"An e0 of {outside[0]:.0f} is outside {low} to {high}, where the life tables hold.", 4
        )


def _warn(doubt: str, depth: int = 3) -> None:
    warnings.warn(doubt, DataWarning, stacklevel=depth)
