"""The tidy tables of a data folder: their layouts, and the checks on each one alone."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.data.io.reading import labels
from bayespop.data.io.reading.columns import Columns, normalised, read_columns, require_columns
from bayespop.data.io.reading.labels import OLDEST
from bayespop.data.io.reading.tidy import composed
from bayespop.data.periods import first_and_last_years, period_label, require_apart
from bayespop.data.regular_files import regular_columns
from bayespop.data.unit_columns import UNITS, unit_column
from bayespop.demography.grid import OPEN_AGE, SEXES
from bayespop.errors import InputError


@dataclass(frozen=True)
class Layout:
    keys: tuple[str, ...]
    values: tuple[str, ...] = ("count",)
    has_rates: bool = False
    """Whether `rate` may stand for `count`, and `exposure` beside either."""
    needed: bool = False


LAYOUTS = {
    "population": Layout(("year", "sex", "age"), needed=True),
    "deaths": Layout(("year", "sex", "age"), has_rates=True, needed=True),
    "births": Layout(("year", "age"), has_rates=True, needed=True),
    "births_by_sex": Layout(("year", "sex")),
    "immigration": Layout(("year", "sex", "age")),
    "emigration": Layout(("year", "sex", "age")),
    "migration_totals": Layout(("year",), ("immigration", "emigration")),
    "vital_totals": Layout(("year",), ("births", "deaths")),
}

_LATER = "later_totals"
_LOWEST_OPEN_AGE = 60
_MOTHER_AGES = (15, 49)
"""Where an open group of mothers is taken to start or end."""


def read_table(
    path: Path, kind: str, decimal: str | None = None, closed: bool = False, figure: str = ""
) -> pd.DataFrame:
    """The checked table in a CSV file. The last two arguments are those of `check_table`."""

    def named(header: list[str]) -> list[str]:
        _columns(names := _renamed(header, figure or kind), kind, str(path), regional=True)
        return names

    def checked(columns: Columns) -> pd.DataFrame:
        mend = 'Say which in about.toml, with decimal = "." or decimal = ","'
        columns = replace(columns, decimal=decimal, mend=mend)
        return checked_columns(columns, kind, str(path), True, closed)

    # A row that is refused here may be a title, a note or a repeated header.
    with suppress(InputError):
        if columns := regular_columns(path, named):
            return checked(columns)
    return checked(read_columns(path, named))


def check_table(
    frame: pd.DataFrame,
    kind: str,
    source: str,
    regional: bool = False,
    closed: bool = False,
    figure: str = "",
) -> pd.DataFrame:
    """A sorted copy of `frame` with the layout's columns alone. Unobserved values are NaN.

    A table with age groups gets `last_age`, which is OLDEST in an open group below 100. A
    population whose territory changed gets `count_before`, the count on the old territory. One
    with periods gets `last_year`. If `regional`, a column of regions or groups stays. If
    `closed`, the top age is open only where its label says so. A column that is named `figure`,
    or else as the kind, holds the counts.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=all(name in frame.columns for name in frame.index.names))
    frame = frame.set_axis(_renamed(list(frame.columns), figure or kind), axis="columns")
    return checked_columns(Columns(frame, f"{source}, row"), kind, source, regional, closed)


def as_csv(table: pd.DataFrame) -> str:
    """Text that `read_table` reads back to the same numbers."""
    if "last_age" in table:
        ages = map(labels.age_label, table["age"], table["last_age"])
        table = table.assign(age=list(ages)).drop(columns="last_age")
    if "last_year" in table:
        years = map(period_label, table["year"], table["last_year"])
        table = table.assign(year=list(years)).drop(columns="last_year")
    return table.to_csv(index=False, lineterminator="\n")


def require_whole(table: pd.DataFrame, kind: str) -> None:
    """A table that is not divided needs all its layout's columns."""
    _columns(list(table), kind, f"{kind}.csv", False)


def _renamed(header: list[str], figure: str) -> list[str]:
    names = normalised(header)
    for other in ("value", "number", figure, figure.removesuffix("s")):
        if other in names and "count" not in names and "rate" not in names:
            names[names.index(other)] = "count"
    return names


def _keys(found: list[str], kind: str, regional: bool) -> list[str]:
    """Without the unit. A table by unit may lack `sex`, and its events may lack `age`."""
    optional = set()
    if regional and set(UNITS) & set(found):
        optional = {"population": {"sex"}, "births_by_sex": set()}.get(kind, {"sex", "age"})
    return [key for key in LAYOUTS[kind].keys if key in found or key not in optional]


def _columns(found: list[str], kind: str, source: str, regional: bool) -> list[str]:
    """The columns of values to read, of those found."""
    layout = LAYOUTS[kind]
    wanted = list(layout.values)
    if layout.has_rates:
        if "count" not in found and "rate" in found:
            wanted[-1] = "rate"
        if "exposure" in found:
            wanted.append("exposure")
    if kind == "vital_totals":
        wanted = [name for name in wanted if name in found] or wanted
    if kind == "population" and "count_before" in found:
        wanted.append("count_before")
    try:
        require_columns(found, [*_keys(found, kind, regional), *wanted], source, layout.has_rates)
    except InputError as error:
        swapped = kind == "deaths" and {"year", "age"} <= set(found) and "sex" not in found
        hint = "`bayespop import` reads other layouts."
        if swapped:
            hint = "Is it the file of births? If it is of one sex, name that in every row."
        raise InputError(f"{error} {hint}") from None
    return wanted


def checked_columns(
    columns: Columns, kind: str, source: str, regional: bool = False, closed: bool = False
) -> pd.DataFrame:
    found = list(columns.frame.columns)
    unit = unit_column(columns.frame, source) if regional else None
    if unit and found.count("sex") == 1 and _without_totals(columns.frame, ["sex"]).empty:
        found.remove("sex")
    keys, values = _keys(found, kind, bool(unit)), _columns(found, kind, source, bool(unit))
    whole, columns = columns, replace(columns, frame=_without_totals(columns.frame, keys))
    frame = columns.frame
    if frame.empty:
        raise InputError(f"{source} has no rows, or none but totals.")

    first, last = first_and_last_years(columns)
    table = pd.DataFrame({"year": first})
    if unit:
        table.insert(0, unit, region_names(columns, unit))
        keys.insert(0, unit)
    if kind == "population":
        columns.refuse("year", last > first, "is a period, but a population is counted on one day")
    elif (last > first).any():
        table["last_year"] = last
        require_apart(table, source)
    if "sex" in keys:
        table["sex"] = columns.sexes()
    if "age" in keys:
        table["age"], table["last_age"] = _ages(columns, kind)
    table = table.assign(**{name: columns.numbers(name) for name in values})
    before = columns.meanings("year", lambda word: labels.plain(word).endswith("-"), "").astype(
        bool
    )
    if kind != "population":
        columns.refuse("year", before, "marks a change of territory, which only a population has")

    repeated = table.assign(before=before).duplicated([*keys, "before"]).to_numpy()
    if repeated.any():
        cell = table[keys].iloc[repeated.argmax()]
        first, second = frame.index[(table[keys] == cell).all(axis="columns").to_numpy()][:2]
        swapped = " Is it the file of deaths?" * (kind == "births" and "sex" in frame)
        raise InputError(
            f"{columns.where}s {first} and {second}: duplicate rows for "
            f"{', '.join(f'{key} {cell[key]}' for key in keys)}. Keep one, or add them up.{swapped}"
        )
    if before.any():
        old = table[before].set_index(keys)["count"].rename("count_before")
        table = table[~before].drop(columns="count_before", errors="ignore").join(old, on=keys)
    table = table.sort_values(keys, ignore_index=True)
    table = _with_groups(table, kind, source, closed) if "age" in keys else table
    is_whole = "age" in keys and not (unit and table[unit].nunique() > 1)
    if LAYOUTS[kind].has_rates and "count" in values and is_whole:
        table.attrs = _later_totals(whole, last.max())
    return table


def with_later_totals(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """With the totals that births and deaths hold for later years moved to `vital_totals`."""
    later = pd.DataFrame({kind: table.attrs.pop(_LATER, {}) for kind, table in tables.items()})
    if later.empty:
        return dict(tables)
    later = later.dropna(axis="columns", how="all").astype(float).rename_axis("year")
    if "vital_totals" in tables:
        later = tables["vital_totals"].set_index("year").combine_first(later)
    return {**tables, "vital_totals": check_table(later, "vital_totals", "The totals")}


def _later_totals(totals: Columns, last_year: int) -> dict:
    """Of all ages, from rows of totals: that of both sexes, or else the sum of the two."""
    frame = totals.frame
    frame = frame[frame["age"].astype(str).map(labels.is_total).astype(bool)]
    totals = replace(totals, frame=frame[pd.to_numeric(frame["year"], errors="coerce") > last_year])
    if totals.frame.empty:
        return {}
    sexes = totals.frame.get("sex", pd.Series("total", totals.frame.index)).astype(str)
    keys = [totals.years(), sexes.map(labels.sex).to_numpy()]
    wide = pd.Series(totals.numbers("count")).groupby(keys).first().unstack()
    wide = wide.reindex(columns=[labels.TOTAL, *SEXES])
    found = wide[labels.TOTAL].fillna(wide[list(SEXES)].sum(axis=1, skipna=False))
    return {_LATER: found.dropna().to_dict()}


def region_names(columns: Columns, name: str) -> np.ndarray:
    return columns.meanings(name, lambda word: composed(word) or None, "is empty")


def _without_totals(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    def total(key: str, word: object) -> bool:
        return labels.sex(str(word)) == labels.TOTAL if key == "sex" else labels.is_total(str(word))

    for key in keys:
        frame = frame[~frame[key].isin([word for word in frame[key].unique() if total(key, word)])]
    return frame


def _ages(columns: Columns, kind: str) -> tuple[np.ndarray, np.ndarray]:
    def parse(word: str) -> tuple[int, int] | None:
        found = labels.age(word)
        return found if isinstance(found, tuple) and found[0] != labels.REST else None

    cause = (
        f"is not an age or a group within 0 to {OLDEST}, such as 7, 5-9 or 90+. A spreadsheet may "
        "have made it a date; `bayespop import` spreads unknown ages"
    )
    first, last = np.array(columns.meanings("age", parse, cause).tolist()).T
    if "last_age" in columns.frame:
        last = columns.numbers("last_age")
        wrong = ~((first <= last) & (last <= OLDEST) & (last % 1 == 0))
        columns.refuse("last_age", wrong, f"is not a whole number from the age to {OLDEST}")
        last = last.astype(np.int64)
    if kind == "births":
        first = np.where(first == 0, np.minimum(last, _MOTHER_AGES[0]), first)
        last = np.where(last == OLDEST, np.maximum(first, _MOTHER_AGES[1]), last)
    return first, last


def _with_groups(table: pd.DataFrame, kind: str, source: str, closed: bool) -> pd.DataFrame:
    """Completes `last_age`, or drops it where every row is a single age."""
    ages = np.unique(table["age"])
    steps = np.diff(ages[ages >= 5])
    single = (table["last_age"] == table["age"])[table["age"] < ages[-1]].all()
    if len(steps) > 3 and single and set(steps) in ({5}, {10}):
        # Groups that are named by their first ages alone.
        ends = np.append(ages[1:] - 1, min(ages[-1] + steps[0] - 1, OLDEST))
        table["last_age"] = ends[np.searchsorted(ages, table["age"])]
    if kind != "births":
        if kind in ("population", "deaths") and ages[-1] >= _LOWEST_OPEN_AGE and not closed:
            table.loc[table["age"] == ages[-1], "last_age"] = OLDEST
        table["last_age"] = table["last_age"].where(table["age"] < OPEN_AGE, table["age"])

    others = [key for key in (*UNITS, "year", "sex") if key in table]
    overlap = table["age"] <= table.groupby(others)["last_age"].shift()
    if overlap.any():
        at = int(overlap.to_numpy().argmax())
        pair = (labels.age_label(*table.loc[i, ["age", "last_age"]]) for i in (at - 1, at))
        raise InputError(
            f"{source}: the ages {' and '.join(pair)} overlap in {table['year'][at]}. Keep one, or "
            "let `bayespop import` choose the finest."
        )
    return table.drop(columns="last_age") if (table["last_age"] == table["age"]).all() else table
