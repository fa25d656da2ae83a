"""Figures with no more digits than their interval supports."""

import math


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
