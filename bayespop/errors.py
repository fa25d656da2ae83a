"""The error and the warning that users meet."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data, a model file or an argument cannot be used. The message names the cause."""


class ConvergenceWarning(UserWarning):
    """A fit missed the convergence thresholds of its model file."""


class DataWarning(UserWarning):
    """The data can be fitted, but something in them is doubtful."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, and lists them all."""
    known = list(known)
    nearest = get_close_matches(word, known, n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Choose from: {', '.join(known)}."
