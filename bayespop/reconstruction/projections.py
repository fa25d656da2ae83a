"""`reconstruct.inverse` and `reconstruct.back`."""

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.io.reading.tidy import Table
from bayespop.data.totals import read_totals
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.errors import InputError
from bayespop.reconstruction.inputs.patterns import family_of, standards
from bayespop.reconstruction.inputs.pyramids import pyramid_of, read_pyramids
from bayespop.reconstruction.methods.back import Tolerances, back_projection
from bayespop.reconstruction.methods.family import Family
from bayespop.reconstruction.methods.inverse import Inverse, inverse_projection, net_migration
from bayespop.reconstruction.result import Reconstruction, warn, warn_outside

_HIGHEST_TFR = 15
_WASHED_OUT = 50
"""The years after which a first pyramid no longer matters (Keilman, on age structures)."""


def inverse(
    pyramid: Table,
    totals: Table,
    *,
    life_tables: Table | None = None,
    mean_age: float | None = None,
    sex_ratio: float | None = None,
) -> Reconstruction:
    """Find mortality and fertility by Lee's inverse projection, forward from a pyramid.

    Migration follows from any populations in the totals.

    Parameters
    ----------
    pyramid : path or pandas.DataFrame
        The first population, on 1 January, with the columns sex, age, count and perhaps year.
    totals : path or pandas.DataFrame
        The columns year, births and deaths, and perhaps population on 1 January in any years.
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
        Its table has the columns year, e0 (of both sexes) and tfr.

    Raises
    ------
    InputError
        Where no life table or TFR gives a year's totals.

    Warns
    -----
    DataWarning
        Where the pyramid and the totals disagree, or e0 is outside the default life tables.

    Examples
    --------
    >>> bp.reconstruct.inverse("census.csv", "totals.csv").table  # doctest: +SKIP
    """
    family, people = (
        family_of(life_tables, mean_age, sex_ratio),
        read_pyramids(pyramid),
    )
    events, counted = _read_events(totals)
    first = min(np.intersect1d(people["year"], events.index), default=events.index[0])
    start, events = pyramid_of(people, first, "when the totals start"), events.loc[first:]
    known = _with_pyramid(counted.loc[first:], first, start)
    births, deaths = events["births"].to_numpy(), events["deaths"].to_numpy()
    run = inverse_projection(family, start, births, deaths, net_migration(known, births, deaths))
    result = _result(family, run, events, ["e0", "tfr"])
    warn_outside(result.table["e0"].to_numpy(), life_tables)
    return result


def back(
    pyramid: Table,
    totals: Table,
    *,
    life_tables: Table | None = None,
    mean_age: float | None = None,
    sex_ratio: float | None = None,
) -> Reconstruction:
    """Reconstruct a population by generalised inverse projection, back from a pyramid.

    Parameters
    ----------
    pyramid : path or pandas.DataFrame
        The population at the end of the totals, with the columns sex, age, count and perhaps year.
    totals : path or pandas.DataFrame
        The columns year, births and deaths, and perhaps population on 1 January in any years.
        At least 10 years are needed.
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
        Its table has the columns year, e0 (of both sexes), tfr, population and net_migration.

    Raises
    ------
    InputError
        Where no life table or TFR gives a year's totals.

    Warns
    -----
    DataWarning
        Always, that the first decades are not reliable. Also as in `inverse`, and where the final
        pyramid is missed by more than 5%.
    """
    family, people = (
        family_of(life_tables, mean_age, sex_ratio),
        read_pyramids(pyramid),
    )
    events, counted = _read_events(totals)
    end = max(np.intersect1d(people["year"], events.index + 1), default=events.index[-1] + 1)
    final, events = pyramid_of(people, end, "when the totals end"), events.loc[: end - 1]
    if len(events) < 10:
        raise InputError(f"Back projection needs 10 years of totals, and has {len(events)}.")
    known, sd = _with_pyramid(counted.loc[:end], end, final), standards()["back"]
    births, deaths = events["births"].to_numpy(), events["deaths"].to_numpy()
    run = back_projection(family, final, births, deaths, known[:-1], Tolerances(**sd))
    result = _result(family, run, events, ["e0", "tfr", "population", "net_migration"])
    warn(
        f"The first decades are not reliable: until about {events.index[0] + _WASHED_OUT} the "
        "results depend on a first pyramid that the data hardly fix."
    )
    result.dataset.attrs["misfit"] = misfit = (
        abs((run.population[-1] - final).sum(0)).sum() / final.sum()
    )
    if misfit > 0.05:
        warn(f"The final pyramid is missed by {misfit:.0%}. Check the totals.")
    warn_outside(result.table["e0"].to_numpy(), life_tables)
    return result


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
        warn(f"In {year} {both}. The pyramid is used, and totals are taken as of 1 January.", 4)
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
