"""The tidy tables of a data folder: their layouts, and the checks on each one alone."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.demography.grid import SEXES
from bayespop.errors import InputError
from bayespop.inputs.text import read_text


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
}

_KEY_RANGES = {"year": (1000, 2999), "age": (0, 130)}
_UNOBSERVED = ["", ".", "..", ":", "na", "nan"]


def read_table(path: Path, kind: str) -> pd.DataFrame:
    """The checked table in a CSV file."""
    frame = read_rows(path, lambda header: _columns(header, kind, str(path)))
    return check_table(frame, kind, str(path), unit="line")


def read_rows(path: Path, check_header: Callable[[list[str]], object]) -> pd.DataFrame:
    """The text of a CSV file's cells, by line number and normalised column name."""
    text = read_text(path)
    first_line = text.lstrip().partition("\n")[0]
    delimiter = max(",;\t", key=first_line.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = {}
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                rows[reader.line_num] = row
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: this is not CSV ({error}).") from None
    if not rows:
        raise InputError(f"{path} is empty.")
    header = normalised(rows.pop(min(rows)))
    check_header(header)
    for line, row in rows.items():
        if len(row) != len(header):
            raise InputError(
                f"{path}, line {line}: {len(row)} values stand under {len(header)} columns. "
                "Give every row one value a column, with a point for decimals."
            )
    frame = pd.DataFrame(list(rows.values()), columns=header, index=list(rows), dtype=str)
    if delimiter != ",":
        _refuse_grouped_thousands(frame, str(path))
    return frame


def check_table(frame: pd.DataFrame, kind: str, source: str, unit: str = "row") -> pd.DataFrame:
    """A sorted copy of `frame` with the layout's columns alone. Unobserved values are NaN.

    Errors name `source`, and a place in it as `unit` and the label in the frame's index.
    """
    if any(name is not None for name in frame.index.names) and unit == "row":
        frame = frame.reset_index(drop=all(name in frame.columns for name in frame.index.names))
    frame = frame.set_axis(normalised(list(frame.columns)), axis="columns")
    keys = list(LAYOUTS[kind].keys)
    columns = _columns(list(frame.columns), kind, source)
    if frame.empty:
        raise InputError(f"{source} has no rows.")

    table = pd.DataFrame(
        {name: parse_column(frame[name], name, f"{source}, {unit}") for name in columns},
    )
    repeated = table.duplicated(keys).to_numpy()
    if repeated.any():
        cell = table[keys].iloc[repeated.argmax()]
        first, second = frame.index[(table[keys] == cell).all(axis="columns").to_numpy()][:2]
        raise InputError(
            f"{source}, {unit}s {first} and {second}: duplicate rows for "
            f"{', '.join(f'{key} {cell[key]}' for key in keys)}. Keep one, or add them up."
        )
    return table.sort_values(keys, ignore_index=True)


def normalised(header: list[str]) -> list[str]:
    return [str(name).strip().lower() for name in header]


def _columns(found: list[str], kind: str, source: str) -> list[str]:
    """The columns to read, of those found."""
    layout = LAYOUTS[kind]
    wanted = [*layout.keys, *layout.values]
    if layout.has_rates:
        if "count" not in found and "rate" in found:
            wanted[-1] = "rate"
        if "exposure" in found:
            wanted.append("exposure")
    require_columns(found, wanted, source, layout.has_rates)
    return wanted


def require_columns(found: list[str], wanted: list[str], source: str, rates: bool = False) -> None:
    for name in wanted:
        if name not in found:
            alternative = " (or 'rate')" if name == "count" and rates else ""
            raise InputError(
                f"{source}: the column '{name}'{alternative} is missing. The first row must name "
                f"{', '.join(wanted)}; it names {', '.join(found)[:200]}."
            )
        if found.count(name) > 1:
            raise InputError(f"{source}: the column '{name}' appears twice. Remove one.")


def parse_column(column: pd.Series, name: str, where: str, signed: bool = False) -> np.ndarray:
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip().str.lower()

    def refuse(wrong: pd.Series, cause: str) -> None:
        if wrong.any():
            at = int(wrong.to_numpy().argmax())
            others = f" ({wrong.sum() - 1} more like it.)" if wrong.sum() > 1 else ""
            raise InputError(
                f"{where} {column.index[at]}: {name} {str(column.iloc[at])!r} {cause}.{others}"
            )

    if name == "sex":
        refuse(~text.isin(SEXES), "is neither 'female' nor 'male'")
        return text.to_numpy(dtype=object)

    if name == "age":
        text = text.str.removesuffix("+")
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    if name in _KEY_RANGES:
        low, high = _KEY_RANGES[name]
        refuse(
            ~numbers.between(low, high) | (numbers % 1 != 0),
            f"is not a whole number from {low} to {high}",
        )
        return numbers.to_numpy(dtype=np.int64)

    refuse(
        ~np.isfinite(numbers) & ~text.isin(_UNOBSERVED),
        "is not a number. Write it with a point for decimals and nothing between thousands",
    )
    refuse(
        (numbers < 0) & (not signed), "is negative. It must be zero or more, or empty if unknown"
    )
    # Python's parser, unlike that of pandas, gives back exactly the number that was written.
    return text.where(numbers.notna(), "nan").to_numpy(dtype=object).astype(float)


def _refuse_grouped_thousands(frame: pd.DataFrame, source: str) -> None:
    """Where semicolons part the columns, 1.234 usually means a thousand and more."""
    for position, name in enumerate(normalised(list(frame.columns))):
        values = frame.iloc[:, position].str.strip()
        pointed = values[values.str.contains(r"\d\.\d")]
        grouped = pointed.str.fullmatch(re.compile(r"[1-9]\d{0,2}\.\d{3}"))
        if len(pointed) and grouped.all():
            raise InputError(
                f"{source}, line {pointed.index[0]}: the point in {name} '{pointed.iloc[0]}' may "
                "mark decimals or thousands. Remove points between thousands, or, if they are "
                "decimals, separate the columns with commas."
            )
