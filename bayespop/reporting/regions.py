"""The numbers behind the report's table and map of regions."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayespop.data.io.reading.text import read_text
from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.reporting.explorer import numbers
from bayespop.reporting.places import Place
from bayespop.reporting.profiles import Profile
from bayespop.reporting.rounding import chance, per_cent

_MAP_SIZE = 600


def outlines_of(
    places: Sequence[Place], geojson: str | os.PathLike[str] | None
) -> dict[Place, str]:
    if geojson is None:
        return {}
    if not (units := [one for one in places if one.kind == "unit"]):
        raise InputError("This forecast has no regions to map.")
    codes, names = [one.key for one in units], [one.name for one in units]
    return dict(zip(units, _outlines(Path(geojson), codes, names), strict=True))


def overview(
    profiles: Sequence[Profile], years: Sequence[int], outlines: Mapping[Place, str]
) -> list[dict]:
    """For each place: its row of the table in each of the `years`, and its outline."""

    def row(one: Profile, year: int) -> dict:
        change, shrinks = one.change[year], float(one.chances["smaller"][year])
        return {
            "bounds": numbers(one.series["population"].bounds.loc[year].to_numpy(), 0),
            "change": numbers(np.array(change), 1),
            "shrinks": round(shrinks, 4),
            "texts": [per_cent(change), chance(shrinks)],
        }

    return [
        {
            "key": one.place.key,
            "name": one.place.name,
            "kind": one.place.kind,
            "first": round(one.series["population"].bounds["median"].iloc[0]),
            "rows": {year: row(one, year) for year in years},
            "outline": outlines.get(one.place, ""),
        }
        for one in profiles
    ]


def _outlines(path: Path, codes: list[str], names: list[str]) -> list[str]:
    """SVG paths. Longitudes are narrowed as at the map's middle."""
    try:
        features = json.loads(read_text(path))["features"]
        place = {label: i for labels in (names, codes) for i, label in enumerate(labels)}
        keys = {key for one in features for key in one["properties"] or ()} | {None}

        def label(feature: Any, key: str | None) -> str:
            return str(feature.get("id") if key is None else (feature["properties"] or {}).get(key))

        key = max(
            sorted(keys, key=str), key=lambda k: len({label(f, k) for f in features} & set(place))
        )
        rings: list[list[Array]] = [[] for _ in codes]
        for feature in features:
            if (at := place.get(label(feature, key))) is not None:
                rings[at] += _rings(feature["geometry"])
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not a GeoJSON FeatureCollection ({error}).") from None
    if not any(rings):
        raise InputError(f"No polygon in {path} has a region's code or name, such as '{codes[0]}'.")
    every = [ring for own in rings for ring in own]
    if in_degrees := all((np.abs(ring) <= [360, 90]).all() for ring in every):
        _join_across_180(every)
    points = np.concatenate(every)
    stretch = np.array([np.cos(np.radians(points[:, 1].mean())) if in_degrees else 1, -1])
    corner, size = (points * stretch).min(axis=0), np.ptp(points * stretch, axis=0).max() + 1e-12

    def outline(ring: Array) -> str:
        whole = np.rint((ring * stretch - corner) * _MAP_SIZE / size).astype(int)
        whole = whole[np.r_[True, np.diff(whole, axis=0).any(axis=1)]]
        return "M" + " ".join(map(str, whole.ravel())) + "Z"

    return ["".join(map(outline, own)) for own in rings]


def _rings(shape: Any) -> list[Array]:
    """(point, longitude and latitude) for each ring of a geometry. Points and lines have none."""
    if shape and shape["type"] == "GeometryCollection":
        return [ring for part in shape["geometries"] for ring in _rings(part)]
    if not shape or "Polygon" not in shape["type"]:
        return []
    parts = [shape["coordinates"]] if shape["type"] == "Polygon" else shape["coordinates"]
    return [np.array([x[:2] for x in ring], float) for part in parts for ring in part if ring]


def _join_across_180(rings: list[Array]) -> None:
    """Moves longitudes by whole turns, so that the map is cut where it has its widest gap."""
    longitudes = [np.unwrap(ring[:, 0], period=360) for ring in rings]
    west, width = np.array([(one.min(), np.ptp(one)) for one in longitudes]).T
    order = np.argsort(west % 360)
    starts = west[order] % 360
    reach = np.maximum.accumulate(starts + width[order])
    gaps = starts - np.maximum(np.r_[-np.inf, reach[:-1]], reach[-1] - 360)
    # A map that is no narrower for it, as of the whole world, keeps the file's own cut.
    if 360 - gaps.max() < 0.9 * np.ptp(np.concatenate(rings)[:, 0]):
        edge = starts[gaps.argmax()] - gaps.max() / 2
        for ring, one in zip(rings, longitudes, strict=True):
            ring[:, 0] = one - 360 * np.floor((one.min() - edge) / 360)
