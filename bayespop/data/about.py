"""The keys of a data folder's about.toml."""

from pathlib import Path

from bayespop.data.confirmed import checked_entries
from bayespop.data.io.reading.text import read_toml
from bayespop.data.observations import EVENTS_OF
from bayespop.errors import InputError, suggest

ABOUT_FILE = "about.toml"
IMPORT_TABLE = "import"
"""The table of about.toml that holds the recipe of an import. `load` does not interpret it."""
DESCRIPTIONS = {"name": str, "source": str, "simulated": bool}
CHOICES = {
    "population_date": ("1-january", "1-july"),
    "event_year": ("population-date", "calendar"),
    "decimal": (".", ","),
    "only": tuple(EVENTS_OF),
}
DATES = ("population_date", "event_year")


def require_choice(key: str, value: object, where: str = "") -> None:
    if value not in CHOICES[key]:
        raise InputError(f'{where}{key} must be "{CHOICES[key][0]}" or "{CHOICES[key][1]}".')


def read_about(path: Path) -> dict:
    if not path.exists():
        return {}
    about = read_toml(path)
    if not isinstance(recipe := about.pop(IMPORT_TABLE, {}), dict):
        raise InputError(f"{path}: '{IMPORT_TABLE}' must be a table, headed [{IMPORT_TABLE}].")
    # A line that is added at the end of the file falls into the recipe's last table.
    if _holds_confirmed(recipe):
        raise InputError(f"{path}: move `confirmed` to the top, above the first [{IMPORT_TABLE}].")
    for key, value in about.items():
        if key in CHOICES:
            require_choice(key, value, f"{path}: ")
        elif key == "confirmed":
            about[key] = checked_entries(value, f"{path}: ")
        elif key == "areas":
            if not (isinstance(value, list) and all(isinstance(a, str) and a for a in value)):
                raise InputError(f'{path}: write areas as in ["Northern Europe", "Europe"].')
            about[key] = tuple(value)
        elif key not in DESCRIPTIONS:
            known = [*DESCRIPTIONS, *CHOICES, "confirmed", "areas"]
            raise InputError(f"{path}: unknown key '{key}'. {suggest(key, known)}")
        elif not isinstance(value, DESCRIPTIONS[key]):
            expected = "true or false" if key == "simulated" else "text in quotes"
            raise InputError(f"{path}: '{key}' must be {expected}.")
    return about


def _holds_confirmed(part: object) -> bool:
    if isinstance(part, dict):
        return isinstance(part.get("confirmed"), list) or _holds_confirmed(list(part.values()))
    return isinstance(part, list) and any(map(_holds_confirmed, part))
