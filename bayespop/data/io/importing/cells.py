"""Adding a table's figures up into cells of one year, sex and age."""

import pandas as pd

from bayespop.data.io.importing import conventions
from bayespop.data.io.importing.cube import Choices, Cube
from bayespop.data.io.reading.labels import TOTAL, UNKNOWN, Period
from bayespop.errors import InputError

CELL = ["reached", "year", "sex", "age"]


def by_year(
    cells: pd.DataFrame, cube: Cube, kind: str, choices: Choices, notes: list[str]
) -> pd.DataFrame:
    """With years as text. Populations are moved to 1 January, and quarters are added up."""
    periods: list[Period] = list(cells["year"].unique())
    parts = max((period.parts for period in periods), default=1)
    shift = 0
    if kind == "population":
        if parts == 12 and not (choices.date and len({p.part for p in periods}) == 1):
            raise InputError(
                f"{cube.source} is by month. Pick the same month of each year with --select, and "
                "say which day its figures are for with --date."
            )
        if parts == 4:
            notes.append("Took the first quarter of each year.")
            cells = cells[cells["year"].isin([period for period in periods if period.part == 1])]
        days = {period.day for period in periods} - {None}
        if len(days) > 1:
            raise InputError(
                f"{cube.source} has populations on several days of the year. Keep one."
            )
        day, reason = (days.pop(), "by its dates") if days else conventions.date_of(cube, choices)
        notes.append(f"The population is that of {str(day).replace('-', ' ').title()}, {reason}.")
        shift = int(day == "31-december")
        if day == "1-july":
            notes.append("Each 1 January is the mean of the years on either side.")
            halves = cells.assign(value=cells["value"] / 2)
            years = {period.year for period in periods}
            later = halves.assign(year=halves["year"].map(lambda p: Period(p.year + 1)))
            cells = pd.concat([halves, later])
            cells = cells[cells["year"].map(lambda p: {p.year, p.year - 1} <= years).astype(bool)]
        elif shift:
            notes.append("Each year is written as the next, for its 1 January.")
    elif parts > 1:
        seen = cells.dropna(subset="value")["year"].unique()
        whole = pd.Series([period.year for period in seen if period.parts == parts]).value_counts()
        notes.append(f"Summed the {parts} parts of each year, and left out years that lack some.")
        kept = [p for p in periods if p.parts == parts and whole.get(p.year) == parts]
        cells = cells[cells["year"].isin(kept)]
    if projected := conventions.first_projected_year(cube):
        last = projected - (kind != "population")
        if any(period.year > last for period in periods):
            notes.append(f"Left out the projections, after {last}.")
            cells = cells[cells["year"].map(lambda period: period.year <= last).astype(bool)]
    elif cube.form == conventions.WPP:
        notes.append("WARNING: any projected years of this file are read as observed.")
    text = {p: f"{p.year + shift}{'-' * p.before_change}" for p in cells["year"].unique()}
    pieces = 2 if kind == "population" and day == "1-july" else 1 if kind == "population" else parts
    return _added(cells.assign(year=cells["year"].map(text)), pieces, notes)


def by_sex(
    cells: pd.DataFrame, apart: bool, counts: bool, source: str, notes: list[str]
) -> pd.DataFrame:
    observed = cells[cells["value"].notna()]
    found = set(observed["sex"])
    if apart:
        if TOTAL in found:
            notes.append("Left out the total of both sexes.")
        if unknown := observed.loc[observed["sex"] == UNKNOWN, "value"].sum():
            notes.append(f"WARNING: left out figures of unknown sex, {unknown:,.0f} in all.")
        return cells[cells["sex"].isin(["female", "male"])]
    if TOTAL in found:
        return cells[cells["sex"] == TOTAL]
    if {"female", "male"} <= found:
        if not counts:
            raise InputError(f"{source} has rates for each sex. Pick one with --select sex=female.")
        notes.append("Summed the sexes.")
        known = cells["sex"] != UNKNOWN
        both = _added(cells[known].assign(sex=TOTAL), 2, notes).set_index(CELL)["value"]
        others = cells[~known].assign(sex=TOTAL).set_index(CELL)["value"]
        return (both + others.reindex(both.index).fillna(0)).reset_index()
    if found:
        notes.append(f"WARNING: the figures are for one sex alone, {min(found)}.")
    return _added(cells.assign(sex=TOTAL), 1, notes)


def over_other_dimensions(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A part without a figure may be hidden, or may not exist, as a region since merged."""
    groups = cells.groupby(CELL, sort=False)["value"]
    if short := ((groups.count() > 0) & (groups.count() < groups.size())).sum():
        notes.append(f"WARNING: {short:,} sums have a part without a figure, taken as zero.")
    return groups.sum(min_count=1).reset_index()


def _added(cells: pd.DataFrame, pieces: int, notes: list[str]) -> pd.DataFrame:
    """Each cell's sum, which is unobserved unless all its pieces are there."""
    groups = cells.groupby(CELL, sort=False)["value"]
    if short := groups.count().between(1, pieces - 1).sum():
        notes.append(f"Left {short:,} cells unobserved, as a figure that they need is missing.")
    return groups.sum(min_count=pieces).reset_index()
