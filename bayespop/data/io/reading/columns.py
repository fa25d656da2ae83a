"""A table with one header row, and the checks on each of its columns."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.data.io.reading import delimited, labels
from bayespop.data.io.reading.grid import MOST_HEADER_LINES, Grid
from bayespop.data.io.reading.numbers import BadNumber, is_number, parse_numbers
from bayespop.data.io.reading.text import read_text
from bayespop.errors import InputError


@dataclass(frozen=True)
class Columns:
    """Errors name `where`, such as "deaths.csv, line", and then the row's label in `frame`."""

    frame: pd.DataFrame
    where: str
    usual_decimal: str | None = "."
    decimal: str | None = None
    mend: str = "Remove the marks between thousands, or add a fourth decimal"

    @property
    def source(self) -> str:
        return self.where.rpartition(",")[0]

    def refuse(self, name: str, wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            at = int(wrong.argmax())
            others = f" ({wrong.sum() - 1} more like it.)" if wrong.sum() > 1 else ""
            value = str(self.frame[name].iloc[at])[:60]
            raise InputError(
                f"{self.where} {self.frame.index[at]}: {name} {value!r} {cause}.{others}"
            )

    def meanings(self, name: str, parse: Callable[[str], object], cause: str) -> np.ndarray:
        """What `parse` makes of each cell, which must not be None."""
        codes, words = self._distinct(name)
        parsed = np.fromiter(map(parse, words), object, len(words))
        self.refuse(name, np.array([one is None for one in parsed], bool)[codes], cause)
        return parsed[codes]

    def sexes(self) -> np.ndarray:
        def parse(word: str) -> str | None:
            return found if (found := labels.sex(word)) in ("female", "male") else None

        return self.meanings("sex", parse, "is neither female nor male")

    def years(self) -> np.ndarray:
        def parse(word: str) -> int | None:
            found = labels.period(word)
            usual = found and found.parts == 1 and found.day in (None, "1-january")
            return found.year if found and usual and not found.until else None

        cause = "is not a year from 1000 to 2999. `bayespop import` reads other dates"
        return self.meanings("year", parse, cause).astype(np.int64)

    def numbers(self, name: str, signed: bool = False) -> np.ndarray:
        """NaN where unobserved."""
        column = self.frame[name]
        if column.dtype.kind in "fiu":
            values = column.to_numpy(float, na_value=np.nan)
            self.refuse(name, np.isinf(values), "is not a number")
        else:
            codes, words = self._distinct(name)
            try:
                values = parse_numbers(words, self.decimal, self.usual_decimal, self.mend)[codes]
            except BadNumber as bad:
                self.refuse(name, codes == bad.args[0], bad.args[1])
        cause = "is negative. It must be zero or more, or empty if unknown"
        self.refuse(name, (values < 0) & (not signed), cause)
        return values

    def _distinct(self, name: str) -> tuple[np.ndarray, list[str]]:
        codes, words = pd.factorize(self.frame[name], use_na_sentinel=False)
        return codes, ["" if pd.isna(word) else str(word).strip() for word in words]


def read_columns(path: Path, named: Callable[[list[str]], list[str]]) -> Columns:
    """The text of the cells, by line number, without titles above and notes below.

    The header is the first row that `named` does not refuse.
    """
    delimiter, rows = delimited.split(read_text(path), str(path))
    grid = Grid.of(rows, str(path))
    # How many cells each row has, up to its last that is filled.
    reach = ((grid.codes > 0) * (grid.places + 1).astype(np.int32)).max(axis=1)
    filled = np.flatnonzero(reach)
    errors = {}
    for start in filled[:MOST_HEADER_LINES]:
        try:
            header = named(grid.row(start))
            break
        except InputError as error:
            errors[start] = error
    else:
        raise errors[max(errors, key=reach.__getitem__)]
    body = filled[(filled > start) & (grid.codes != grid.codes[start]).any(axis=1)[filled]]
    while len(body) and reach[body[-1]] == 1 and not is_number(grid.row(body[-1])[0]):
        body = body[:-1]
    width = reach[start]
    for at in body[(grid.lengths[body] < width) | (reach[body] > width)][:1]:
        raise InputError(
            f"{path}, line {grid.lines[at]}: {grid.lengths[at]} values stand under {width} "
            "columns. Give every row one value a column, and put quotes around any that has "
            f"{delimiter!r} in it."
        )
    used = np.searchsorted(grid.places, width)
    cells = grid.words[grid.codes[body, :used]]
    frame = pd.DataFrame(cells, grid.lines[body], header[:used], dtype=object)
    return Columns(frame, f"{path}, line", delimited.USUAL_DECIMALS.get(delimiter))


def normalised(header: list[str]) -> list[str]:
    """Lower case, with other names of the year, sex and age replaced where these are absent."""
    names = [" ".join(str(name).lower().split()) for name in header]
    for i, name in enumerate(header):
        if (role := labels.role_of_name(str(name))) and role not in names:
            names[i] = role
    return names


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
