"""Indicators of regions. A set of regions is summed within each draw."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.io.reading.tidy import composed
from bayespop.demography.grid import Array
from bayespop.errors import InputError, suggest
from bayespop.results.question import Question
from bayespop.results.statistics import ratio

type Answer = Callable[[xr.Dataset, Question], xr.DataArray]

_CELLS_AT_A_TIME = 4_000_000
_CHOICES = ("ages", "sex", "cohorts", "per_ages", "per_sex", "weights", "by")
_DIMS = ("draw", "year", "region", "sex", "age")


def regional_draws(dataset: xr.Dataset, question: Question, answer: Answer) -> xr.DataArray:
    """By (draw, year[, region], ...). `answer` gives an indicator of one population."""
    sets, within = _sets(dataset, question), question.within_a_region
    member, name = np.array(list(sets.values()), float), within.indicator

    def total(variable: str, weights: Array | float = 1.0) -> Array:
        return _summed(member, dataset[f"regional_{variable}"].to_numpy() * weights)

    labels: dict = {"sex": dataset["sex"].to_numpy()} if name == "e0" else {}
    if name in ("tfr", "e0"):
        people = dataset["regional_total"].to_numpy() + 1e-9
        people = people[..., None] if name == "e0" else people
        values = total(name, people) / _summed(member, people)
    elif name in ("natural_increase", "growth", "growth_rate"):
        values = total("births") - total("deaths") + total("net_migration") * ("growth" in name)
        values = 100 * ratio(values, total("total")) if name == "growth_rate" else values
    elif name in ("births", "deaths", "net_migration"):
        values = total(name)
    elif name == "population" and all(getattr(within, key) is None for key in _CHOICES):
        values = total("total")
    elif within.has_regional_weights:
        weights = _weights(dataset, within, member.sum(axis=0) > 0)
        counted = replace(within, weights=None, per_ages=None, per_sex=None)
        values, labels = _by_age(dataset, member, counted, answer, weights)
        if within.is_ratio:
            per = Question("population", within.per_ages, within.per_sex or within.sex)
            below = _by_age(dataset, member, per, answer)[0]
            values = ratio(values, below.reshape(below.shape + (1,) * len(labels)))
    else:
        values, labels = _by_age(dataset, member, within, answer)
    coords = {"draw": np.arange(len(values)), "year": dataset["year"].to_numpy()}
    found = xr.DataArray(values, coords | {"region": list(sets), **labels}, [*_DIMS[:3], *labels])
    return found.isel(region=0, drop=True) if "" in sets else found


def _by_age(
    dataset: xr.Dataset,
    member: Array,
    question: Question,
    answer: Answer,
    weights: Array | float = 1.0,
) -> tuple[Array, dict]:
    """Each set of regions goes to `answer` as more draws."""
    people, labels = dataset["regional_population"].variable, {}
    coords = {dim: dataset[dim].to_numpy() for dim in ("year", "sex", "age")}

    def of_draws(at: slice) -> Array:
        sums = np.moveaxis(_summed(member, np.asarray(people[at]) * weights), 2, 1)
        cells = ("draw", *coords), sums.reshape(-1, *sums.shape[2:])
        found = answer(xr.Dataset({"population": cells}, coords), question)
        labels.update({dim: found[dim].to_numpy() for dim in found.dims[2:]})
        return np.moveaxis(found.to_numpy().reshape(*sums.shape[:2], *found.shape[1:]), 1, 2)

    (chunk, *_) = people.encoding.get("chunksizes") or (1,)
    size = max(_CELLS_AT_A_TIME * len(people) // people.size // chunk, 1) * chunk
    return in_chunks(of_draws, len(people), size), labels


def _summed(member: Array, values: Array) -> Array:
    """Over the third axis. One region's values are its own, even beside another's NaN."""
    if (member.sum(axis=1) == 1).all():
        return values[:, :, member.argmax(axis=1)]
    sums = member @ values.reshape(*values.shape[:3], -1)
    return sums.reshape(*sums.shape[:3], *values.shape[3:])


def _known(dataset: xr.Dataset) -> dict[str, Array]:
    """The regions that each parent, name and code stands for, in that order."""
    kinds = (dataset[k].to_numpy().astype(str) for k in ("region_parent", "region_name", "region"))
    return {str(key): of == key for of in kinds for key in of if key}


def _weights(dataset: xr.Dataset, question: Question, needed: Array) -> Array:
    """(year, region, sex, age). A region's own rows go before its parent's."""
    known, given = _known(dataset), question.weighted_cells(dataset["year"].to_numpy())
    for name in given.keys() - known:
        raise InputError(
            f"The weights have the region '{name}', which the forecast lacks. "
            + suggest(name, list(known)[:200])
        )
    weights = np.full(dataset["regional_population"].shape[1:], np.nan)
    for name in sorted(given, key=lambda name: -known[name].sum()):
        weights[:, known[name]] = given[name][:, None]
    if len(lacking := dataset["region"].to_numpy()[needed & np.isnan(weights[0, :, 0, 0])]):
        raise InputError(
            f"The weights lack {len(lacking)} of the regions, such as {', '.join(lacking[:5])}. "
            "Add them, choose only the regions that have weights, or drop the column region."
        )
    return np.nan_to_num(weights)


def _sets(dataset: xr.Dataset, question: Question) -> dict[str, Array]:
    """Which regions each row of the answer holds. A sum of all those chosen has no label."""
    codes, parents = (dataset[name].to_numpy().astype(str) for name in ("region", "region_parent"))
    known = _known(dataset)
    chosen = {str(code): known[code] for code in codes}
    if question.region is not None:
        chosen = {name: known[name] for name in _names(question.region, list(known))}
    inside = np.any(list(chosen.values()), axis=0)
    if "parent" in question.split:
        if not all(parents[inside]):
            raise InputError("Not every region has a parent. Give them in regions.csv.")
        return {str(name): inside & (parents == name) for name in np.unique(parents[inside])}
    return chosen if "region" in question.split else {"": inside}


def _names(region: object, known: list[str]) -> list[str]:
    """Commas part the names, unless they are within one."""
    is_list = isinstance(region, list | tuple | set | np.ndarray)
    parts, found = list(map(str, region)) if is_list else str(region).split(","), []  # type: ignore[call-overload]
    while parts:
        joined = (composed(",".join(parts[:n]).strip()) for n in range(len(parts), 0, -1))
        if (name := next((name for name in joined if name in known), None)) is None:
            raise InputError(f"There is no region '{parts[0]}'. {suggest(parts[0], known[:200])}")
        found.append(name)
        parts = parts[1 if is_list else name.count(",") + 1 :]
    if not found:
        raise InputError("No region is chosen.")
    return found
