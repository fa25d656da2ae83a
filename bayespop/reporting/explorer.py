"""The numbers from which the page's script draws a place: its charts, pyramid and tables."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from bayespop.demography.grid import AGES, Array
from bayespop.errors import InputError
from bayespop.reporting.ages import Ages, Detail
from bayespop.reporting.places import Place, asked
from bayespop.reporting.profiles import Series
from bayespop.reporting.results import Results
from bayespop.reporting.summary import (
    STATISTICS,
    bounds_of,
    headline_year,
    table_years,
    usual_years,
)
from bayespop.reporting.tables import MORE_DECIMALS

_MOST_YEARS = 11
_MOST_NUMBERS = 1_000_000
"""In the ranges of ages of all places but the whole: some 4 MB."""
_FEW_PLACES, _SEVERAL_PLACES = 8, 40
_FIVE_YEARS = np.arange(0, 86, 5)
_PLANNING = np.union1d(np.arange(0, 91, 5), [1, 3, 6, 13, 16, 18, 19, 67])
"""With the usual first ages of nursery, the stages of school, adulthood and pensions."""
_EVENTS = {"deaths": "Deaths", "net_migration": "Net migration", "births": "Births by mother's age"}
_COLUMNS = {
    "qx": ("Chance of dying (qx)", 5),
    "lx": ("Survivors of 100,000 (lx)", 0),
    "ex": ("Life expectancy (ex), in years", 1),
}
_SEXES = {"female": "women", "male": "men"}


def picker_years(years: Array) -> list[int]:
    """The headline year, the last, and round ones, as close together as the page's size allows."""
    for step in (1, 2, 5, 10, 25, 50):
        round_ones = {int(year) for year in years[1 + step // 5 :] if year % step == 0}
        if len(chosen := round_ones | {headline_year(years), int(years[-1])}) <= _MOST_YEARS:
            break
    return sorted(chosen)


def detail_for(years: Array, places: Sequence[Place]) -> Detail:
    """The finest that keeps the page small."""
    if places[0].kind == "whole":
        return Detail(AGES, years.tolist(), picker_years(years))
    first, *few = table_years(years)
    more = sorted({*few, *usual_years(years), *years[50:-10:50].tolist()})
    for starts, ahead, by_sex in (
        (AGES, more, True),
        (_PLANNING, more, True),
        (_FIVE_YEARS, few, True),
        (_FIVE_YEARS, few, False),
    ):
        each = len(starts) * (len(starts) + 1) // 2 * len(ahead) * (1 + 2 * by_sex)
        if each * len(STATISTICS) * len(places) <= _MOST_NUMBERS:
            break
    return Detail(starts, [first, *ahead], ahead, by_sex)


def chart_years(years: Array, places: Sequence[Place]) -> Array | None:
    """None for all. Many places have every fifth."""
    return None if len(places) <= _SEVERAL_PLACES else np.union1d(years[::5], table_years(years))


def series_data(series: Series, history: int = 40) -> dict:
    past = series.past[series.past.index >= series.bounds.index[0] - history]
    return {
        "years": series.bounds.index.tolist(),
        "bounds": numbers(series.bounds.to_numpy(), series.decimals),
        "pastYears": past.index.tolist(),
        "past": numbers(past.to_numpy(), series.decimals),
    }


def numbers(values: Array, decimals: int) -> Any:
    """As JSON has them: whole people, and null for what is undefined."""
    defined, values = np.isfinite(values), np.nan_to_num(values, posinf=0, neginf=0)
    kept = values.round(decimals + MORE_DECIMALS) if decimals else np.rint(values).astype(np.int64)
    return (kept if defined.all() else np.ma.array(kept, mask=~defined)).tolist()


def ages_data(ages: Ages, place: int) -> dict:
    """Each series is whole people, as steps from one band to the next, which keeps numbers short.

    `pyramids` is (year, sex, statistic, band). `ranges` is (year, both or sex, first band,
    statistic, last band from the first on). All statistics but the median are less the median.
    """
    detail = ages.detail
    ends = np.cumsum(np.arange(len(detail.starts), 0, -1)).tolist()
    spans = list(map(slice, [0, *ends], ends))
    return {
        "starts": detail.starts.tolist(),
        "years": detail.years,
        "pickerYears": detail.range_years,
        "pyramids": _steps(ages.pyramids[place], []).tolist(),
        "ranges": [
            [[[row[span] for row in sex] for span in spans] for sex in year.tolist()]
            for year in _steps(ages.ranges[place], ends[:-1])
        ],
    }


def _steps(bounds: Array, restarts: list[int]) -> Array:
    """From (..., band, statistic) to (..., statistic, band)."""
    whole = np.rint(bounds).astype(np.int64).swapaxes(-1, -2)
    whole[..., 1:, :] -= whole[..., :1, :]
    steps = np.diff(whole, prepend=0)
    steps[..., restarts] = whole[..., restarts]
    return steps


def tables_by_age(forecast: Results, places: Sequence[Place]) -> list[dict]:
    """For each place, by measure: the events and the abridged life table, as far as it has them.

    `values` is (year, age, sex, statistic), and `ages` has each row's first and last.
    """
    dataset, found = forecast.dataset, [dict[str, dict]() for _ in places]
    every, only = dataset["year"].to_numpy(), dataset.attrs.get("only")
    first = int(every[0]) if only else picker_years(every)[0]
    years = sorted({first, headline_year(every), int(every[-1])})
    if len(places) > _FEW_PLACES or only == "fertility":
        return found
    if places[0].kind != "whole":
        years = [headline_year(every)]

    def add(title: str, draws: Array, decimals: int, **labels: Any) -> None:
        for own, cells in zip(found, draws, strict=True):
            values = numbers(bounds_of(cells).swapaxes(1, 2), decimals)
            own[title] = {"years": years, "decimals": decimals, "values": values, **labels}

    def answer(indicator: str, **people: Any) -> xr.DataArray:
        return asked(forecast.draws, dataset, places, indicator, years=years, **people)

    for name, title in {} if only else _EVENTS.items():
        with suppress(InputError):
            cells = answer(name, by="age" if name == "births" else "sex,age")
            ages = cells["age"].to_numpy()
            starts = np.unique(ages // 5, return_index=True)[1]
            draws = np.add.reduceat(cells.to_numpy(), starts, axis=-1)
            draws = np.concatenate([draws, draws.sum(axis=-1, keepdims=True)], axis=-1)
            if "sex" in cells.dims:
                draws = np.concatenate([draws.sum(axis=3, keepdims=True), draws], axis=3)
            sexes = ["both", *_SEXES.values()] if "sex" in cells.dims else ["both"]
            spans: list = [*_spans(ages[starts], ages[-1]), None]
            add(
                title, draws if len(sexes) > 1 else draws[:, :, :, None], 0, ages=spans, sexes=sexes
            )
    with suppress(InputError):
        table = answer("life_table", abridged=True)
        ages, sexes = table["age"].to_numpy(), [_SEXES[sex] for sex in table["sex"].to_numpy()]
        for column, (title, decimals) in _COLUMNS.items():
            spans = _spans(ages, AGES[-1]) if column == "qx" else [[a] for a in ages.tolist()]
            add(title, table.sel(column=column).to_numpy(), decimals, ages=spans, sexes=sexes)
    return found


def _spans(starts: Array, last: int) -> list[list[int]]:
    return np.stack([starts, np.r_[starts[1:] - 1, last]], axis=1).tolist()
