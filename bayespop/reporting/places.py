"""The places that a report is about: the whole, its regions, groups or countries, and parents."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

import xarray as xr

from bayespop.data.areas import Areas
from bayespop.errors import InputError
from bayespop.reporting.results import Results
from bayespop.results.regions import units_in


@dataclass(frozen=True)
class Place:
    key: str
    """What chooses it in a query. That of the whole is empty."""
    name: str
    kind: Literal["whole", "unit", "parent", "sum"]
    units: frozenset[int] = frozenset()
    """The positions of those that it holds."""


def whole_of(forecast: Results) -> Place:
    return Place("", forecast.fit.data.label, "whole")


def unit_words(dataset: xr.Dataset) -> tuple[str, str]:
    """What one of the whole's parts is called, and several."""
    one = dataset.attrs.get("units_are", "region")
    return one, "countries" if one == "country" else f"{one}s"


def places_of(dataset: xr.Dataset) -> list[Place]:
    """The units, and then those parents that differ from a single unit and from the whole."""
    if "region" not in dataset.dims:
        return []
    codes, names, parents = (
        dataset[key].to_numpy().astype(str).tolist()
        for key in ("region", "region_name", "region_parent")
    )
    areas, held = Areas(), defaultdict(set)
    if "area" in dataset.coords:
        areas = Areas(*(dataset[key].to_series().to_dict() for key in ("area_name", "area_parent")))
    for unit, parent in enumerate(parents):
        for area in (parent, *areas.above(parent)) if parent else ():
            held[str(area)].add(unit)
    return [
        *(Place(codes[i], name, "unit", frozenset([i])) for i, name in enumerate(names)),
        *(
            Place(code, str(areas.name(code)), "parent", frozenset(units))
            for code, units in held.items()
            # A query takes a name that a unit has too for that unit.
            if 1 < len(units) < len(codes) and code not in codes + names
        ),
    ]


def parts_of(dataset: xr.Dataset, place: Place) -> list[Place]:
    """The places that make it up, at any depth. A single unit has none."""
    return [one for one in places_of(dataset) if place.kind == "whole" or one.units < place.units]


def chosen_place(dataset: xr.Dataset, region: str | Iterable[str]) -> Place:
    """A unit or a parent, by its code or name, or the sum of several."""
    if "region" not in dataset.dims:
        raise InputError("This forecast has no regions, groups or countries to choose from.")
    units, places = frozenset(units_in(dataset, region)), places_of(dataset)
    text = region if isinstance(region, str) else ",".join(map(str, region))
    same = [one for one in places if one.units == units]
    named = [one for one in same if text.strip() in (one.key, one.name)]
    return next(iter(named or same), Place(text, text, "sum", units))


def asked(
    answer: Callable[..., xr.DataArray],
    dataset: xr.Dataset,
    places: Sequence[Place],
    indicator: str,
    by: str = "",
    **people: Any,
) -> xr.DataArray:
    """What `answer`, such as `Forecast.draws`, gives for each place, with `place` first.

    Units and parents are asked for apart, as units alone need no sums.
    """
    word, parts = "group" if unit_words(dataset)[0] == "group" else "region", []
    people |= {"by": by} if by else {}
    for kind, same in groupby(places, lambda place: place.kind):
        keys = [place.key for place in same]
        if kind in ("whole", "sum"):
            chosen = {word: keys[0]} if kind == "sum" else {}
            parts.append(answer(indicator, **people, **chosen).expand_dims("place"))
        else:
            found = answer(indicator, **people | {word: keys, "by": f"{word},{by}".rstrip(",")})
            parts.append(found.drop_vars(word).rename({word: "place"}).transpose("place", ...))
    return parts[0] if len(parts) == 1 else xr.concat(parts, "place", join="outer")
