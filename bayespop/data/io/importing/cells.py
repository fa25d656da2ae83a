"""Adding a table's figures up into cells of one year, sex and age."""

from collections import Counter

import pandas as pd

from bayespop.data.io.importing.choices import MissingOption
from bayespop.data.io.importing.totals import Totals
from bayespop.data.io.reading import days, labels
from bayespop.data.io.reading.labels import PARTS_OF_YEAR, TOTAL, UNKNOWN, Period
from bayespop.errors import InputError

CELL = ["reached", "year", "sex", "age"]
_FEWEST_BIRTHS_TO_TELL = 500


def by_year(cells: pd.DataFrame, source: str, july: bool, notes: list[str]) -> pd.DataFrame:
    """Events, with years as text. Months or quarters are added up where a year has no total.

    With `july`, the folder's years run from 1 July.
    """
    periods: list[Period] = list(cells["year"].unique())
    spans = {p: f"{p.year}-{p.until}" if p.until else str(p.year) for p in periods}
    if labels.split_years(spans.values()):
        notes.append(f"Took {spans[periods[0]]} and its like as the twelve months from 1 July.")
        first = cells.assign(year=cells["year"].map(lambda period: str(period.year)))
        if july:
            return first
        notes.append("Each calendar year is the mean of the two years that overlap it.")
        last = cells.assign(year=cells["year"].map(lambda period: str(period.until)))
        both = added(pd.concat([first, last]).eval("value = value / 2"), 2, []).dropna()
        if both.empty:
            raise InputError(f"{source} needs two years in a row, or --population-date 1-july.")
        return both
    if any(period.until for period in periods):
        return cells.assign(year=cells["year"].map(spans))
    if july:
        notes.append(
            "WARNING: the folder's years run from 1 July. If these are calendar years, put "
            'event_year = "calendar" in about.toml.'
        )
    if len({(period.year, period.day) for period in periods}) > len({p.year for p in periods}):
        cells = cells.assign(year=cells["year"].map(_dates_as_parts(periods, source)))
        periods = list(cells["year"].unique())
    text = {period: f"{period.year}{'-' * period.before_change}" for period in periods}
    if (parts := max((period.parts for period in periods), default=1)) == 1:
        return cells.assign(year=cells["year"].map(text))
    seen = cells.dropna(subset="value")["year"].unique()
    given = [period for period in seen if period.parts == 1]
    counts = Counter(period.year for period in seen if period.parts == parts)
    years = {year for year, count in counts.items() if count == parts} - {p.year for p in given}
    pieces = [period for period in periods if period.parts == parts and period.year in years]
    if not (given or pieces):
        unit = PARTS_OF_YEAR[parts]
        raise InputError(f"{source} is by {unit}s, and has no year with all {parts} of them.")
    if given:
        notes.append("Took each year's own total, where it is given beside its parts.")
    if pieces:
        notes.append(f"Summed the {parts} parts of each year, and left out years that lack some.")
    whole, split = (
        cells[cells["year"].isin(some)].assign(year=lambda kept: kept["year"].map(text))
        for some in (given, pieces)
    )
    return pd.concat([whole, added(split, parts, notes)])


def _dates_as_parts(periods: list[Period], source: str) -> dict[Period, Period]:
    """Programs write a month or a quarter as one of its days."""
    months = {period: days.month_of(period.day) for period in periods if period.day}
    parts = 4 if len({month % 3 for month in months.values()}) == 1 else 12
    found = {
        p: Period(p.year, part=(m - 1) * parts // 12 + 1, parts=parts) for p, m in months.items()
    }
    if len(set(found.values())) < len(found):
        raise InputError(f"{source} is by day or by week. Download the table by year.")
    return {period: found.get(period, period) for period in periods}


def of_mothers(cells: pd.DataFrame, said: bool, counts: bool, notes: list[str]) -> pd.DataFrame:
    """Births by the parent's sex are each counted twice.

    Unless it is `said`, the ages tell: fathers are older than mothers, but the mothers of boys are
    no older than those of girls.
    """
    aged = cells[cells["age"].map(lambda age: isinstance(age, tuple)).astype(bool)]
    births = aged["value"].groupby(aged["sex"]).sum()
    if not {"female", "male"} <= set(births.index):
        return cells
    mean = (aged["value"] * aged["age"].str[0]).groupby(aged["sex"]).sum() / births
    many = not counts or births["male"] > _FEWEST_BIRTHS_TO_TELL
    if not (said or (many and mean["male"] > mean["female"] + 1.5)):
        return cells
    notes.append("The births are by the parent's sex and age. Took the mothers.")
    return cells[cells["sex"] == "female"].assign(sex=TOTAL)


def compare_sexes(cells: pd.DataFrame, aged: bool, totals: Totals) -> None:
    """Each year's sum of the cells that have both sexes and their total, and that will be used."""
    cells = cells[cells["age"] != TOTAL] if aged else cells
    if {"female", "male", TOTAL} <= set(cells["sex"].unique()):
        codes = cells.assign(age=pd.factorize(cells["age"])[0])
        wide = codes.pivot(index=["year", "reached", "age"], columns="sex", values="value")
        wide = wide.dropna(subset=["female", "male", TOTAL])
        for year, sums in wide.groupby("year").sum().iterrows():
            parts, count = sums.sum() - sums[TOTAL], 2 * len(wide) // len(wide.index.levels[0])
            totals.compare("sexes", int(year[:4]), sums[TOTAL], parts, count)


def by_sex(
    cells: pd.DataFrame, apart: bool, counts: bool, source: str, notes: list[str]
) -> pd.DataFrame:
    observed = cells[cells["value"].notna()]
    found = set(observed["sex"])
    if apart:
        if found == {TOTAL}:
            raise InputError(f"{source} has both sexes together only. Download the table by sex.")
        if TOTAL in found:
            notes.append("Left out the total of both sexes.")
        if unknown := observed.loc[observed["sex"] == UNKNOWN, "value"].sum():
            notes.append(f"WARNING: left out figures of unknown sex, {unknown:,.0f} in all.")
        return cells[cells["sex"].isin(["female", "male"])]
    if TOTAL in found:
        return cells[cells["sex"] == TOTAL]
    if {"female", "male"} <= found:
        if not counts:
            message = f"{source} has rates for each sex. Pick one with --select sex=female."
            raise MissingOption(message, {"select": {"sex": "female"}})
        notes.append("Summed the sexes.")
        known = cells["sex"] != UNKNOWN
        both = added(cells[known].assign(sex=TOTAL), 2, notes).set_index(CELL)["value"]
        others = cells[~known].assign(sex=TOTAL).set_index(CELL)["value"]
        return (both + others.reindex(both.index).fillna(0)).reset_index()
    if found and (counts or found != {"female"}):
        notes.append(f"WARNING: the figures are for one sex alone, {min(found)}.")
    return added(cells.assign(sex=TOTAL), 1, notes)


def over_other_dimensions(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A part without a figure may be hidden, or may not exist, as a region since merged."""
    groups = cells.groupby(CELL, sort=False)["value"]
    if short := ((groups.count() > 0) & (groups.count() < groups.size())).sum():
        notes.append(f"WARNING: {short:,} sums have a part without a figure, taken as zero.")
    return groups.sum(min_count=1).reset_index()


def added(cells: pd.DataFrame, pieces: int, notes: list[str]) -> pd.DataFrame:
    """Each cell's sum, which is unobserved unless all its pieces are there."""
    groups = cells.groupby(CELL, sort=False)["value"]
    if short := groups.count().between(1, pieces - 1).sum():
        notes.append(f"Left {short:,} cells unobserved, as a figure that they need is missing.")
    return groups.sum(min_count=pieces).reset_index()
