"""Indicators of regions. A set of regions is summed within each draw."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.areas import Areas
from bayespop.data.io.reading.tidy import composed
from bayespop.demography.grid import FEMALE, Array
from bayespop.errors import InputError, suggest
from bayespop.results.age_groups import people_variable, stored_people
from bayespop.results.question import EVENTS, Question
from bayespop.results.statistics import ratio

type Answer = Callable[[xr.Dataset, Question], xr.DataArray]

REGIONS, AREAS = "regional_", "area_"
_INDICES = {"tfr": "fertility_rate", "e0": "death_rate"}
_OF_RATES = dict.fromkeys(("fertility_rate", "mean_age"), "fertility_rate") | dict.fromkeys(
    ("death_rate", "life_expectancy", "life_table", "survival", "annuity"), "death_rate"
)
_SPLIT = ("international_migration", "internal_migration")
_CELLS_AT_A_TIME = 4_000_000
_CHOICES = ("ages", "sex", "cohorts", "per_ages", "per_sex", "weights", "by")
_DIMS = ("draw", "year", "region", "sex", "age")


def regional_draws(dataset: xr.Dataset, question: Question, answer: Answer) -> xr.DataArray:
    """By (draw, year[, region], ...). `answer` gives an indicator of one population."""
    sets, within = _sets(dataset, question), question.within_a_region
    _require_answerable(dataset, within)
    parts, rest = [], dict(sets)
    if "area_total" in dataset and not within.has_regional_weights:
        # A set that is a whole area is stored as such.
        known, areas = _known(dataset), dataset["area"].to_numpy()
        stored = {known[area].tobytes(): areas == area for area in areas}
        whole = {k: stored[v.tobytes()] for k, v in sets.items() if v.tobytes() in stored}
        whole = {name: one for name, one in whole.items() if sets[name].sum() > 1}
        if whole and within.indicator not in _OF_RATES:
            parts.append(_of_sets(dataset, AREAS, whole, within, answer))
            rest = {name: one for name, one in sets.items() if name not in whole}
    parts += [_of_sets(dataset, REGIONS, rest, within, answer)] if rest else []
    found = parts[0] if len(parts) == 1 else xr.concat(parts, "region").sel(region=list(sets))
    return found.isel(region=0, drop=True) if "" in sets else found


def _require_answerable(dataset: xr.Dataset, question: Question) -> None:
    name = question.indicator
    if name in ("immigration", "emigration") or question.is_of_cohorts:
        what = "cohorts" if question.is_of_cohorts else f"'{name}'"
        raise InputError(f"Only the whole population has {what}, and its regions do not.")
    if name in _SPLIT and "regional_international_migration" not in dataset:
        raise InputError(
            "This run does not split the regions' net migration. That needs moves.csv, or both "
            "their immigrants and their emigrants. A group's is all international."
        )
    if name == "transitions" and "regional_transitions" not in dataset:
        raise InputError("This run has no transitions. Groups take them from transitions.csv.")


def _of_sets(
    dataset: xr.Dataset, prefix: str, sets: dict[str, Array], question: Question, answer: Answer
) -> xr.DataArray:
    """Of the regions or the areas, as the `prefix` of their variables says."""
    member, name = np.array(list(sets.values()), float), question.indicator
    places = np.flatnonzero(member.any(axis=0))
    member = member[:, places]

    def total(variable: str, weights: Array | float = 1.0) -> Array:
        return _summed(member, stored(variable) * weights)

    def stored(variable: str) -> Array:
        return np.asarray(dataset[prefix + variable].variable[:, :, _as_slice(places)])

    labels: dict = {"sex": dataset["sex"].to_numpy()} if name == "e0" else {}
    are_sums = (member.sum(axis=1) > 1).any()
    if name in _OF_RATES or (name in _INDICES and are_sums and "regional_death_rate" in dataset):
        values, labels = _by_age(dataset, prefix, places, member, question, answer)
    elif name in _INDICES:
        people = stored("total") + 1e-9
        people = people[..., None] if name == "e0" else people
        values = total(name, people) / _summed(member, people)
    elif name in ("natural_increase", "growth", "growth_rate"):
        values = total("births") - total("deaths") + total("net_migration") * ("growth" in name)
        if "growth" in name and f"{prefix}transitions" in dataset:
            values += total("transitions")
        values = 100 * ratio(values, total("total")) if name == "growth_rate" else values
    elif name == "internal_migration":
        values = total("net_migration") - total("international_migration")
    elif name in (*EVENTS, "international_migration", "transitions"):
        values = total(name)
    elif name == "population" and all(getattr(question, key) is None for key in _CHOICES):
        values = total("total")
    elif question.has_regional_weights:
        weights = _weights(dataset, question, places)
        counted = replace(question, weights=None, per_ages=None, per_sex=None)
        values, labels = _by_age(dataset, prefix, places, member, counted, answer, weights)
        if question.is_ratio:
            per = Question("population", question.per_ages, question.per_sex or question.sex)
            below = _by_age(dataset, prefix, places, member, per, answer)[0]
            values = ratio(values, below.reshape(below.shape + (1,) * len(labels)))
    else:
        values, labels = _by_age(dataset, prefix, places, member, question, answer)
    coords = {"draw": np.arange(len(values)), "year": dataset["year"].to_numpy()}
    return xr.DataArray(values, coords | {"region": list(sets), **labels}, [*_DIMS[:3], *labels])


def _by_age(
    dataset: xr.Dataset,
    prefix: str,
    places: Array,
    member: Array,
    question: Question,
    answer: Answer,
    weights: Array | None = None,
) -> tuple[Array, dict]:
    """Each set of the `places` goes to `answer` as more draws."""
    labels, chosen = {}, _as_slice(places)
    coords = {dim: dataset[dim].to_numpy() for dim in ("year", "sex", "age", "mother_age")}
    rate = (_OF_RATES | _INDICES).get(question.indicator)

    def of_draws(at: slice) -> Array:
        people = stored_people(dataset, prefix, at, chosen)
        people = people if weights is None else people * weights
        sums, name = _summed(member, people), rate or "population"
        if rate:
            exposed = (
                people[..., FEMALE, coords["mother_age"]] if "fert" in rate else people
            ) + 1e-9
            sums = _summed(member, rates_of(dataset, rate, at, chosen) * exposed)
            sums /= _summed(member, exposed)
        sums = np.moveaxis(sums, 2, 1)
        cells = dataset[name].dims, sums.reshape(-1, *sums.shape[2:])
        found = answer(with_indices(xr.Dataset({name: cells}, coords)), question)
        labels.update({dim: found[dim].to_numpy() for dim in found.dims[2:]})
        return np.moveaxis(found.to_numpy().reshape(*sums.shape[:2], *found.shape[1:]), 1, 2)

    stored = people_variable(dataset, prefix)
    (chunk, *_), cells = stored.encoding.get("chunksizes") or (1,), dataset["population"][0].size
    size = max(_CELLS_AT_A_TIME // (cells * len(places)) // chunk, 1) * chunk
    return in_chunks(of_draws, len(stored), size), labels


def draws_together(dataset: xr.Dataset) -> int:
    """How many to read at a time, of one year of all the regions."""
    stored = people_variable(dataset, REGIONS)
    (chunk, *_) = stored.encoding.get("chunksizes") or (1,)
    return max(_CELLS_AT_A_TIME // 8 // stored[0, 0].size // chunk, 1) * chunk


def rates_of(dataset: xr.Dataset, name: str, draws: slice, regions: Array | slice) -> Array:
    """`fertility_rate` or `death_rate`, with the regions after the years."""
    if REGIONS + name in dataset:
        return np.asarray(dataset[REGIONS + name].variable[draws, :, regions])
    if "regional_relative_mortality" in dataset:
        national = np.asarray(dataset[name].variable[draws])[:, :, None]
        own = "relative_mortality" if name == "death_rate" else "tfr"
        level = np.asarray(dataset[REGIONS + own].variable[draws, :, regions])[..., None]
        if name == "death_rate":
            return national * level
        ages, slope = (
            dataset["mother_age"].to_numpy(),
            dataset["regional_fertility_tilt"].to_numpy(),
        )
        rates = national * np.exp(np.outer(slope[regions], ages - ages.mean()))
        return level * ratio(rates, rates.sum(axis=-1, keepdims=True))
    if dataset.attrs.get("units_are") == "country":
        raise InputError(
            "This run is too large to keep each country's rates by age. Make one country's by "
            "`bayespop forecast RUN/countries/NAME --out OTHER`, which needs no new fit, or set "
            "together.single_ages = true."
        )
    raise InputError(
        "This run's regions have tfr and e0 alone. Forecast again from it for rates by age."
    )


def with_indices(dataset: xr.Dataset) -> xr.Dataset:
    """With `tfr`, `mean_age` and `e0`, as far as it has the rates for them."""
    if "fertility_rate" in dataset:
        rates = dataset["fertility_rate"]
        tfr = rates.sum("mother_age", skipna=False)
        ages = (rates * (rates["mother_age"] + 0.5)).sum("mother_age", skipna=False)
        dataset = dataset.assign(tfr=tfr, mean_age=ratio(ages, tfr))
    if "death_rate" in dataset:
        dims, rates = dataset["death_rate"].dims, dataset["death_rate"]
        from bayespop.demography.survival import life_expectancy

        dataset = dataset.assign(e0=(dims[:-1], life_expectancy(rates.to_numpy())))
    return dataset


def _as_slice(places: Array) -> Array | slice:
    """HDF5 reads a slice much faster than a list."""
    return slice(places[0], places[-1] + 1) if np.ptp(places) < len(places) else places


def _summed(member: Array, values: Array) -> Array:
    """Over the third axis. One region's values are its own, even beside another's NaN."""
    if (member.sum(axis=1) == 1).all():
        return values[:, :, member.argmax(axis=1)]
    sums = member @ values.reshape(*values.shape[:3], -1)
    return sums.reshape(*sums.shape[:3], *values.shape[3:])


def _known(dataset: xr.Dataset) -> dict[str, Array]:
    """The regions that each parent, at any depth, name and code stands for, in that order."""
    codes, names, parents = (
        dataset[key].to_numpy().astype(str) for key in ("region", "region_name", "region_parent")
    )
    areas = Areas()
    if "area" in dataset.coords:
        parts = (dataset[key].to_series().to_dict() for key in ("area_name", "area_parent"))
        areas = Areas(*parts)
    above = [[str(one), *areas.above(one)] if one else [] for one in parents]
    found = {a: np.array([a in own for own in above]) for a in sorted(set().union(*above))}
    found = {areas.name(code): one for code, one in found.items()} | found
    return found | {str(key): of == key for of in (names, codes) for key in of if key}


def _weights(dataset: xr.Dataset, question: Question, needed: Array) -> Array:
    """(year, region, sex, age) of the `needed` ones. A region's own rows go before its parent's."""
    known, given = _known(dataset), question.weighted_cells(dataset["year"].to_numpy())
    for name in given.keys() - known:
        raise InputError(
            f"The weights have the region '{name}', which the forecast lacks. "
            + suggest(name, list(known)[:200])
        )
    weights = np.full([dataset.sizes[dim] for dim in _DIMS[1:]], np.nan)
    for name in sorted(given, key=lambda name: -known[name].sum()):
        weights[:, known[name]] = given[name][:, None]
    if len(lacking := dataset["region"].to_numpy()[needed][np.isnan(weights[0, needed, 0, 0])]):
        raise InputError(
            f"The weights lack {len(lacking)} of the regions, such as {', '.join(lacking[:5])}. "
            "Add them, choose only the regions that have weights, or drop the column region."
        )
    return np.nan_to_num(weights[:, needed])


def units_in(dataset: xr.Dataset, region: str | Iterable[str]) -> list[int]:
    """The positions of the regions that a query's `region` sums."""
    return np.flatnonzero(_sets(dataset, Question("population", region=region))[""]).tolist()


def _sets(dataset: xr.Dataset, question: Question) -> dict[str, Array]:
    """Which regions each row of the answer holds. A sum of all those chosen has no label."""
    codes, parents = (dataset[name].to_numpy().astype(str) for name in ("region", "region_parent"))
    known = _known(dataset)
    chosen = {str(code): known[code] for code in codes}
    if question.region is not None:
        unit = dataset.attrs.get("units_are", "region").replace("country", "region")
        chosen = {name: known[name] for name in _names(question.region, list(known), unit)}
    inside = np.any(list(chosen.values()), axis=0)
    if "parent" in question.split:
        if not all(parents[inside]):
            raise InputError("Not every region has a parent. Give them in regions.csv.")
        return {str(name): inside & (parents == name) for name in np.unique(parents[inside])}
    return chosen if "region" in question.split else {"": inside}


def _names(region: object, known: list[str], unit: str) -> list[str]:
    """Commas part the names, unless they are within one."""
    is_list = isinstance(region, list | tuple | set | np.ndarray)
    parts, found = list(map(str, region)) if is_list else str(region).split(","), []  # type: ignore[call-overload]
    while parts:
        joined = (composed(",".join(parts[:n]).strip()) for n in range(len(parts), 0, -1))
        if (name := next((name for name in joined if name in known), None)) is None:
            raise InputError(f"There is no {unit} '{parts[0]}'. {suggest(parts[0], known[:200])}")
        found.append(name)
        parts = parts[1 if is_list else name.count(",") + 1 :]
    if not found:
        raise InputError(f"No {unit} is chosen.")
    return found
