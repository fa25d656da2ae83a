"""Newer rates per person beside the forecast of a derived indicator."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from bayespop.data.dataset import Data
from bayespop.data.rates import Rates
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.evaluation.monitor.outcomes import Outcomes
from bayespop.results.derived import RATE, Derived
from bayespop.results.derived_draws import derived_draws
from bayespop.results.indicators import indicator_draws
from bayespop.results.question import Question


def derived_outcomes(
    forecast: xr.Dataset, derived: Derived, newer: Rates, data: Data
) -> dict[str, Outcomes]:
    """The whole population's NAME and NAME_rate, in the new years that have rates and people."""
    own = derived.observed
    if newer.sexes != own.sexes or not np.array_equal(newer.ends, own.ends):
        raise InputError(
            f"{newer.source} has other sexes or age groups than those of '{derived.name}', which "
            f"are {', '.join([*own.sexes, *own.groups])[:200]}."
        )
    people = data.observations.population.dropna("year")
    years = np.intersect1d(np.intersect1d(people["year"], forecast["year"]), newer.years)
    years = years[years > own.years[-1]]
    if not len(years):
        return {}
    given = np.isfinite(own.values[0]).any(axis=0)
    grouped = people.sel(year=years).to_numpy() @ own.in_group.T
    grouped = grouped.sum(axis=1, keepdims=True) if len(own.sexes) == 1 else grouped
    newer = replace(newer, values=newer.values[:, years - newer.years[0]], years=years)
    counts = _national_counts(newer, own, data, grouped)
    total = xr.DataArray(counts[:, given].sum(axis=1), {"year": years})
    observed = {derived.name: total, derived.name + RATE: total / grouped[:, given].sum(axis=1)}
    found = {}
    for name, values in observed.items():
        if len(seen := values.dropna("year")):
            question = Question(name, years=seen["year"].to_numpy())
            draws = derived_draws(forecast, derived, question, partial(indicator_draws, forecast))
            found[name] = Outcomes(seen, draws.to_numpy())
    return found


def _national_counts(newer: Rates, own: Rates, data: Data, people: Array) -> Array:
    """(year, sex, age group): from the nation's rows, or else from those of all its regions."""
    counts = newer.values[0] * (1 if newer.are_counts else people)
    areas, regions, years = newer.areas[1:], data.regions, newer.years
    if newer.are_counts and areas and set(areas) >= set(own.areas[1:]):
        return np.where(np.isnan(counts), newer.values[1:].sum(axis=0), counts)
    for names in (regions.labels, regions.names) if regions else ():
        if regions and set(areas) == set(names) and np.isin(years, regions.years).all():
            each = regions.population[years - regions.years[0]] @ own.in_group.T
            each = each.sum(axis=2, keepdims=True) if len(own.sexes) == 1 else each
            rates = newer.values[[newer.areas.index(name) for name in names]].swapaxes(0, 1)
            return np.where(np.isnan(counts), (rates * each).sum(axis=1), counts)
    return counts
