"""What a check says."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Finding:
    """Something in the data that is all but impossible, or doubtful.

    Attributes
    ----------
    fatal : bool
        Whether it stops a fit.
    text : str
        Where it is, what was expected and the likely cause, in whole sentences.
    kind : str
        The table by which it can be confirmed as real. Empty where it cannot.
    year : int or None
        None where it concerns all years.
    regions : int
        In how many regions it was found. Zero for the whole population.
    """

    fatal: bool
    text: str
    kind: str = ""
    year: int | None = None
    regions: int = 0


def figure(value: float, digits: int = 9) -> str:
    """With marks between thousands, and no more digits than mean something."""
    value = float(f"{value:.{digits}g}")
    return (
        f"{value:,.0f}" if value >= 100 else np.format_float_positional(value, 3, False, False, "-")
    )


def scale_slip(observed: float, expected: float) -> str:
    """The slip that a ratio points to, if any."""
    if not observed:
        return "An unknown figure may have been written as 0: leave it empty."
    power = np.log10(observed / max(expected, 1e-12))
    if round(power) and abs(power - round(power)) < 0.15:
        many = "too many" if power > 0 else "too few"
        cause = f"a digit {many}, a misplaced decimal mark or another unit"
        return f"That is about a factor of {10.0 ** round(power):g}: it may have {cause}."
    return ""
