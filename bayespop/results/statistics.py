"""From the draws of an indicator to intervals, probabilities and decisions."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.errors import InputError

type Levels = float | Iterable[float]

LEVELS = (67, 80, 95)
UNDEFINED = "undefined_draws"


@dataclass(frozen=True, eq=False)
class Statistics:
    """What to report of the draws. `Forecast.query` describes the fields."""

    levels: Levels = LEVELS
    relative: bool = False
    simultaneous: bool = False
    above: float | None = None
    below: float | None = None
    between: tuple[float, float] | pd.DataFrame | None = None
    first_above: float | None = None
    first_below: float | None = None
    peak: bool = False
    cost_too_few: float | None = None
    cost_too_many: float | None = None

    @property
    def needs_all_years(self) -> bool:
        return self.peak or self.first_above is not None or self.first_below is not None

    @property
    def is_yearly(self) -> bool:
        """Whether a year's rows depend on that year alone."""
        return not (self.needs_all_years or self.simultaneous or self.between is not None)

    def table(self, draws: xr.DataArray, shown: Array | None = None) -> pd.DataFrame:
        """A row for each cell of `draws` (draw, year or cohort, ...), or for the years `shown`.

        The timing of events is always found among all the years of `draws`. A draw that is NaN in
        a cell is left out of it, and counted in the column `undefined_draws`.
        """
        time, timing = str(draws.dims[1]), self._timing(draws)
        if shown is not None:
            rows = np.isin(draws[time], shown)
            draws, timing = draws[:, rows], {name: p[rows] for name, p in timing.items()}
        paths, levels = np.moveaxis(draws.to_numpy(), 0, -1), percentages(self.levels)
        ordered = _sorted(paths)
        defined = _defined(ordered)
        total = (np.nansum if (defined < len(draws)).any() else np.sum)(ordered, -1, dtype=float)
        columns = {"median": quantile(ordered, 0.5), "mean": ratio(total, defined)}
        for level in levels:
            low, high = (quantile(ordered, 0.5 + sign * level / 200) for sign in (-1, 1))
            columns |= {f"lower_{level:g}": low, f"upper_{level:g}": high}
        if self.relative:
            size = np.where(columns["median"] == 0, np.nan, np.abs(columns["median"]))
            for level in levels:
                width = columns[f"upper_{level:g}"] - columns[f"lower_{level:g}"]
                columns[f"relative_width_{level:g}"] = width / size
        if self.simultaneous:
            columns |= _bands(paths, ordered, levels)
        columns |= self._probabilities(paths, draws[time].to_numpy()) | timing | self._plan(ordered)
        if (defined < len(draws)).any():
            columns[UNDEFINED] = len(draws) - defined

        labels = {dim: draws[dim].to_numpy() for dim in draws.dims[1:]}
        if "column" in labels:
            names = list(enumerate(labels.pop("column")))
            median = columns.pop("median")
            columns = {name: median[..., i] for i, name in names} | {
                f"{name}_{kind}": v[..., i] for i, name in names for kind, v in columns.items()
            }
        index = pd.MultiIndex.from_product(labels.values(), names=list(labels))
        return pd.DataFrame({name: v.ravel() for name, v in columns.items()}, index).reset_index()

    def _probabilities(self, paths: Array, years: Array) -> dict[str, Array]:
        events = {}
        if self.above is not None:
            events["p_above"] = paths > _number(self.above, "above")
        if self.below is not None:
            events["p_below"] = paths < _number(self.below, "below")
        if self.between is not None:
            low, high = (end.reshape(-1, *[1] * (paths.ndim - 1)) for end in self._range(years))
            events["p_between"] = (paths >= low) & (paths <= high)
            events["p_between_so_far"] = np.logical_and.accumulate(events["p_between"])
        found = {}
        for name, event in events.items():
            defined = ~np.isnan(paths)
            defined = np.logical_and.accumulate(defined) if name.endswith("so_far") else defined
            found[name] = ratio(event.sum(axis=-1), defined.sum(axis=-1))
        return found

    def _range(self, years: Array) -> Array:
        if isinstance(self.between, pd.DataFrame):
            if len(absent := np.setdiff1d(years, self.between.index)):
                raise InputError(f"The range has no row for {absent[0]}. Add it, or leave it out.")
            return self.between.loc[years].to_numpy().T
        ends = [_number(end, "between") for end in np.ravel(np.array(self.between, dtype=object))]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError("between takes two numbers, the lower first, or a table by year.")
        return np.array(ends)[:, None]

    def _timing(self, draws: xr.DataArray) -> dict[str, Array]:
        values, passed = draws.to_numpy(), {}
        if self.first_above is not None:
            passed["first_above"] = values > _number(self.first_above, "first_above")
        if self.first_below is not None:
            passed["first_below"] = values < _number(self.first_below, "first_below")
        if self.peak:
            passed["peak"] = values == np.fmax.reduce(values, axis=1, keepdims=True)
            # A path that is highest at the end has not been seen to peak.
            passed["peak"][:, -1] = False
        columns = {}
        for name, event in passed.items():
            by_then = np.logical_or.accumulate(event, axis=1).sum(axis=0)
            columns[f"p_{name}"] = np.diff(by_then, axis=0, prepend=0) / len(values)
            columns[f"p_{name}_by"] = by_then / len(values)
        return columns

    def _plan(self, ordered: Array) -> dict[str, Array]:
        """Under costs in proportion to the miss, this quantile has the least expected cost."""
        given = {"cost_too_few": self.cost_too_few, "cost_too_many": self.cost_too_many}
        if all(cost is None for cost in given.values()):
            return {}
        few, many = (1 if cost is None else _number(cost, name) for name, cost in given.items())
        if min(few, many) <= 0:
            raise InputError("The costs of too few and of too many must be above zero.")
        return {"plan": quantile(ordered, 1 / (1 + many / few))}


def ratio(above: Any, below: Any) -> Any:
    """Of arrays, labelled or not. NaN where there is nobody to divide by."""
    return above / xr.where(below == 0, np.nan, below)


def quantile(ordered: Array, probability: float) -> Array:
    """NumPy's linear `nanquantile`, of values already sorted along the last axis."""
    place = probability * np.maximum(_defined(ordered) - 1, 0)
    low, high = (
        np.take_along_axis(ordered, end(place).astype(int)[..., None], -1)[..., 0].astype(float)
        for end in (np.floor, np.ceil)
    )
    return low + (place % 1) * (high - low)


def _defined(ordered: Array) -> Array:
    """How many values of each sorted row are numbers. Sorting puts NaN last."""
    if np.isnan(ordered[..., -1]).any():
        return (~np.isnan(ordered)).sum(axis=-1)
    return np.full(ordered.shape[:-1], ordered.shape[-1])


def percentages(levels: Levels) -> list[float]:
    listed = list(levels) if isinstance(levels, Iterable) else [levels]
    for level in listed:
        if not (isinstance(level, Real) and 1 <= float(level) < 100):
            raise InputError(f"The level {level!r} is not a percentage from 1 to under 100.")
    if not listed:
        raise InputError("No level is given. Write percentages, as in 80,95.")
    return list(dict.fromkeys(float(level) for level in listed))


def _sorted(paths: Array) -> Array:
    """A year at a time, which stays in the cache, on two cores."""
    ordered = np.empty(paths.shape, paths.dtype)

    def sort(year: int) -> None:
        ordered[year] = paths[year]
        ordered[year].sort()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(sort, range(len(paths))))
    return ordered


def _bands(paths: Array, ordered: Array, levels: Sequence[float]) -> dict[str, Array]:
    """The narrowest band from the kth lowest to the kth highest value that holds whole paths.

    A path's depth is the largest k at which it stays inside in all years. Ties count as inside.
    A path that is undefined in any year is left out of all.
    """
    if np.isnan(paths).any():
        return _bands_of_whole_paths(paths, levels)
    n, depth = paths.shape[-1], np.full(paths.shape[1:], paths.shape[-1])
    for at in np.ndindex(paths.shape[:-1]):
        order = np.argsort(paths[at])
        no_higher = np.searchsorted(ordered[at], ordered[at], "right")
        no_lower = n - np.searchsorted(ordered[at], ordered[at], "left")
        own = depth[at[1:]]
        own[order] = np.minimum(own[order], np.minimum(no_higher, no_lower))
    depth.sort()
    columns = {}
    for level in levels:
        k = np.minimum(depth[None, ..., n - math.ceil(n * level / 100), None], (n + 1) // 2)
        for side, place in (("lower", k - 1), ("upper", n - k)):
            columns[f"band_{side}_{level:g}"] = np.take_along_axis(ordered, place, axis=-1)
    return columns


def _bands_of_whole_paths(paths: Array, levels: Sequence[float]) -> dict[str, Array]:
    names = [f"band_{side}_{level:g}" for level in levels for side in ("lower", "upper")]
    columns = {name: np.full(paths.shape[:-1], np.nan) for name in names}
    for cell in np.ndindex(paths.shape[1:-1]):
        in_years = paths[:, *cell]
        if (whole := in_years[:, ~np.isnan(in_years).any(axis=0)]).size:
            for name, ends in _bands(whole, np.sort(whole), levels).items():
                columns[name][:, *cell] = ends[:, 0]
    return columns


def left_out(table: pd.DataFrame) -> list[str]:
    """A sentence on the draws in which a table's ratio is undefined, if there are any."""
    if UNDEFINED not in table:
        return []
    worst = table.loc[table[UNDEFINED].idxmax()]
    what = str(worst.get("indicator", "the ratio")).replace("_", " ")
    return [
        f"UNDEFINED DRAWS: {what} has nobody to divide by in up to {worst[UNDEFINED]:,.0f} of the "
        f"draws (in {worst.get('year', worst.get('cohort')):.0f}), which are left out of it."
    ]


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{name} is {value!r}. It must be a number.")
    return float(value)


def normal_reach(level: float) -> float:
    """The standard deviations on either side of a normal interval of `level` per cent."""
    return NormalDist().inv_cdf(0.5 + level / 200)


def log_normal_table(years: Array, median: Array, log_sd: Array, levels: Levels) -> pd.DataFrame:
    table = pd.DataFrame({"year": years, "median": median, "log_sd": log_sd})
    for level in percentages(levels):
        factor = np.exp(normal_reach(level) * log_sd)
        table[f"lower_{level:g}"], table[f"upper_{level:g}"] = median / factor, median * factor
    return table
