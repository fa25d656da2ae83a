"""The main figures of each place, from which the page and the workbook are written."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.reporting.ages import CHILDREN, OLDEST, Ages, named_sums
from bayespop.reporting.places import Place, asked
from bayespop.reporting.results import Results
from bayespop.reporting.summary import (
    HEADLINES,
    NAMED,
    STATISTICS,
    Headline,
    baseline_of,
    bounds_of,
)
from bayespop.results.statistics import ratio

_OF_AGES = {
    "children": Headline("People aged {}-{}".format(*CHILDREN), "population", 0),
    "oldest": Headline(f"People aged {OLDEST} and over", "population", 0),
    "old_age_ratio": HEADLINES["old_age_ratio"],
}
_RATE_DECIMALS = 4


@dataclass(frozen=True)
class Series:
    title: str
    units: str
    decimals: int
    bounds: pd.DataFrame
    """`STATISTICS` by year."""
    past: pd.Series
    """By year, without gaps' years. It may be empty."""
    baseline: pd.DataFrame | None = None
    """As `bounds`, of the run from which a what-if was made."""
    note: str = ""
    """Of a derived indicator, in place of the run's: it may have flags of its own."""


@dataclass(frozen=True)
class Profile:
    place: Place
    series: dict[str, Series] = field(default_factory=dict)
    chances: dict[str, pd.Series] = field(default_factory=dict)
    """By year: that the population is `larger` or `smaller` than at first, or has `peaked`."""
    change: dict[int, float] = field(default_factory=dict)
    """By year: the population's median change, in per cent."""


def profiles_of(
    forecast: Results, places: Sequence[Place], ages: Ages | None, years: Array | None = None
) -> list[Profile]:
    """Of the whole, or of other `places` in some `years`."""
    profiles = [Profile(place) for place in places]
    if ages:
        _add_ages(forecast, profiles, ages)
    if places[0].kind == "whole":
        _add_summary(forecast, profiles[0])
    else:
        for name, headline in HEADLINES.items():
            if name not in _OF_AGES:
                _add(forecast, profiles, name, headline, years)
    if not forecast.fit.data.only:
        _add_chances(forecast, profiles, years)
    for name in forecast.derived:
        for indicator, decimals in ((name, 0), (f"{name}_rate", _RATE_DECIMALS)):
            # Rates that are the whole's alone give nothing for its parts.
            with suppress(*[InputError] * (places[0].kind != "whole")):
                _add(forecast, profiles, indicator, Headline("", indicator, decimals), years)
    return profiles


def populations_of(
    forecast: Results, places: Sequence[Place], years: Array | None = None
) -> list[Profile]:
    """Their totals and chances alone."""
    profiles = [Profile(place) for place in places]
    if places:
        _add(forecast, profiles, "population", HEADLINES["population"], years)
        _add_chances(forecast, profiles, years)
    return profiles


def observed_in(
    forecast: Results, places: Sequence[Place], indicator: str, **people: Any
) -> xr.DataArray | None:
    """By (place, year, ...), or None where the data have nothing of the kind."""
    with suppress(InputError):
        return asked(forecast.observed, forecast.dataset, places, indicator, **people)
    return None


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _past(values: xr.DataArray | None, place: int) -> pd.Series:
    if values is None:
        return pd.Series(index=pd.Index([], dtype=int), dtype=float)
    cells = values.to_numpy()[place].reshape(values.sizes["year"])
    return pd.Series(cells, values["year"].to_numpy()).dropna()


def _frame(bounds: Array, years: Any) -> pd.DataFrame:
    return pd.DataFrame(bounds, np.asarray(years), list(STATISTICS))


def _add_summary(forecast: Results, profile: Profile) -> None:
    for name, rows in forecast.summary().groupby("indicator", sort=False):
        one = NAMED[name]
        past = observed_in(forecast, [profile.place], one.indicator, **_given(sex=one.sex))
        bounds = _frame(rows[list(STATISTICS)].to_numpy(), rows["year"])
        baseline = baseline_of(forecast.dataset, name)
        profile.series[name] = Series(
            one.title, one.units, one.decimals, bounds, _past(past, 0), baseline
        )


def _add(
    forecast: Results, profiles: list[Profile], name: str, one: Headline, years: Array | None
) -> None:
    places, sex = [profile.place for profile in profiles], _given(sex=one.sex)
    draws = asked(
        forecast.draws, forecast.dataset, places, one.indicator, **_given(years=years), **sex
    )
    past = observed_in(forecast, places, one.indicator, **sex)
    title, units, note = one.title, one.units, ""
    if not title:
        about = forecast.draws(one.indicator, years=int(draws["year"][0])).attrs
        title, units, note = about["long_name"], about["units"], about["note"]
    for i, (profile, own) in enumerate(zip(profiles, draws.to_numpy(), strict=True)):
        bounds = _frame(bounds_of(own), draws["year"])
        profile.series[name] = Series(title, units, one.decimals, bounds, _past(past, i), note=note)


def _add_ages(forecast: Results, profiles: list[Profile], ages: Ages) -> None:
    people = observed_in(forecast, [one.place for one in profiles], "population", by="age")
    seen = {} if people is None else named_sums(np.moveaxis(people.to_numpy(), -1, 0))
    for name, one in _OF_AGES.items():
        past = None if people is None else people[..., 0].copy(data=seen[name])
        for i, profile in enumerate(profiles):
            bounds = _frame(ages.named[name][i], ages.detail.years)
            profile.series[name] = Series(
                one.title, one.units, one.decimals, bounds, _past(past, i)
            )


def _add_chances(forecast: Results, profiles: list[Profile], years: Array | None) -> None:
    places = [profile.place for profile in profiles]
    totals = asked(forecast.draws, forecast.dataset, places, "population", **_given(years=years))
    at = totals["year"].to_numpy()
    for profile, own in zip(profiles, totals.to_numpy(), strict=True):
        events = {"larger": own > own[:, :1], "smaller": own < own[:, :1]}
        if years is None:
            # A path that is highest at the end has not been seen to peak.
            highest = own.argmax(axis=1)[:, None]
            events["peaked"] = (highest <= np.arange(len(at))) & (highest < len(at) - 1)
        profile.chances.update({k: pd.Series(v.mean(axis=0), at) for k, v in events.items()})
        change = bounds_of(100 * (ratio(own, own[:, :1]) - 1))[:, 0]
        profile.change.update(zip(at.tolist(), change.tolist(), strict=True))
