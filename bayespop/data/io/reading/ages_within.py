"""Ages inside longer labels, such as "Fertility rate, 15 to 19 years" and "AGE1014_FEM"."""

import re
from collections.abc import Sequence
from itertools import combinations

from bayespop.data.io.reading import labels
from bayespop.data.io.reading.words import spaced

_MOST_WORDS, _FEWEST_AGES, _LEAST_REACH = 30, 3, 25


def ages_within(found: Sequence[str], name: str) -> dict[str, tuple[str, str]]:
    """For each label that holds an age, that age and its other words. `name` is the dimension's.

    Empty unless the numbers look like ages together: they reach over a generation, and some are
    groups or are called ages.
    """
    texts = {
        x: re.sub(r"(?<=\d)_(?=\d)|(?<=\d\d)[ .](?=\d\d\b)", "-", spaced(x)).replace("_", " ")
        for x in found
    }
    runs = {run for text in texts.values() for run in re.findall(r"\d+", text) if _as_range(run)}
    packed = sum(x[0] == "0" or labels.OLDEST < int(x) < 1900 for x in runs) > 1
    parts = {x: one for x, text in texts.items() if (one := _age_in(text, packed))}
    spans = {span for span, _ in parts.values()}
    named = any(map(labels.mentions_age, [name, *parts])) or sum(a < b for a, b in spans) > 1
    if len(spans) < _FEWEST_AGES or max(spans)[0] - min(spans)[0] < _LEAST_REACH or not named:
        return {}
    return {x: (labels.age_label(*span), rest) for x, (span, rest) in parts.items()}


def _as_range(digits: str) -> tuple[int, int] | None:
    """Of two ages with nothing between them: 59 is 5-9, and 1014 is 10-14."""
    if not 2 <= len(digits) <= 4:
        return None
    first, last = int(digits[: len(digits) // 2]), int(digits[len(digits) // 2 :])
    return (first, last) if first < last else None


def _age_in(text: str, packed: bool) -> tuple[tuple[int, int], str] | None:
    """The longest run of words that is an age, and that leaves no other small number beside it."""
    parts = re.findall(r"per \d[\d,. ]*|\d+(?:[.,]\d+)*|[a-z]+|\S", text)[:_MOST_WORDS]
    for start, stop in sorted(combinations(range(len(parts) + 1), 2), key=lambda x: x[0] - x[1]):
        own, rest = parts[start:stop], parts[:start] + parts[stop:]
        if (
            own[0] == "-"
            or own[-1] in "-<>"
            or any(re.fullmatch(r"\d{1,3}", word) for word in rest)
        ):
            continue
        span, numbers = labels.age(" ".join(own)), [word for word in own if word.isdecimal()]
        if packed and len(numbers) == 1 and set(own) - set(numbers) <= {"age", "ages"}:
            span = _as_range(numbers[0]) or span
        if numbers and isinstance(span, tuple):
            return span, " ".join(rest).strip(" ,.-")
    return None
