"""From populations on any day of the year to those of the folder's day, usually 1 January."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from bayespop.data.io.importing.cells import added
from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.cube import Cube
from bayespop.data.io.importing.reference_date import Reference, reference_date
from bayespop.data.io.reading import days
from bayespop.data.io.reading.labels import PARTS_OF_YEAR, Period
from bayespop.errors import InputError

_ASSUMED = "assumed, as the file does not say; --date changes that"


def on_folder_day(
    cells: pd.DataFrame, cube: Cube, time: str, choices: Choices, notes: list[str]
) -> pd.DataFrame:
    """With years as text. `time` is the cube's dimension of the years."""
    periods: list[Period] = list(cells["year"].unique())
    if span := next((p for p in periods if p.until), None):
        raise InputError(
            f"{cube.source}: '{span.year}-{str(span.until)[2:]}' is not understood as the day of a "
            "population. Say which year each label means, as in --rename LABEL=2020, with --date."
        )
    dated, reference = _dated(periods, cube, time, choices)
    own = choices.population_date or days.NEW_YEAR
    start, aim = days.months_past(own) + 6 * reference.mean, days.spoken(own)
    months = {period: days.months_past(day) - start for period, day in dated.items()}
    phase = _best_phase(months)
    # 31 December and the next day are one instant, for which the later label is taken.
    instants = {
        (period.year + int(month // 12), period.before_change): period
        for period, month in sorted(months.items(), key=lambda pair: pair[0].year)
        if month % 12 == phase
    }
    day = days.spoken(dated[next(reversed(instants.values()))])
    what = f"the mean of the year to {day}" if reference.mean else f"that of {day}"
    notes.append(f"The population is {what}, {reference.reason}.")
    if len(instants) < len(periods):
        notes.append("Left out the populations of other days of the year.")

    def moved(years: dict[Period, str], weight: float = 1.0) -> pd.DataFrame:
        kept = cells[cells["year"].isin(list(years))]
        return kept.assign(year=kept["year"].map(years), value=kept["value"] * weight)

    if not phase:
        if any(year != period.year for (year, _), period in instants.items()):
            notes.append(f"Each year is written as the next, for its {aim}.")
        return moved({p: f"{year}{'-' * before}" for (year, before), p in instants.items()})
    by_year = {year: period for (year, before), period in instants.items() if not before}
    if between := [year for year in by_year if year - 1 in by_year]:
        weighted = "" if phase == 6 else ", weighted by their nearness"
        notes.append(f"Each {aim} is the mean of the years on either side{weighted}.")
        earlier = moved({by_year[year - 1]: str(year) for year in between}, phase / 12)
        later = moved({by_year[year]: str(year) for year in between}, 1 - phase / 12)
        return added(pd.concat([later, earlier]), 2, notes)
    nearest = {period: str(year + (phase > 6)) for year, period in by_year.items()}
    notes.append(
        f"WARNING: the population is {what}, but the data folder holds those of {aim} (see "
        "--population-date), and moving it there takes two years in a row. It is written "
        f"unchanged, as that of {aim} {', '.join(nearest.values())}, and so is "
        f"{min(phase, 12 - phase):.0f} months off."
    )
    return moved(nearest)


def _best_phase(months: dict[Period, float]) -> float:
    """The time of year, in months, that most years have. 1 January is worth one year more."""
    counts = Counter(month % 12 for month in months.values())
    return max(counts, key=lambda phase: counts[phase] + 1.5 * (phase == 0) + 0.5 * (phase == 6))


def _dated(
    periods: list[Period], cube: Cube, time: str, choices: Choices
) -> tuple[dict[Period, str], Reference]:
    """The day of each period that can be used."""
    years = {period.year for period in periods}
    if (parts := max(period.parts for period in periods)) > 1:
        periods = [period for period in periods if period.parts == parts]
    if choices.date:
        said = Reference(choices.date, reason="as you said")
        return dict.fromkeys(_holding(periods, choices.date, cube), choices.date), said
    if parts > 1:
        return _edges(periods, cube, reference_date(cube, time, years))
    labelled = {period: period.day for period in periods if period.day}
    if len(labelled) == len(periods):
        # Programs write a bare year as its 1 January, and a mean under its year's last day.
        with suppress(MissingOption):
            said, own = reference_date(cube, time, years), set(labelled.values())
            bare = own == {days.NEW_YEAR} and said.day not in (None, days.YEAR_END)
            if len(own) == 1 and (said.mean or (bare and said.is_near)):
                day = own.pop() if said.mean and own != {days.NEW_YEAR} else said.day
                return dict.fromkeys(periods, str(day)), said
        return labelled, Reference(
            None, reason=f"from its labels, such as '{cube.labels(time)[0]}'"
        )
    said = reference_date(cube, time, years)
    if not said.day:
        said = Reference(choices.population_date or days.NEW_YEAR, reason=_ASSUMED)
    return {period: period.day or str(said.day) for period in periods}, said


def _holding(periods: list[Period], day: str, cube: Cube) -> list[Period]:
    """Of several in a year, those in which the day falls."""
    years, parts = {(x.year, x.before_change) for x in periods}, {x.part for x in periods}
    if len(years) == len(periods) and len(parts) == 1:
        return periods
    month = days.month_of(day)
    found = [
        period
        for period in periods
        if (days.month_of(period.day) == month if period.day else True)
        and (month - 1) * period.parts // 12 + 1 == period.part
    ]
    if not found:
        raise InputError(
            f"{cube.source} has no month, quarter or date for {days.spoken(day)}. Name a day that "
            "it has, with --date."
        )
    return found


def _edges(
    periods: list[Period], cube: Cube, said: Reference
) -> tuple[dict[Period, str], Reference]:
    """Months and quarters stand for their first day or their last, as the file's date does."""
    length = 12 // periods[0].parts
    known = said.day and not (said.mean and length == 1) and days.months_past(said.day) % 1 == 0
    if not known and (length == 1 or said.day):
        latest = max(periods, key=lambda period: period.part)
        raise MissingOption(
            f"{cube.source} is by {PARTS_OF_YEAR[latest.parts]}, and does not say for "
            "which day of each. Name the day of the year to take, with --date: "
            f"{days.last_day(latest.part * length)} if its figures are for the last day, or "
            f"{days.day_of(1, (periods[0].part - 1) * length + 1)} if for the first.",
            {"date": "DAY"},
        )
    if said.day and not said.day.startswith("1-"):
        return {period: days.last_day(period.part * length) for period in periods}, said
    firsts = {period: str(days.day_of(1, (period.part - 1) * length + 1)) for period in periods}
    return firsts, said if said.day else replace(said, reason=_ASSUMED)
