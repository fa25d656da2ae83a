"""Indicators, worked out draw by draw. A stored run is read a few draws at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.observations import Observations
from bayespop.data.selection import select
from bayespop.demography.grid import AGES, OPEN_AGE, SEXES, Array
from bayespop.demography.life_table import life_expectancy_from
from bayespop.demography.lives import Lives
from bayespop.errors import InputError
from bayespop.results.alone import require_answerable
from bayespop.results.life_tables import measure_of_deaths
from bayespop.results.question import (
    EVENTS,
    PENSION_AGE,
    WORKING_AGE,
    Question,
    sex_mask,
)
from bayespop.results.regions import _sets, draws_together, regional_draws
from bayespop.results.statistics import ratio

_CELLS_AT_A_TIME = 1_000_000
_DEPENDANTS = {
    "old_age_ratio": f"{PENSION_AGE}+",
    "youth_ratio": f"0-{WORKING_AGE - 1}",
    "dependency_ratio": f"0-{WORKING_AGE - 1},{PENSION_AGE}+",
}


def indicator_draws(
    dataset: xr.Dataset, question: Question, observations: Callable[[], Observations] | None = None
) -> xr.DataArray:
    """By draw, year or cohort, and any sex and age that are kept apart. Cohorts need data."""
    question = question.checked(dataset)
    require_answerable(dataset, question)
    if question.indicator in ("change", "share"):
        values = _relative(dataset, question)
    elif question.indicator in EVENTS and (
        question.within_a_region.by or question.sex or question.ages is not None
    ):
        values = _events(dataset, question)
    elif question.is_regional or question.has_regional_weights:
        years = _years(dataset, question)
        values = regional_draws(dataset.sel(year=years), question, _period_draws)
    elif question.is_of_cohorts:
        from bayespop.results.cohorts import cohort_draws

        if not observations:
            raise InputError("A cohort's rates already hold the observed past. Use `query`.")
        values = cohort_draws(dataset, observations(), question)
    else:
        values = _period_draws(dataset.sel(year=_years(dataset, question)), question)
    if question.sex and "sex" in values.dims and "sex" not in question.split:
        values = values.sel(sex=question.sex, drop=True)
    return values.rename(question.indicator).drop_attrs().assign_attrs(question.attrs)


def answered(
    dataset: xr.Dataset, question: Question, answer: Callable[[Question], xr.DataArray]
) -> xr.DataArray:
    """`answer` takes groups for regions, and they get their own name back."""
    values = answer(question.of_units(dataset))
    are_groups = dataset.attrs.get("units_are") == "group" and "region" in values.dims
    return values.rename(region="group") if are_groups else values


def _relative(dataset: xr.Dataset, question: Question) -> xr.DataArray:
    people = replace(question, indicator="population")
    if question.indicator == "share":
        nation = indicator_draws(dataset, people.within_a_region)
        return 100 * ratio(indicator_draws(dataset, people), nation)
    if "jump_off" not in dataset.attrs and len(dataset["draw"]) == 1:
        raise InputError("'change' is from the jump-off, so the data have none.")
    first = indicator_draws(dataset, replace(people, years=int(dataset["year"][0])))
    return 100 * (ratio(indicator_draws(dataset, people), first.isel(year=0, drop=True)) - 1)


def _period_draws(dataset: xr.Dataset, question: Question) -> xr.DataArray:
    name = question.indicator
    if name in _DEPENDANTS:
        workers = f"{WORKING_AGE}-{PENSION_AGE - 1}"
        return _people(dataset, replace(question, ages=_DEPENDANTS[name], per_ages=workers))
    match name:
        case "population":
            return _people(dataset, question)
        case "median_age":
            sexes = sex_mask(question.sex).astype(float)
            return _reduced(dataset["population"], lambda people: _median_age(sexes @ people))
        case "life_expectancy":
            return _life_expectancy(dataset, question)
        case "life_table" | "survival" | "annuity":
            measure = measure_of_deaths(question, lives := Lives.of(dataset))
            needed = slice(*(measure.ages[[0, -1]] - lives.first_age + [0, 1]))
            return _reduced(
                dataset["death_rate"], lambda m: measure.of(m[..., needed]), **measure.labels
            )
        case "international_migration" | "internal_migration" | "transitions":
            # The whole gains nobody from its own parts.
            return dataset["net_migration"] * (name == "international_migration") + 0.0
        case "natural_increase":
            return dataset["births"] - dataset["deaths"]
        case "growth" | "growth_rate":
            growth = dataset["births"] - dataset["deaths"] + dataset["net_migration"]
            if name == "growth":
                return growth
            return 100 * ratio(growth, _people(dataset, Question("population")))
        case "fertility_rate" | "death_rate":
            rates = dataset[name]
            rates = rates.rename(mother_age="age") if name == "fertility_rate" else rates
            ages = select(question.ages, rates["age"].to_numpy(), "age")
            at = slice(None) if question.ages is None else ages - int(rates["age"][0])
            labels = {"sex": rates["sex"].to_numpy()} if "sex" in rates.dims else {}
            return _reduced(rates, lambda part: part[..., at], **labels, age=ages)
    return dataset[name].compute()


def _years(dataset: xr.Dataset, question: Question) -> Array | slice:
    available = dataset["year"].to_numpy()
    years = select(question.years, available, "year")
    if question.cohorts is not None:
        # On 1 January, those born in year c are aged year - c - 1.
        seen = np.arange(available[0] - OPEN_AGE, available[-1])
        last = select(question.cohorts, seen, "cohort")[0] + OPEN_AGE
        if question.years is not None and years[-1] > last:
            raise InputError(
                f"Those born in {last - OPEN_AGE} cannot be counted after {last}: they join the "
                f"open group {OPEN_AGE}+. Choose earlier years or later cohorts."
            )
        years = years[years <= last]
    # HDF5 reads a slice much faster than a list.
    return slice(years[0], years[-1]) if np.ptp(years) == len(years) - 1 else years


def _reduced(
    array: xr.DataArray, function: Callable[[Array], Array], **labels: Array | list
) -> xr.DataArray:
    """`function` maps some draws of `array` to (draw, year, *labels)."""
    draws, variable = len(array), array.variable
    # A compressed chunk is unpacked whole, so it is read once.
    (chunk, *_) = array.encoding.get("chunksizes") or (1,)
    size = max(_CELLS_AT_A_TIME * draws // array.size // chunk, 1) * chunk
    values = in_chunks(lambda at: function(np.asarray(variable[at])), draws, size)
    coords = {"draw": np.arange(draws), "year": array["year"].to_numpy(), **labels}
    return xr.DataArray(values, coords, list(coords))


def _people(dataset: xr.Dataset, question: Question) -> xr.DataArray:
    """A weighted sum over the chosen cells, or each of them, over the count of another group."""
    sexes, ages = sex_mask(question.sex), np.isin(AGES, select(question.ages, AGES, "age"))
    weights = question.weighted_cells(dataset["year"].to_numpy())[""]
    per = np.outer(
        sex_mask(question.per_sex or question.sex),
        np.isin(AGES, select(question.per_ages, AGES, "age")),
    ).astype(float)
    kept = {"sex": sexes, "age": ages}
    kept = {dim: mask for dim, mask in kept.items() if dim in question.split}

    def count(people: Array) -> Array:
        values = np.einsum(f"dysa,ysa->dy{''.join(dim[0] for dim in kept)}", people, weights)
        for axis, mask in enumerate(kept.values(), start=2):
            values = values if mask.all() else values.compress(mask, axis)
        if not question.is_ratio:
            return values
        below = np.einsum("dysa,sa->dy", people, per)
        return ratio(values, below.reshape(below.shape + (1,) * len(kept)))

    labels = {dim: dataset[dim].to_numpy()[mask] for dim, mask in kept.items()}
    return _reduced(dataset["population"], count, **labels)


def _events(dataset: xr.Dataset, question: Question) -> xr.DataArray:
    """The sum over the chosen cells, or each of them."""
    from bayespop.results.events import events_by_age
    from bayespop.results.regional_events import regional_events_by_age

    sets = _sets(dataset, question) if question.is_regional else {}
    name, available = question.indicator, dataset["year"].to_numpy()
    ages = dataset["mother_age"].to_numpy() if name == "births" else AGES
    kept = {} if name == "births" else {"sex": (np.array(SEXES), sex_mask(question.sex))}
    kept["age"] = ages, np.isin(ages, select(question.ages, ages, "age"))
    years = select(question.years, available, "year")

    def of_year(row: int, at: slice) -> Array:
        if sets:
            cells = regional_events_by_age(dataset, name, row, at)
            cells = np.stack([cells[:, inside].sum(axis=1) for inside in sets.values()], axis=1)
        elif (observed := f"{name}_by_age") in dataset:
            cells = dataset[observed].to_numpy()[at, row]
        else:
            cells = events_by_age(dataset, name, row, at)
        for axis, (dim, (_, mask)) in enumerate(kept.items(), start=-len(kept)):
            cells = cells.compress(mask, axis)
            cells = cells if dim in question.split else cells.sum(axis, keepdims=True)
        return cells

    def of_draws(at: slice) -> Array:
        return np.stack([of_year(row, at) for row in np.searchsorted(available, years)], axis=1)

    coords = {"draw": np.arange(dataset.sizes["draw"]), "year": years}
    coords |= {"region": np.array(list(sets))} if any(sets) else {}
    coords |= {dim: labels[mask] for dim, (labels, mask) in kept.items() if dim in question.split}
    size = draws_together(dataset) if sets else 1000
    values = in_chunks(of_draws, len(coords["draw"]), size)
    return xr.DataArray(values.reshape([len(v) for v in coords.values()]), coords, list(coords))


def _median_age(people: Array) -> Array:
    """People are spread evenly within a year of age."""
    below = people.cumsum(axis=-1)
    half = below[..., -1:] / 2
    age = (below < half).sum(axis=-1, keepdims=True)
    beyond = np.take_along_axis(below, age, axis=-1) - half
    return (age + 1 - ratio(beyond, np.take_along_axis(people, age, axis=-1)))[..., 0]


def _life_expectancy(dataset: xr.Dataset, question: Question) -> xr.DataArray:
    ages = select(0 if question.ages is None else question.ages, AGES, "age")
    if not ages.any():
        return dataset["e0"].compute().expand_dims(age=ages, axis=-1)
    lives = Lives.of(dataset)
    sexes = np.flatnonzero(sex_mask(question.sex) & np.isin(SEXES, lives.sexes))
    return _reduced(
        dataset["death_rate"],
        lambda rates: life_expectancy_from(lives.on_grid(rates), ages, sexes),
        sex=np.array(SEXES)[sexes],
        age=ages,
    )
