"""The cohort-component projection of all draws, as a labelled dataset."""

import os
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayespop.chunks import chunks, draws_at_a_time, side_by_side
from bayespop.data.periods import population_day
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.demography.projector import Movers, Step, advance, advance_by_chance
from bayespop.demography.survival import survival
from bayespop.errors import InputError
from bayespop.projection.packed import Packed
from bayespop.projection.rates import Rates, RateSource

MOST_IN_MEMORY = 260_000_000
"""Bytes of the variables by age: the populations of some 6,000 draws of 50 years."""
_KEPT_BITS = 12
"""Of a compact forecast's death rates, after the leading one: errors under 0.013%."""
_BYTES_OF_PATHS = 400
"""For each draw and year, of the paths and totals, which are always in memory."""
_PEOPLE = "persons"
# Name: dimensions after draw and year, type, units, description.
_VARIABLES: dict[str, tuple[tuple[str, ...], type, str, str]] = {
    "population": (("sex", "age"), np.float64, _PEOPLE, "population"),
    "births": ((), np.float64, _PEOPLE, "births during the year"),
    "deaths": ((), np.float64, _PEOPLE, "deaths during the year"),
    "immigration": ((), np.float64, _PEOPLE, "immigration during the year"),
    "emigration": ((), np.float64, _PEOPLE, "emigration during the year"),
    "net_migration": ((), np.float64, _PEOPLE, "net migration during the year"),
    "tfr": ((), np.float64, "births per woman", "total fertility rate"),
    "mean_age": ((), np.float64, "years of age", "mean age at childbearing"),
    "e0": (("sex",), np.float64, "years of life", "period life expectancy at birth"),
    "fertility_rate": (("mother_age",), np.float32, "births per woman-year", "fertility rate"),
    "death_rate": (("sex", "age"), np.float32, "deaths per person-year", "central death rate"),
    "last_population": (("sex", "age"), np.float64, _PEOPLE, "population at the last year's end"),
}

_DEFLATED = {"zlib": True, "complevel": 1, "shuffle": True}
ENCODINGS: dict[str, dict[str, Any]] = {
    # The factor makes readers decode it to double precision, in which its sums are exact.
    "population": {"dtype": "float32", "scale_factor": np.float64(1), **_DEFLATED},
    **dict.fromkeys(("fertility_rate", "death_rate"), _DEFLATED),
}


@dataclass(frozen=True)
class Start:
    """What all draws share."""

    years: Array
    population: Array
    """(sex, age) at the start of the first year."""
    male_share_of_births: float
    mother_ages: Array
    date: str = "1-january"
    groups: Array | None = None
    """The first age of each cell's age group, where `population` was spread from groups."""
    compact: bool = False
    """Whether death rates are rounded to `_KEPT_BITS`, and people to single precision."""
    keeps_end: bool = False
    """Whether the last year's end is stored, which its events need where they are irregular."""


def project(
    start: Start,
    source: RateSource,
    draws: int,
    advanced: Callable[[int], None] = lambda _: None,
    scratch: Path | None = None,
) -> xr.Dataset:
    """Every variable for every year, the last included. `advanced` is told of finished draws.

    A large forecast keeps its variables by age in temporary files, in `scratch` if that is given.
    """
    coords = {
        "draw": np.arange(draws),
        "year": start.years,
        "sex": list(SEXES),
        "age": AGES,
        "mother_age": start.mother_ages,
    }
    arrays, room, encodings = {}, MOST_IN_MEMORY, ENCODINGS if start.compact else {}
    for name, (dims, dtype, _, _) in _VARIABLES.items():
        shape = tuple(np.size(coords[dim]) for dim in _dims(name))  # type: ignore[arg-type]
        stored = np.dtype(encodings.get(name, {}).get("dtype", dtype))
        size = prod(shape) * stored.itemsize * ("age" in dims or "mother_age" in dims)
        arrays[name] = Packed(shape, dtype, stored, size > room, scratch)
        room -= size * (size <= room)

    def fill(at: slice) -> int:
        for name, values in project_chunk(start, source(at)).items():
            arrays[name][at] = values
        return at.stop - at.start

    for done in side_by_side(fill, chunks(draws, draws_at_a_time(len(start.years)))):
        advanced(done)

    dataset = xr.Dataset(
        {
            name: (
                _dims(name),
                arrays[name].for_xarray(),
                {"units": units, "long_name": about},
                encodings.get(name),
            )
            for name, (_, _, units, about) in _VARIABLES.items()
        },
        coords,
    )
    if not start.keeps_end:
        del dataset["last_population"]
    dataset.attrs["male_share_of_births"] = start.male_share_of_births
    dataset.attrs["population_date"] = start.date
    dataset["population"].attrs["long_name"] += f" on {population_day(dataset.attrs)}"
    dataset["age"].attrs["long_name"] = f"completed years of age; {AGES[-1]} is {AGES[-1]} or more"
    return dataset


def _dims(name: str) -> tuple[str, ...]:
    return "draw", *["year"] * (name != "last_population"), *_VARIABLES[name][0]


def project_chunk(start: Start, rates: Rates) -> dict[str, Array]:
    """The variables of the dataset, for the draws of `rates`."""
    if start.compact:
        rates = replace(rates, death_rate=_rounded(rates.death_rate, _KEPT_BITS))
    e0, survival_ratio = survival(rates.death_rate)
    population = np.empty(rates.death_rate.shape)
    events = {
        name: np.empty(population.shape[:2])
        for name in ("births", "deaths", "immigration", "emigration")
    }
    people = np.broadcast_to(start.population * rates.jump_off_factor, population[:, 0].shape)
    if start.compact:
        people = people.astype(np.float32).astype(float)
    for year in range(len(start.years)):
        population[:, year] = people
        step = _step(start, rates, year, people, survival_ratio[:, year])
        people = step.population
        for name, totals in events.items():
            totals[:, year] = getattr(step, name)
        if start.compact:
            # What rounding takes is booked as deaths, so that the accounts still balance.
            people = people.astype(np.float32).astype(float)
            events["deaths"][:, year] += np.einsum("dsa->d", step.population - people)

    tfr = rates.fertility_rate.sum(axis=-1, dtype=float)
    return events | {
        "population": population,
        "last_population": people,
        "net_migration": events["immigration"] - events["emigration"],
        "tfr": tfr,
        "mean_age": np.vecdot(rates.fertility_rate, AGES + 0.5) / tfr,
        "e0": e0,
        "fertility_rate": rates.fertility_rate[..., start.mother_ages],
        "death_rate": rates.death_rate,
    }


def _step(start: Start, rates: Rates, year: int, people: Array, survival_ratio: Array) -> Step:
    first, chance = start.population.sum(), rates.chance
    is_counted = chance is not None and year in rates.counted
    whole = _in_whole_people if is_counted else np.asarray
    arriving = whole(rates.immigration.migrants(year, people, first=first))
    leaving = whole(rates.emigration.migrants(year, people, start.population, first))
    if rates.age_pattern:
        moved = rates.age_pattern.migrants(year, people)
        gained = np.maximum(moved, 0)
        arriving, leaving = arriving + whole(gained), leaving + whole(gained - moved)
    given = people, survival_ratio, rates.fertility_rate[:, year], start.male_share_of_births
    if chance:
        chance = replace(chance, year=start.years[year])
        if not is_counted:
            arriving, leaving = chance.poisson("in", arriving), chance.poisson("out", leaving)
        step = advance_by_chance(*given, arriving, leaving, chance)
    else:
        step = advance(*given, Movers.by_cohort(arriving), Movers.by_cohort(leaving))
    if not rates.age_pattern:
        return step
    # What one age gains and another loses is no part of the gross flows.
    both = np.einsum("dsa->d", gained)
    both = np.minimum.reduce([both.round() if chance else both, step.immigration, step.emigration])
    return replace(step, immigration=step.immigration - both, emigration=step.emigration - both)


def _in_whole_people(cells: Array) -> Array:
    """Each draw's total is only rounded."""
    so_far = cells.reshape(len(cells), -1).cumsum(axis=1).round()
    return np.diff(so_far, prepend=0).reshape(cells.shape)


def _rounded(rates: Array, bits: int) -> Array:
    """In single precision, to the nearest number whose fraction has only its first `bits`."""
    whole, dropped = np.asarray(rates, np.float32).view(np.uint32), 23 - bits
    return ((whole + np.uint32(1 << dropped - 1)) >> dropped << dropped).view(np.float32)


def earlier_rates(component: str, years: Array, rates: Array) -> xr.Dataset:
    """Fertility or mortality in the years between its data and the jump-off, for cohorts."""
    variable = "fertility_rate" if component == "fertility" else "death_rate"
    (dims, dtype, units, _), dim = _VARIABLES[variable], f"{component}_gap_year"
    about = {"units": units, "long_name": f"{variable} between the data and the jump-off"}
    values: tuple = (("draw", dim, *dims), rates.astype(dtype), about)
    return xr.Dataset({f"earlier_{variable}": values}, {dim: years})


def require_room(draws: int, years: int, scratch: Path | None = None, regions: int = 0) -> None:
    """Refuse at once a forecast that this machine could never hold."""
    needed, folder = _bytes(draws, years) * (1 + regions / 3), scratch or tempfile.gettempdir()
    in_memory = draws * years * _BYTES_OF_PATHS
    if hasattr(os, "sysconf") and in_memory > os.sysconf("SC_PHYS_PAGES") * os.sysconf(
        "SC_PAGE_SIZE"
    ):
        raise InputError(
            f"{draws:,} draws of {years} years need {in_memory / 1e9:,.0f} GB of memory, more than "
            "this machine has. Ask for fewer draws or years."
        )
    # Beside a run, the temporary files and the run's own exist at the same time.
    on_disk = needed * (2 if scratch else 1)
    if needed > MOST_IN_MEMORY and on_disk > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{draws:,} draws of {years} years need {on_disk / 1e9:,.1f} GB on disk, and {folder} "
            f"has {free / 1e9:,.1f} GB free. Ask for fewer draws or years"
            + ("." if scratch else ", or set TMPDIR to a folder with more room.")
        )


def _bytes(draws: int, years: int) -> int:
    return draws * years * len(SEXES) * len(AGES) * 13
