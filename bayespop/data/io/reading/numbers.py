"""Numbers as offices and spreadsheets write them. A mark that could mean two things is refused."""

import re
from collections.abc import Sequence

import numpy as np

from bayespop.demography.grid import Array

_UNOBSERVED = re.compile(
    r"|\.{1,6}|\u2026|:(\s*[a-z@]{1,4})?|#?n/?a|nan|null|none|suppressed|not applicable|\[[cxz]\]",
    re.I,
)
NIL = ("-", "\u2013", "\u2014")
"""How offices write zero."""
_NUMBER = re.compile(
    r"([-+\u2212]?)([0-9]{1,3}(?:[\s'\u2019][0-9]{3})+(?:[.,][0-9]+)?|[0-9.,]*[0-9][.,]?)"
    r"([eE][-+]?[0-9]{1,3})?(?:\*|\s+[a-z]{1,3}|\s*\([a-z]{1,3}\))?"
)
"""Then Eurostat's flags, and the star of a provisional figure."""
_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
is_number, is_unobserved = _NUMBER.fullmatch, _UNOBSERVED.fullmatch


class BadNumber(ValueError):
    """Its arguments are the word's index and the cause."""


def parse_numbers(words: Sequence[str], decimal: str | None, usual: str | None, mend: str) -> Array:
    """NaN where unobserved. Raises `BadNumber`.

    Without `decimal`, the numbers themselves must show the decimal mark. Where they cannot, as in
    1.234, it is the `usual` one, if the file has one; `mend` says how else to settle it.
    """
    matches = [_NUMBER.fullmatch(word) for word in words]
    digits = [match[2] if match else "" for match in matches]
    decimal = decimal or _decimal_mark(digits, usual, mend)
    thousands, values = _OTHER[decimal], np.full(len(words), np.nan)
    for i, (word, match) in enumerate(zip(words, matches, strict=True)):
        if match is None:
            if not is_unobserved(word):
                raise BadNumber(i, "is not a number. Write a number, or nothing if it is unknown")
            continue
        whole, _, fraction = match[2].partition(decimal)
        if (thousands in whole and not _GROUPED[thousands].fullmatch(whole)) or not (
            fraction.isdigit() or not fraction
        ):
            raise BadNumber(i, f"is not a number with '{decimal}' for decimals, as the others have")
        whole = whole if whole.isdigit() else re.sub("[^0-9]", "", whole)
        sign = "-" if match[1] in ("-", "\u2212") else ""
        values[i] = float(f"{sign}0{whole}.{fraction}{match[3] or ''}")
        if not np.isfinite(values[i]):
            raise BadNumber(i, "is too large")
    return values


def _decimal_mark(digits: list[str], usual: str | None, mend: str) -> str:
    votes, doubtful = {".": 0, ",": 0}, []
    for i, text in enumerate(digits):
        if (place := max(text.rfind("."), text.rfind(","))) >= 0:
            mark = text[place]
            if not _GROUPED[mark].fullmatch(text):
                votes[mark] += 1
            elif text.count(mark) > 1:
                votes[_OTHER[mark]] += 1
            else:
                doubtful.append(i)
    if any(votes.values()) or not doubtful:
        return "," if votes[","] > votes["."] else "."
    mark = digits[doubtful[0]][-4]
    # Decimals are either always written in full, or cut after the last digit that is not zero.
    # So 1.230 beside 523 has none.
    if any(digits[i].endswith("0") for i in doubtful) and any(
        text.isdigit() and len(text) <= 3 and int(text) for text in digits
    ):
        return _OTHER[mark]
    if mark == usual:
        return mark
    raise BadNumber(doubtful[0], f"may have '{mark}' for decimals or between thousands. {mend}")
