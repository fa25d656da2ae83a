"""The user's word that figures which look like slips are real: `confirmed` in about.toml."""

import re
from collections.abc import Iterable

from bayespop.data.tables import LAYOUTS
from bayespop.errors import InputError, suggest

_ENTRY = re.compile(r"([a-z_]+)(?:\.csv)?(?:\s+([0-9]{4})(?:\s*[-\N{EN DASH}]\s*([0-9]{4}))?)?")
_EXAMPLE = 'as in confirmed = ["deaths 1994", "population 2021-2022"]'


def checked_entries(entries: object, where: str = "") -> tuple[str, ...]:
    """Each entry once. An entry is a table's name, with a year, a span of years or neither."""
    entries = [entries] if isinstance(entries, str) else entries
    if not isinstance(entries, list | tuple) or not all(isinstance(one, str) for one in entries):
        raise InputError(f"{where}confirmed must be a list of tables and years, {_EXAMPLE}.")
    for entry in entries:
        _parsed(entry, where)
    return tuple(dict.fromkeys(entries))


def is_confirmed(entries: Iterable[str], kind: str, year: int | None) -> bool:
    """What concerns all years, with `year` None, is confirmed only by a table's name alone."""
    return any(
        name == kind and (years is None or year in years) for name, years in map(_parsed, entries)
    )


def _parsed(entry: str, where: str = "") -> tuple[str, range | None]:
    match = _ENTRY.fullmatch(entry.strip().lower())
    if not match or (match[3] and match[3] < match[2]):
        raise InputError(f"{where}'{entry}' is not a table and its years. Write {_EXAMPLE}.")
    if match[1] not in LAYOUTS:
        raise InputError(
            f"{where}confirmed names '{match[1]}', which is not a table. "
            f"{suggest(match[1], LAYOUTS)}"
        )
    return match[1], range(int(match[2]), int(match[3] or match[2]) + 1) if match[2] else None
