"""Figures with no more digits than their interval supports."""

import math
from collections.abc import Sequence


def decimals_for(width: float, most: int = 0) -> int:
    """Those that give an 80% interval's width two digits. Negative ones are tens, hundreds..."""
    return min(1 - math.floor(math.log10(width)), most) if 0 < width < math.inf else most


def rounded(value: float, decimals: int) -> str:
    return "-" if math.isnan(value) else f"{round(value, decimals):z,.{max(decimals, 0)}f}"


def count(people: float, width: float = 0) -> str:
    """For a sentence: to three digits, or to the fewer that an interval's `width` supports."""
    decimals = min(decimals_for(width), 2 - math.floor(math.log10(max(abs(people), 100))))
    if abs(people := round(people, decimals)) < 1e6:
        return rounded(people, decimals)
    digits, word = (9, "billion") if abs(people) >= 1e9 else (6, "million")
    return f"{people / 10**digits:,.{max(min(decimals + digits, 2), 0)}f} {word}"


def interval(values: Sequence[float], most: int, between: str = " to ") -> tuple[str, str]:
    """From a median and its 80% bounds: the median, and the bounds unless they read the same."""
    decimals = decimals_for(values[2] - values[1], most)
    median, low, high = (rounded(value, decimals) for value in values[:3])
    between = " to " if low.startswith("-") else between
    return median, "" if low == high else f"{low}{between}{high}"


def chance(probability: float) -> str:
    """Draws cannot show that anything is impossible, or certain."""
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def per_cent(change: float) -> str:
    return "-" if math.isnan(change) else f"{change:+z,.{int(abs(change) < 9.95)}f}%"
