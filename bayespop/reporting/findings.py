"""A forecast's results in plain sentences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayespop.reporting.ages import CHILDREN, OLDEST
from bayespop.reporting.places import unit_words
from bayespop.reporting.profiles import Profile, Series
from bayespop.reporting.rounding import chance, count, decimals_for, per_cent, rounded
from bayespop.reporting.summary import baseline_name, headline_year
from bayespop.results.question import PENSION_AGE, WORKING_AGE

_OPENINGS = {
    "children": "children aged {}-{} will number".format(*CHILDREN),
    "oldest": f"people aged {OLDEST} and over will number",
    "old_age_ratio": f"for every 100 people aged {WORKING_AGE}-{PENSION_AGE - 1}, those who are "
    "older will number",
    "tfr": "the total fertility rate will be",
    "e0_female": "women's life expectancy will be",
    "e0_male": "men's life expectancy will be",
    "net_migration": "net migration will be",
}


@dataclass(frozen=True)
class Findings:
    population: list[str]
    opening: str
    clauses: list[str]
    """Each goes on from `opening`, and has four chances in five."""


def findings(profile: Profile, dataset: xr.Dataset) -> Findings:
    year, name = headline_year(dataset["year"].to_numpy()), dataset.attrs.get("what_if")
    there_are = f'In the what-if "{name}", there are' if name else "There are"
    if "population" not in profile.series:
        clauses = [_of_a_rate(series, year) for series in profile.series.values()]
        opening = f"{there_are} four chances in five, for each of the following, that in {year}"
        return Findings([], opening, clauses)
    where = "" if profile.place.kind == "whole" else f" in {profile.place.name}"
    return Findings(
        _of_the_population(profile, year, there_are, baseline_name(dataset)),
        f"For each of the following, there are four chances in five that{where} in {year}",
        [
            f"{opening} {_clause(profile.series[key], year, key == 'old_age_ratio')}"
            for key, opening in _OPENINGS.items()
        ],
    )


def of_derived(profile: Profile, name: str, year: int) -> list[str]:
    return [
        f"{series.title}: four chances in five of being {_clause(series, year, at=f' in {year}')}."
        for series in filter(None, map(profile.series.get, (name, f"{name}_rate")))
    ]


def of_units(profiles: Sequence[Profile], dataset: xr.Dataset) -> list[str]:
    """How the regions, groups or countries differ."""
    year, (one, several) = headline_year(dataset["year"].to_numpy()), unit_words(dataset)
    units = [p for p in profiles if p.place.kind == "unit" and np.isfinite(p.change[year])]
    if len(units) < 2:
        return []
    low, high = (end(units, key=lambda own: own.change[year]) for end in (min, max))
    shrinking = sum(own.chances["smaller"][year] > 0.5 for own in units)
    # Among those that are all but sure to shrink, it is the one that shrinks most.
    likeliest = max(
        units, key=lambda own: (min(own.chances["smaller"][year], 0.991), -own.change[year])
    )
    risk = likeliest.chances["smaller"][year]
    return [
        f"Of the {len(units)} {several}, {shrinking or 'none'} {'are' if shrinking > 1 else 'is'} "
        f"more likely than not to have fewer people in {year} than in {dataset['year'][0].item()}.",
        f"The median change runs from {per_cent(low.change[year])} for {low.place.name} to "
        f"{per_cent(high.change[year])} for {high.place.name}.",
        f"The {one} most likely to shrink is {likeliest.place.name}, with a chance of "
        f"{chance(risk)}."
        if risk
        else f"For each {one}, the chance of shrinking is {chance(risk)}.",
    ]


def _of_the_population(profile: Profile, year: int, there_are: str, baseline: str) -> list[str]:
    series = profile.series["population"]
    (start, end), row = series.bounds.index[[0, -1]], series.bounds.loc[year]
    whose = "" if profile.place.kind == "whole" else f" of {profile.place.name}"
    median = count(row["median"], row["upper_80"] - row["lower_80"])
    sentences = [
        f"{there_are} four chances in five that the population{whose} in {year} will be "
        f"{_between(row, count)}. It is as likely to be above {median} as below, and was "
        f"{_before(series, count)}."
    ]
    if series.baseline is not None and year in series.baseline.index:
        other = series.baseline.loc[year]
        median = count(other["median"], other["upper_80"] - other["lower_80"])
        sentences[0] += f" In {baseline} it is {_between(other, count)}, around {median}."
    if end > year:
        last = _between(series.bounds.loc[end], count)
        sentences.append(f"In {end}, with the same odds, it will be {last}.")
    larger, peaked = profile.chances["larger"][end], profile.chances.get("peaked")
    peak = (
        ""
        if peaked is None
        else f", and that it has passed its peak by then, {chance(peaked[end])}"
    )
    return [
        *sentences,
        f"The chance that it is larger in {end} than in {start} is {chance(larger)}{peak}.",
    ]


def _of_a_rate(series: Series, year: int) -> str:
    what, _, who = series.title.lower().partition(", ")
    whose = f"{who}'s" if who else "the"
    return f"{whose} {what} will be {_clause(series, year)}"


def _clause(series: Series, year: int, per_100: bool = False, at: str = "") -> str:
    def form(value: float, width: float) -> str:
        if per_100:
            return rounded(100 * value, 0)
        if series.decimals:
            return rounded(value, decimals_for(width, series.decimals))
        return count(value, width)

    units = "" if per_100 or series.units in ("people", "number") else f" {series.units}"
    text = f"{_between(series.bounds.loc[year], form)}{units}{at}, against {_before(series, form)}"
    if series.baseline is not None and year in series.baseline.index:
        text += f" (baseline: {_between(series.baseline.loc[year], form)})"
    return text


def _between(row: dict, form: Callable[[float, float], str]) -> str:
    width = row["upper_80"] - row["lower_80"]
    low, high = (form(row[end], width) for end in ("lower_80", "upper_80"))
    return low if low == high else f"between {low} and {high}"


def _before(series: Series, form: Callable[[float, float], str]) -> str:
    """The last observation, or else the forecast's own start."""
    if len(series.past):
        return f"{form(series.past.iloc[-1], 0)} in {series.past.index[-1]}"
    return f"an estimated {form(series.bounds['median'].iloc[0], 0)} in {series.bounds.index[0]}"
