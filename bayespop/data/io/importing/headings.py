"""The dimensions that the rows of a header hold."""

import re
from collections.abc import Collection

import numpy as np

from bayespop.data.io.importing.choices import OMIT
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.words import plain, shared_words

_YEAR = re.compile(
    r"(?<!\d)(?<!AGE|age)[12]\d{3}(?:[QKMH]\d\d?|[-\u2013/](?:[12]\d)?\d\d(?![-/+]))?(?!\d)"
)
"""A span such as 2020-21 stays whole, so that it is not taken for a year and an age."""
_LETTER_AND_AGE = re.compile(r"(?i)([mfwkt])[ _.]?(\d.*)")
_BETWEEN_PARTS = re.compile(r"\s*(?:;|\||!!)\s*")

type Dimensions = list[tuple[str, list[str]]]


def header_dimensions(
    heads: list[list[str]], names: list[str], taken: Collection[str | None], stated: bool
) -> Dimensions:
    """`heads` has the headings over the columns of values, and `names` what each row is called.

    A row that is `stated` to be the year, sex or age is that, whatever it looks like.
    """
    found: Dimensions = []
    spans = np.zeros(len(heads[0]), bool)
    for head, name in zip(heads, names, strict=True):
        cells = np.array(head, object)
        # A blank repeats the heading before it, but not past the start of a wider one above.
        narrower = (cells != "").sum() > spans.sum()
        cells = carried(cells, (cells != "") | (spans & narrower))
        starts = cells != np.roll(cells, 1)
        spans |= starts & ~starts.all()
        if stated and name in ("year", "sex", "age"):
            found.append((name, [year_in_label(x) or x if name == "year" else x for x in cells]))
        elif not (stated and name == OMIT):
            for row in _parted(cells.tolist()):
                found += in_labels(row, name, [*taken, *names * stated])
    return _with_one_year(found)


def _with_one_year(found: Dimensions) -> Dimensions:
    """Some columns may have their year in one row of the header, and the rest in another."""
    rows = [cells for name, cells in found if name == "year"]
    years = [set(column) - {labels.TOTAL} for column in zip(*rows, strict=True)]
    if len(rows) < 2 or max(map(len, years)) > 1:
        return found
    others = [dimension for dimension in found if dimension[0] != "year"]
    return [("year", [min(one, default=labels.TOTAL) for one in years]), *others]


def in_labels(cells: list[str], name: str, taken: Collection[str | None]) -> Dimensions:
    """A label may hold several dimensions, as "Persons 2021" and "PopMale" do."""
    rest, found = cells, []
    if "year" not in taken:
        years = [year_in_label(cell) for cell in rest]
        if any(years):
            found.append(("year", [year or labels.TOTAL for year in years]))
            rest = [x.replace(y, " ") if y else x for x, y in zip(rest, years, strict=True)]
    lettered = [match for cell in rest if (match := _LETTER_AND_AGE.fullmatch(cell.strip(" _")))]
    sexes = [str(labels.sex(match[1])) for match in lettered]
    if "sex" not in taken and len(lettered) == len(rest) and {"female", "male"} <= set(sexes):
        found.append(("sex", sexes))
        rest = [match[2] for match in lettered]
    elif "sex" not in taken and (initials := labels.sexes_by_letter(set(rest))):
        return [*found, ("sex", [initials.get(cell, cell) for cell in rest])]
    elif "sex" not in taken and any(
        labels.sexes_named(cell) or labels.sex(cell) in ("female", "male") for cell in rest
    ):
        sexes, rest = map(list, zip(*map(_sex_in, rest), strict=True))
        found.append(("sex", sexes))
    rest = [cell.strip(" _,-") if found else cell for cell in rest]
    shared, own = shared_words(rest)
    if "age" not in taken and labels.mentions_age(shared) and all(map(labels.age, own)):
        return [*found, ("age", own), (name or "contents", [shared] * len(own))]
    ages = [labels.age(cell) if cell else labels.TOTAL for cell in rest]
    spans = sum(isinstance(age, tuple) for age in ages)
    if "age" not in taken and spans and (all(ages) or spans > max(len(ages) / 2, 2)):
        found.append(("age", rest))
    elif any(rest):
        found.append((name or "contents", rest))
    return found


def carried(values: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Each value that is not its `own` is the last that was."""
    return values[np.maximum.accumulate(np.where(own, np.arange(len(values)), 0))]


def year_in_label(cell: str) -> str:
    if labels.period(cell):
        return cell
    years = _YEAR.findall(cell)
    return years[0] if len(years) == 1 and not re.search(r"per 1|1000", cell) else ""


def _parted(cells: list[str]) -> list[list[str]]:
    """Headings such as "Population ; Male ; 5" as a row for each part."""
    parts = [list(filter(None, _BETWEEN_PARTS.split(cell))) for cell in cells]
    regular = len({len(part) for part in parts}) == 1 and len(parts[0]) > 1
    return [list(row) for row in zip(*parts, strict=True)] if regular else [cells]


def _sex_in(cell: str) -> tuple[str, str]:
    """The sex, and the rest of the heading."""
    if len(cell.strip(" _")) == 1 and (letter := labels.sex(cell.strip(" _"))):
        return letter, ""
    if labels.sex(cell) == labels.UNKNOWN:
        return labels.UNKNOWN, ""
    named = labels.sexes_named(cell)
    words = re.split(r"[\s_,]+|(?<=[a-z])(?=[A-Z])", cell)
    words = [word for word in words if not labels.is_sex_word(plain(word))]
    rest = " ".join(words[1:] if len(words) > 1 and labels.is_everyone(words[0]) else words)
    whole = labels.is_total(cell) and not re.search(r"\d", rest)
    return named[0] if len(named) == 1 else labels.TOTAL, "" if whole else rest
