"""JSON-stat, versions 1 and 2 (https://json-stat.org/format/)."""

import json
from typing import Any

import numpy as np

from bayespop.data.io.importing.cube import Axis, Cube, cube_of_axes
from bayespop.errors import InputError


def read_jsonstat(text: str, source: str) -> Cube:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON ({error}). Download it again.") from None
    return jsonstat_cube(document, source)


def jsonstat_cube(document: Any, source: str) -> Cube:
    try:
        if "dimension" not in document and len(document) == 1:
            # Version 1 wraps the dataset.
            (document,) = document.values()
        return _cube(document, source)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{source} is JSON, but not a JSON-stat dataset with values ({error!r}). Download the "
            "table's data as JSON-stat."
        ) from None


def _cube(dataset: dict, source: str) -> Cube:
    dimensions, values = dataset["dimension"], dataset["value"]
    axes = [_axis(code, dimensions[code]) for code in dataset.get("id") or dimensions["id"]]
    at = None
    if isinstance(values, dict):
        at, values = np.array([int(key) for key in values], np.int64), list(values.values())
    if all(value is None or type(value) in (int, float) for value in values):
        values = np.array(values, float)
    else:
        values = ["" if value is None else str(value) for value in values]

    notes = [dataset.get("source", ""), dataset.get("note", "")]
    for axis in axes:
        about = dimensions[axis.code]
        notes += [about.get("note", ""), about["category"].get("note", "")]
        notes.append(about.get("extension", {}).get("refperiod", ""))
    title = str(dataset.get("label", ""))
    return cube_of_axes(
        axes, values, at, source, form="JSON-stat", title=title, notes=" ".join(map(str, notes))
    )


def _axis(code: str, dimension: dict) -> Axis:
    category = dimension["category"]
    named = category.get("label", {})
    index = category.get("index", list(named))
    if isinstance(index, dict) and sorted(index.values()) != list(range(len(index))):
        raise ValueError(f"the index of {code} has gaps")
    codes = [
        str(one)
        for one in (sorted(index, key=index.__getitem__) if isinstance(index, dict) else index)
    ]
    labels = [str(named.get(one, one)) for one in codes]
    return Axis(str(dimension.get("label") or code), str(code), labels, codes)
