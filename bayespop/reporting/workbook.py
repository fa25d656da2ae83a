"""The report as a workbook: notes, then figures with the years across, and charts of them."""

import io
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xlsxwriter

from bayespop.data.periods import population_day
from bayespop.data.selection import written
from bayespop.demography.grid import OPEN_AGE
from bayespop.reporting.about import About, about
from bayespop.reporting.ages import Ages, Detail, ages_of
from bayespop.reporting.findings import findings, of_derived, of_units
from bayespop.reporting.places import Place, parts_of, unit_words, whole_of
from bayespop.reporting.profiles import (
    Profile,
    Series,
    observed_in,
    populations_of,
    profiles_of,
)
from bayespop.reporting.results import Results, remembering
from bayespop.reporting.sheets import Book, Charted, YearsAcross
from bayespop.reporting.summary import HEADLINES, STATISTICS, headline_year, note
from bayespop.results.question import PENSION_AGE, WORKING_AGE

_BROAD = (0, 6, 16, WORKING_AGE, PENSION_AGE, 80)
_FIVE_YEARS = tuple(range(0, OPEN_AGE + 1, 5))
_SEXES = ("Both sexes", "Women", "Men")
_MEASURES = {"Measure": 25, "Units": 20}


def workbook(forecast: Results, title: str | None = None, place: Place | None = None) -> bytes:
    forecast = remembering(forecast)
    dataset, whole, ages = forecast.dataset, whole_of(forecast), None
    place, ahead = place or whole, dataset["year"].to_numpy().tolist()
    if not forecast.fit.data.only:
        ages = ages_of(dataset, [place], Detail(np.union1d(_BROAD, _FIVE_YEARS), ahead, ahead))
    (own,) = profiles_of(forecast, [place], ages)
    parts = populations_of(forecast, parts_of(dataset, place))
    told = about(
        forecast, own if place == whole else profiles_of(forecast, [whole], None)[0], title
    )
    title = told.title if place == whole else f"{told.title} \N{EN DASH} {place.name}"
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as file:
        book = Book(file, title, note(dataset.attrs).upper(), ahead)
        book.notes(
            told.what_if or f"A probabilistic forecast for {place.name}, {ahead[0]}-{ahead[-1]}.",
            _notes(forecast, told, own, parts),
            red="Flags" if told.flags else "",
        )
        charted = list(_figures(forecast, book, own))
        if ages:
            charted += _age_bands(forecast, book, place, ages)
        if parts:
            _parts(forecast, book, place, parts)
        book.charts(
            f"{place.name}. They are drawn from the other sheets' cells.", charted, place.name
        )
    return content.getvalue()


def _notes(
    forecast: Results, told: About, own: Profile, parts: Sequence[Profile]
) -> dict[str, list[str]]:
    dataset, found = forecast.dataset, findings(own, forecast.dataset)
    day, year = population_day(dataset.attrs), headline_year(dataset["year"].to_numpy())
    of_whole = []
    if own.place.kind != "whole":
        of_whole = [f"These are about {whole_of(forecast).name} as a whole."]
        of_whole += ["So is the baseline, which is therefore not shown."] * ("baseline" in dataset)
    return {
        "Flags": told.flags or ["None."],
        "Fit": [told.convergence],
        "Source": [dataset.attrs["source"] or "The data name no source."],
        "Findings": [
            *found.population,
            f"{found.opening}:",
            *found.clauses,
            *of_units(parts, dataset),
        ],
        "Assumptions": [" ".join(of_whole), *told.outlook, *told.judgement, told.units],
        "Derived indicators": [
            line
            for name, one in forecast.derived.items()
            for line in (*(of_derived(own, name, year) or [f"{one.title}:"]), *one.sentences)
        ],
        "How to read it": [
            "The outcome is as likely to be above the median as below. It has four chances in five "
            "of lying between the lower and the upper 80% bound, and 19 in 20 for the 95% bounds.",
            "Do not add up medians or bounds, over ages, sexes, places or years. Each row here is "
            "summed within every path, and 'bayespop query' does that for any other choice.",
            f"A year's rates are those of the twelve months from {day}."
            if forecast.fit.data.only
            else f"Populations are on {day}, and a year's events are those of the twelve months "
            "from then. People are whole numbers, but the intervals show how few digits are known.",
        ],
        "Details": [*told.details, f"Made with {dataset.attrs['versions']}."],
    }


def _figures(forecast: Results, book: Book, own: Profile) -> Iterator[Charted]:
    derived = [key for name in forecast.derived for key in (name, f"{name}_rate")]
    headlines = [key for key in own.series if key not in derived]
    if not forecast.fit.data.only:
        headlines = [key for key in HEADLINES if key in own.series]
    for sheet, names in (("Headlines", headlines), ("Derived", derived)):
        if not (names := [name for name in names if name in own.series]):
            continue
        who = "women" if forecast.fit.data.only == "fertility" else "both sexes unless named"
        flagged = [flag for one in forecast.derived.values() for flag in one.flags]
        caption = " ".join([f"{own.place.name}, {who}.", *flagged * (sheet == "Derived")])
        rows = YearsAcross(book, sheet, caption, _MEASURES)
        for name in names:
            series = own.series[name]
            yield rows, rows.add([series.title, series.units], series), series
            if name == "population":
                _add_chance(rows, [series.title, "chance"], own)


def _add_chance(rows: YearsAcross, labels: list[str], profile: Profile) -> None:
    """Draws cannot show that anything is impossible, or certain."""
    chances = profile.chances["smaller"]
    form = '[<0.01]"under 1%";[>0.99]"over 99%";0%'
    rows.add_row(labels, f"Fewer than in {chances.index[0]}", chances.iloc[1:], form)


def _age_bands(forecast: Results, book: Book, place: Place, ages: Ages) -> list[Charted]:
    caption = f"People by age: {place.name}, on {population_day(forecast.dataset.attrs)}."
    rows = YearsAcross(book, "Age bands", caption, {"Bands": 10, "Ages": 9, "Sex": 11})
    starts, charted = ages.detail.starts.tolist(), []
    spans = np.transpose(np.triu_indices(len(starts))).tolist()
    seen = observed_in(forecast, [place], "population", by="sex,age")
    if seen is not None:
        cells, seen_in = seen.to_numpy()[0], seen["year"].to_numpy()
    for sex, who in enumerate(_SEXES):
        for kind, firsts in (("All", (0,)), ("Broad", _BROAD), ("Five-year", _FIVE_YEARS)):
            for first, end in zip(firsts, [*firsts[1:], OPEN_AGE + 1], strict=True):
                span = [starts.index(first), int(np.searchsorted(starts, end)) - 1]
                bounds = ages.ranges[0][:, sex][:, spans.index(span)]
                past = pd.Series(dtype=float)
                if seen is not None:
                    own = cells[:, slice(sex - 1, sex) if sex else slice(None), first:end]
                    past = pd.Series(own.sum(axis=(1, 2)), seen_in).dropna()
                label = "All ages" if kind == "All" else written(np.arange(first, end), OPEN_AGE)
                frame = pd.DataFrame(bounds, ages.detail.range_years, list(STATISTICS))
                series = Series(f"People aged {label}", "people", 0, frame, past)
                at = rows.add([kind, label, who], series)
                charted += [(rows, at, series)] * (kind == "Broad" and not sex)
    return charted


def _parts(forecast: Results, book: Book, place: Place, parts: Sequence[Profile]) -> None:
    one, several = unit_words(forecast.dataset)
    day = population_day(forecast.dataset.attrs)
    caption = f"Population by {one}: {place.name}, both sexes, on {day}."
    headings = {"Name": 24, "Code": 10, "Kind": 9}
    rows = YearsAcross(book, several.capitalize(), caption, headings)
    for part in parts:
        labels = [part.place.name, part.place.key, one if part.place.kind == "unit" else "area"]
        rows.add(labels, part.series["population"])
        _add_chance(rows, labels, part)
