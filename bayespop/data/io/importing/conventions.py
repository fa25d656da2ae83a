"""What a table leaves unsaid, or says in its notes: its date, its kind of age, and its units."""

import re

from bayespop.data.io.importing import measures
from bayespop.data.io.importing.cube import Choices, Cube
from bayespop.data.io.importing.formats import WPP
from bayespop.data.io.reading import labels

_DAYS = {
    "31-december": r"31(st)?\.? ?de[cs]|31\.12|december 31|end of (the )?year|year.end|rets slut",
    "1-january": r"\b1(st)?\.? ?jan|\b1\.1\.|january 1|population1jan",
    "1-july": r"\b1(st)?\.? ?jul|july 1|mid.?year",
}
_SWEDISH = (
    r"folkmngd|\bscb\b|statistics sweden|\b00 (sweden|riket)|^[a-z ]+, number by|"
    r"\b(be\d{4}\w+|0000\w+|tab\d+)_\d{8}-\d{6}"
)
_REACHED = (
    r"\bardy\b|age reached|age (at|by) (the )?(end of (the )?year|year.end|31)|"
    r"uppndd lder vid rets slut|alder ved (utgangen av|rets slutt)|"
    r"age attained (at|by) the end"
)
_COMPLETED = r"\bacy\b|completed|age at (the time of )?(death|event|birth)|fyllda r|hndelsen"


def description(cube: Cube) -> str:
    """The title, and the labels that all values share."""
    found = (cube.labels(dim) for dim in cube.dims)
    return " ".join([cube.title, *(one[0] for one in found if len(one) == 1)])


def file_name(cube: Cube) -> str:
    return re.split(r"[/\\]", cube.source)[-1]


def date_of(cube: Cube, choices: Choices) -> tuple[str, str]:
    """The day on which a population was counted, and why that is believed."""
    if choices.date:
        return choices.date, "as you said"
    if "MidPeriod" in cube.dims:
        middle = any(label.endswith(".5") for label in cube.labels("MidPeriod"))
        if "1january" not in file_name(cube).lower():
            return "1-july" if middle else "1-january", "by MidPeriod"
    said = labels.plain(f"{description(cube)} {file_name(cube)}")
    for text in (said, labels.plain(cube.notes)):
        days = [day for day, pattern in _DAYS.items() if re.search(pattern, text)]
        if len(days) == 1:
            return days[0], "as the file says"
    if _is_swedish(cube):
        return "31-december", "as Statistics Sweden counts; --date changes that"
    return "1-january", "as the file does not say; --date changes that"


def age_is_reached(cube: Cube, choices: Choices) -> bool | None:
    """None where nothing says."""
    if choices.age_basis:
        return choices.age_basis == "reached"
    text = labels.plain(f"{description(cube)} {' '.join(cube.dims)} {cube.notes}")
    if re.search(_COMPLETED, text):
        return False
    # Statistics Sweden gives the age at the year's end unless it says otherwise.
    return True if re.search(_REACHED, text) or _is_swedish(cube) else None


def _is_swedish(cube: Cube) -> bool:
    return bool(
        re.search(_SWEDISH, labels.plain(f"{description(cube)} {file_name(cube)} {cube.notes}"))
    )


def scale_of(cube: Cube, choices: Choices, rate: bool) -> float:
    if choices.scale:
        return choices.scale
    if cube.form == WPP:
        return 0.001 if rate else 1000.0
    return measures.scale(description(cube), rate)


def first_projected_year(cube: Cube) -> int | None:
    """World Population Prospects runs on from estimates into projections."""
    revision = re.search(r"WPP(\d{4})", cube.source) if cube.form == WPP else None
    return int(revision[1]) if revision else None
