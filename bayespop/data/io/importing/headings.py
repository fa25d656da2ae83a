"""The dimensions that one header row, or one stub column, holds."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayespop.data.io.importing.grid import Grid
from bayespop.data.io.reading import labels

_YEAR = re.compile(r"(?<![0-9])[12][0-9]{3}(?:[QKM][0-9]{1,2})?(?![0-9])")


def header_dimensions(
    cells: list[str], name: str, taken: Collection[str | None]
) -> list[tuple[str, list[str]]]:
    """A heading may hold several, as "Persons 2021" and "PopMale" do. A blank repeats the last."""
    rest = pd.Series(cells, dtype=object).replace("", np.nan).ffill().fillna("").tolist()
    found = []
    if "year" not in taken:
        years = [_year_in(cell) for cell in rest]
        if any(years):
            found.append(("year", [year or labels.TOTAL for year in years]))
            rest = [cell.replace(year, " ") for cell, year in zip(rest, years, strict=True)]
    if "sex" not in taken and any(
        labels.sexes_named(cell) or labels.sex(cell) in ("female", "male") for cell in rest
    ):
        sexes, rest = map(list, zip(*map(_sex_in, rest), strict=True))
        found.append(("sex", sexes))
    rest = [cell.strip(" _,-") if found else cell for cell in rest]
    ages = [labels.age(cell) for cell in rest]
    if "age" not in taken and all(ages) and any(isinstance(age, tuple) for age in ages):
        found.append(("age", rest))
    elif any(rest):
        found.append((name or "contents", rest))
    return found


def _year_in(cell: str) -> str:
    if labels.period(cell):
        return cell
    years = _YEAR.findall(cell)
    return years[0] if len(years) == 1 and not re.search(r"per 1|1000", cell) else ""


def _sex_in(cell: str) -> tuple[str, str]:
    """The sex, and the rest of the heading."""
    if len(cell.strip(" _")) == 1 and (letter := labels.sex(cell.strip(" _"))):
        return letter, ""
    named = labels.sexes_named(cell)
    words = re.split(r"[\s_,]+|(?<=[a-z])(?=[A-Z])", cell)
    rest = " ".join(word for word in words if not labels.is_sex_word(labels.plain(word)))
    return named[0] if len(named) == 1 else labels.TOTAL, "" if labels.is_total(cell) else rest


def stub_dimensions(
    name: str, grid: Grid, stubs: np.ndarray, place: int
) -> list[tuple[str, pd.Categorical]]:
    """The column `place` of `stubs`. A label left blank is the one above it."""
    codes = stubs[:, place]
    if not codes.all():
        # Under a new outer label, an inner one does not carry on: that row is a heading or a total.
        outer = stubs[:, :place]
        fresh = ((outer != np.roll(outer, 1, axis=0)) & (outer > 0)).any(axis=1)
        codes = _carried(codes, (codes > 0) | fresh)
    used, index = np.unique(codes, return_inverse=True)
    words = grid.words[used]
    roles = np.array([_role(word) for word in words] if len(words) < 1000 else [""])
    present = set(roles.tolist()) - {labels.TOTAL}
    if len(present) < 2 or "" in present:
        return [(name, pd.Categorical.from_codes(index, words))]
    return _nested(words[index], roles[index])


def _role(word: str) -> str:
    if word and not labels.sexes_named(word) and labels.is_total(word):
        return "sex" if "both" in labels.tokens(word) else labels.TOTAL
    tests = {"year": labels.period, "age": labels.age, "sex": labels.sex}
    return next((role for role, test in tests.items() if test(word)), "")


def _nested(words: np.ndarray, roles: np.ndarray) -> list[tuple[str, pd.Categorical]]:
    """Levels that share one column, as a sex followed by its ages. The rarest is the outermost."""
    order = pd.Series(roles[roles != labels.TOTAL]).value_counts().index[::-1].tolist()
    level = np.array([order.index(role) if role in order else len(order) - 1 for role in roles])
    first_inner = words[roles == order[-1]][0]
    for at in np.flatnonzero(roles[:-1] == labels.TOTAL):
        # "Total" heads a block of its own, unless it opens the block of the heading above it.
        opens = words[at + 1] == first_inner or roles[at + 1] == labels.TOTAL
        if opens and (at == 0 or level[at - 1] != len(order) - 2):
            level[at] = len(order) - 2
    return [
        (role, pd.Categorical(_carried(np.where(level == i, words, labels.TOTAL), level <= i)))
        for i, role in enumerate(order)
    ]


def _carried(values: np.ndarray, own: np.ndarray) -> np.ndarray:
    return values[np.maximum.accumulate(np.where(own, np.arange(len(values)), 0))]
