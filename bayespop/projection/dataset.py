"""The cohort-component projection of all draws, as a labelled dataset."""

import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayespop.chunks import chunks, draws_at_a_time, in_chunks, side_by_side
from bayespop.data.periods import population_day
from bayespop.demography.flows import CAPS
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.errors import InputError
from bayespop.projection.nation import Start, project_draws
from bayespop.projection.packed import SLAB_BYTES, Packed
from bayespop.simulation.effects import cap_sentence
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.rate_forecast import RateForecast

MOST_IN_MEMORY = 260_000_000
"""Bytes of all variables: the populations of some 6,000 draws of 50 years."""
_BYTES_OF_PATHS, _BYTES_OF_A_REGION = 400, 48
"""For each draw and year, of the paths and totals, which are always in memory."""
_PEOPLE = "persons"
# Name: dimensions after draw and year, type, units, description.
VARIABLES: dict[str, tuple[tuple[str, ...], type, str, str]] = {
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
    "births_by_sex": (("sex",), np.float64, _PEOPLE, "births during the year"),
    "newborn_deaths": (("sex",), np.float64, _PEOPLE, "deaths of those born during the year"),
    "cohort_deaths": (("sex", "age"), np.float32, _PEOPLE, "deaths by age at the year's start"),
}

_DEFLATED = {"zlib": True, "complevel": 1, "shuffle": True}
ENCODINGS: dict[str, dict[str, Any]] = {
    # The factor makes readers decode it to double precision, in which its sums are exact.
    "population": {"dtype": "float32", "scale_factor": np.float64(1), **_DEFLATED},
    **dict.fromkeys(("fertility_rate", "death_rate", "cohort_deaths"), _DEFLATED),
}


def projected_dataset(
    start: Start,
    forecasts: Mapping[str, RateForecast],
    innovations: Innovations,
    advanced: Callable[[int], None] = lambda _: None,
    scratch: Path | None = None,
) -> xr.Dataset:
    """Every variable for every year, the last included. `advanced` is told of finished draws.

    A large forecast keeps most variables in temporary files, in `scratch` if that is given.
    """
    draws, arrays, capped = len(innovations), dict[str, Packed](), Counter[str]()
    room, encodings = MOST_IN_MEMORY, ENCODINGS if start.compact else {}
    parts = chunks(draws, draws_at_a_time(len(start.years)))
    projected = side_by_side(partial(project_draws, start, forecasts, innovations), parts)
    for at, found in zip(parts, projected, strict=True):
        for name in (name for name in VARIABLES if name in found):
            if name not in arrays:
                dtype, shape = VARIABLES[name][1], (draws, *found[name].shape[1:])
                stored = np.dtype(encodings.get(name, {}).get("dtype", dtype))
                size = prod(shape) * stored.itemsize
                spilled = size > max(room, SLAB_BYTES)
                arrays[name] = Packed(shape, dtype, stored, spilled, scratch)
                room -= size * (not spilled)
            arrays[name][at] = found[name]
        capped.update({cap: int(found[cap].any(axis=1).sum()) for cap in CAPS if cap in found})
        advanced(at.stop - at.start)

    coords: dict[str, Any] = {"draw": np.arange(draws), "year": start.years}
    if "death_rate" in arrays:
        coords |= {"sex": list(start.lives.sexes), "age": start.lives.ages}
    if "fertility_rate" in arrays:
        coords["mother_age"] = start.mother_ages
    dataset = xr.Dataset(
        {
            name: variable_of(name, one.for_xarray(), encodings.get(name))
            for name, one in arrays.items()
        },
        coords,
    )
    for component, forecast in forecasts.items():
        dataset.update(_before_the_jump_off(component, forecast, start, draws))
    sentences = [line for one in forecasts.values() for line in one.sentences()]
    sentences += [f"Migration: {cap_sentence(cap, n / draws)}." for cap, n in capped.items()]
    dataset.attrs = {
        "male_share_of_births": start.male_share_of_births,
        "population_date": start.date,
        "judgement": "\n".join(sentences),
    }
    if "cohort_deaths" in dataset:
        dataset.attrs["chance_seed"] = str(innovations.for_part("queries").seed)
    if start.only:
        dataset.attrs["only"] = start.only
    else:
        dataset["population"].attrs["long_name"] += f" on {population_day(dataset.attrs)}"
    if "age" in coords:
        dataset["age"].attrs["long_name"] = (
            f"completed years of age; {AGES[-1]} is {AGES[-1]} or more"
        )
    return dataset


def variable_of(name: str, values: Any, encoding: dict | None, year: str = "year") -> xr.Variable:
    dims, _, units, about = VARIABLES[name]
    dims = ("draw", *[year] * (name != "last_population"), *dims)
    return xr.Variable(dims, values, {"units": units, "long_name": about}, encoding)


def _before_the_jump_off(
    component: str, forecast: RateForecast, start: Start, draws: int
) -> xr.Dataset:
    """The rates of any years between a component's data and the jump-off, which cohorts need."""
    years, found = forecast.years[forecast.years < start.years[0]], xr.Dataset()
    given = forecast.rates(slice(0, 1), years) if len(years) else {}
    stored: dict[str, Any] = {"fertility_rate": start.mother_ages, "death_rate": slice(None)}
    for name, ages in stored.items():
        if name in given:
            rates: Array = in_chunks(lambda at: forecast.rates(at, years)[name][..., ages], draws)  # noqa: B023
            variable = variable_of(name, rates.astype(np.float32), None, f"{component}_gap_year")
            variable.attrs["long_name"] = f"{name} between the data and the jump-off"
            found = xr.Dataset({f"earlier_{name}": variable}, {variable.dims[1]: years})
    return found


def require_room(
    draws: int, years: int, scratch: Path | None = None, regions: int = 0, each: float = 1 / 3
) -> None:
    """Refuse at once a forecast that this machine could never hold. On disk, `each` region takes
    so much of the room of a nation."""
    needed, folder = _bytes(draws, years) * (1 + regions * each), scratch or tempfile.gettempdir()
    in_memory = draws * years * (_BYTES_OF_PATHS + _BYTES_OF_A_REGION * regions)
    size = f"{draws:,} draws of {years} years" + f" in {regions:,} regions" * bool(regions)
    if hasattr(os, "sysconf") and in_memory > os.sysconf("SC_PHYS_PAGES") * os.sysconf(
        "SC_PAGE_SIZE"
    ):
        raise InputError(
            f"{size} need {in_memory / 1e9:,.0f} GB of memory, more than "
            "this machine has. Ask for fewer draws or years."
        )
    # Beside a run, the temporary files and the run's own exist at the same time.
    on_disk = needed * (2 if scratch else 1)
    if needed > MOST_IN_MEMORY and on_disk > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{size} need {on_disk / 1e9:,.1f} GB on disk, and {folder} "
            f"has {free / 1e9:,.1f} GB free. Ask for fewer draws or years"
            + ("." if scratch else ", or set TMPDIR to a folder with more room.")
        )


def _bytes(draws: int, years: int) -> int:
    return draws * years * len(SEXES) * len(AGES) * 14
