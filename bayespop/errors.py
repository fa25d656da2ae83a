"""The error and the warnings that users meet."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Data, a model file or an argument cannot be used. The message names the cause."""


class LaterError(Exception):
    """A run failed after sampling. The message says where its fits are kept."""


class ConvergenceWarning(UserWarning):
    """A fit missed the convergence thresholds of its model file."""


class CompilingWarning(UserWarning):
    """A model must be compiled in the slow way. The message says why."""


class DataWarning(UserWarning):
    """The data can be fitted, but something in them is doubtful."""


class FewDrawsWarning(UserWarning):
    """Too few draws meet a query's conditions for its intervals to be more than rough."""


def cause_of(error: Exception) -> str:
    """A sentence for the user."""
    if isinstance(error, InputError | LaterError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Ask for fewer draws or years."
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) + (f" ({error.filename})." if error.filename else ".")
    return f"{type(error).__name__}: {error}"


@contextmanager
def refusing(
    errors: tuple[type[Exception], ...], what: str, mend: str, kind: type[InputError] = InputError
) -> Iterator[None]:
    """Turn a library's `errors` into "`what` (its cause). `mend`"."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise kind(f"{what} ({getattr(error, 'strerror', None) or error}). {mend}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, and lists them all."""
    known = list(known)
    nearest = get_close_matches(word, known, n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Choose from: {', '.join(known)}."
