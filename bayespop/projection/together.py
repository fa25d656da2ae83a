"""The forecast of several countries, their areas and their sum, as a labelled dataset."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayespop.chunks import chunks, draws_at_a_time, side_by_side
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.projection.age_groups import FIRST_AGES, regression
from bayespop.projection.countries import Country, projected
from bayespop.projection.dataset import ENCODINGS, VARIABLES, variable_of
from bayespop.projection.packed import SLAB_BYTES, Packed
from bayespop.projection.sums import AREAS, MOMENTS, REGIONS, Layout, Sums

MOST_CELLS = 400_000_000
"""Of draws, years, countries, sexes and ages, up to which single ages are kept: 2 GB on disk."""
_CELLS_AT_A_TIME = 40_000_000
_IN_MEMORY = 12 * SLAB_BYTES
_DEFLATED = ENCODINGS["population"]


def together_dataset(
    countries: Sequence[Country],
    layout: Layout,
    years: Array,
    whole_world: bool,
    advanced: Callable[[int], None],
    scratch: Path | None,
) -> xr.Dataset:
    draws, by_code = len(countries[0].prepared.innovations), {one.code: one for one in countries}
    ordered = [by_code[code] for code in layout.order]

    def of_draws(at: slice) -> dict[str, Array]:
        sums = Sums(layout)
        for code, own in projected(ordered, years, layout.mother_ages, at, whole_world):
            sums.add(code, own)
        return sums.found

    cells = (
        len(years) * len(countries) * len(SEXES) * len(AGES if layout.single_ages else FIRST_AGES)
    )
    size = _CELLS_AT_A_TIME // (cells if not whole_world else len(years) * len(countries) * 800)
    parts = chunks(draws, int(np.clip(size, 4, draws_at_a_time(len(years)))))
    arrays, moments = dict[str, Packed](), dict[str, Array]()
    for at, found in zip(parts, side_by_side(of_draws, parts), strict=True):
        for name, values in found.items():
            if name.endswith(MOMENTS):
                moments[name] = moments.get(name, 0) + values
            elif name in VARIABLES or name.startswith((REGIONS, AREAS)):
                if name not in arrays:
                    shape, is_people = (draws, *values.shape[1:]), _base(name) == "population"
                    stored = VARIABLES[name][1] if name in VARIABLES else values.dtype
                    spilled = prod(shape) * values.itemsize > _IN_MEMORY
                    dtype = float if is_people and values.ndim > 3 else stored
                    arrays[name] = Packed(shape, dtype, stored, spilled, scratch)
                arrays[name][at] = values
        advanced(at.stop - at.start)
    dataset = labelled({name: one.for_xarray() for name, one in arrays.items()}, layout, years)
    for name, values in moments.items():
        prefix = name.removesuffix(MOMENTS)
        dims = ("year", "region" if prefix == REGIONS else "area", "sex", "age")
        for part, one in zip(
            ("mean", "slope"), regression(values[0], values[1], draws), strict=True
        ):
            about = {
                "units": "1",
                "long_name": f"{part} of each age, in its regression on its group",
            }
            dataset[f"{prefix}age_{part}"] = dims, one, about
    return dataset


def _base(name: str) -> str:
    """The variable of a nation that it is like."""
    name = name.removeprefix(REGIONS).removeprefix(AREAS)
    return "population" if name in ("total", "age_groups") else name


def labelled(arrays: Mapping[str, Any], layout: Layout, years: Array) -> xr.Dataset:
    """From those that `Sums` finds."""
    variables = {}
    for name, values in arrays.items():
        if name in VARIABLES:
            # The sum of many countries has more people than single precision can count.
            encoding = {key: _DEFLATED[key] for key in ("zlib", "complevel", "shuffle")}
            variables[name] = variable_of(name, values, encoding if name in ENCODINGS else None)
        elif name.startswith((REGIONS, AREAS)):
            inner, _, units, about = VARIABLES[_base(name)]
            inner = {"total": (), "age_groups": ("sex", "age_group")}.get(
                name.split("_", 1)[1], inner
            )
            dims = ("draw", "year", "region" if name.startswith(REGIONS) else "area", *inner)
            encoding = ENCODINGS.get(_base(name)) if inner else None  # type: ignore[assignment]
            variables[name] = xr.Variable(
                dims, values, {"units": units, "long_name": about}, encoding
            )
    coords: dict[str, Any] = {"year": years, "sex": list(SEXES), "age": AGES}
    coords |= {"draw": np.arange(len(variables["births"])), "mother_age": layout.mother_ages}
    coords |= {} if layout.single_ages else {"age_group": FIRST_AGES}
    return xr.Dataset(variables, coords | layout.areas.coords(layout.countries))
