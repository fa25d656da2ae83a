"""JSON-stat, versions 1 and 2 (https://json-stat.org/format/)."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from bayespop.data.io.importing.cube import (
    BREAK,
    About,
    Axis,
    Cube,
    cube_of_axes,
    distinct,
    is_break,
)
from bayespop.data.io.reading.numbers import NIL
from bayespop.errors import refusing

_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError)
_MEND = "Download the table's data again, as JSON-stat."


def read_jsonstat(text: str, source: str) -> dict[str, Cube]:
    """By name: a dataset, or those of a bundle or a collection."""
    with refusing((ValueError, RecursionError), f"{source} is not valid JSON", _MEND):
        return jsonstat_cubes(json.loads(text), source)


def jsonstat_cubes(document: Any, source: str) -> dict[str, Cube]:
    with refusing(_MALFORMED, f"{source} is JSON, but not a JSON-stat dataset with values", _MEND):
        if document.get("class") == "collection":
            items = document["link"]["item"]
            names = distinct([str(item.get("label", "dataset")) for item in items])
            document = dict(zip(names, items, strict=True))
        datasets = {"": document} if "dimension" in document or not document else document
        return {name: _cube(dataset, source) for name, dataset in datasets.items()}


def _cube(dataset: dict, source: str) -> Cube:
    dimensions, values = dataset["dimension"], dataset["value"]
    codes = dataset.get("id") or dimensions["id"]
    at, status = None, dataset.get("status")
    # The format also allows a list of statuses, and one for all.
    if isinstance(status, list) and len(status) == len(values):
        status = {str(i): mark for i, mark in enumerate(status) if mark}
    status = status if isinstance(status, dict) else {}
    given = values.get if isinstance(values, dict) else lambda key: values[int(key)]
    nil = [key for key, mark in status.items() if mark in NIL and given(key) is None]
    for key in nil:
        values[key if isinstance(values, dict) else int(key)] = 0
    if isinstance(values, dict):
        at, values = np.array([int(key) for key in values], np.int64), list(values.values())
    if set(map(type, values)) <= {int, float, type(None)}:
        values = np.array(values, float)
    else:
        values = ["" if value is None else str(value) for value in values]

    notes = [dataset.get("source"), dataset.get("note")]
    notes += [[dimensions[x].get("note"), dimensions[x]["category"].get("note")] for x in codes]
    cube = cube_of_axes([_axis(x, dimensions[x]) for x in codes], values, at, source, "JSON-stat")
    if breaks := [int(key) + 1 for key, mark in status.items() if is_break(str(mark))]:
        cube = cube.with_column(BREAK, cube.frame.index.isin(breaks))
    said = [f"Read the status '-' as zero, {len(nil):,} times."] * bool(nil)
    return replace(cube, title=str(dataset.get("label", "")), notes=_text(notes), remarks=said)


def _axis(code: str, dimension: dict) -> Axis:
    category, more = dimension["category"], dimension.get("extension", {})
    named = category.get("label", {})
    index = category.get("index", list(named))
    if isinstance(index, dict):
        places = {str(place): one for one, place in index.items()}
        if set(places) != set(map(str, range(len(index)))):
            raise ValueError(f"the index of {code} does not number its labels from 0")
        index = [places[str(place)] for place in range(len(index))]

    def about(one: str) -> About:
        unit, day = category.get("unit", {}).get(one, {}), more.get("refperiod")
        power = f"multiplier {unit['multiplier']}" if unit.get("multiplier") else ""
        day = day.get(one) if isinstance(day, dict) else day
        details = _text([power, *map(unit.get, ("base", "label", "symbol")), day])
        return About(one, details, is_whole=one == more.get("eliminationValueCode"))

    labels = [(str(named.get(one, one)), about(one)) for one in map(str, index)]
    return [(str(dimension.get("label") or code), About(str(code))), *labels]


def _text(notes: Any) -> str:
    """A line for each text, however they are nested."""
    if isinstance(notes, dict | list):
        parts = notes.values() if isinstance(notes, dict) else notes
        return "\n".join(filter(None, map(_text, parts)))
    return str(notes or "")
