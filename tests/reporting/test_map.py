"""The outlines of regions, from GeoJSON."""

import json

import numpy as np
import pytest

from bayespop.reporting.regions import _outlines


def box(west, east, south=-1, north=1):
    corners = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [corners]}


def collection(*shapes):
    return {"type": "GeometryCollection", "geometries": shapes}


@pytest.fixture
def extents(tmp_path):
    """The left and the right end of each shape on the map."""

    def call(*shapes):
        codes = [f"r{i}" for i in range(len(shapes))]
        features = [
            {"id": code, "properties": None, "geometry": shape}
            for code, shape in zip(codes, shapes, strict=True)
        ]
        (path := tmp_path / "map.json").write_text(json.dumps({"features": features}))
        paths = (x.replace("M", " ").replace("Z", " ") for x in _outlines(path, codes, codes))
        across = [np.array(one.split(), int)[::2] for one in paths]
        return [(one.min(), one.max()) for one in across]

    return call


def test_the_polygons_of_a_collection_are_drawn(extents):
    point = {"type": "Point", "coordinates": [50, 50]}
    nested = collection(point, box(2, 4), collection(box(4, 6)))
    assert extents(box(0, 2), nested) == [(0, 200), (200, 600)]


@pytest.mark.parametrize(
    "middle", [collection(box(179, 180), box(-180, -179)), box(179, -179), box(179, 181)]
)
def test_regions_across_180_degrees_lie_side_by_side(extents, middle):
    found = extents(box(177, 179), middle, box(-179, -177))
    assert found == [(0, 200), (200, 400), (400, 600)]


def test_other_maps_keep_their_order(extents):
    assert extents(box(-3, 0), box(0, 3)) == [(0, 300), (300, 600)]
    world = extents(box(-180, -62), box(-60, 60), box(60, 180))
    assert world == [(0, 197), (200, 400), (400, 600)]
    assert extents(box(0, 3000), box(3000, 6000)) == [(0, 300), (300, 600)]
