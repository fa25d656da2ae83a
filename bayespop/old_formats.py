"""All that only the runs and model files of earlier releases need."""

from collections.abc import Mapping
from typing import Any

from bayespop.errors import InputError

RENAMED_KEYS = {
    "estimates_weigh": "effective_events",
    "link": "shock_regression",
    "link_sd": "shock_regression_sd",
    "passing": "transitory_shocks",
}
"""The keys of model files up to format 2, and their names today."""


def with_new_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    """One table of a model file. Its own tables are left as they are."""
    for old, new in RENAMED_KEYS.items():
        if old in table and new in table:
            raise InputError(f"'{old}' is the former name of '{new}'. Give only one of the two.")
    return {RENAMED_KEYS.get(key, str(key)): value for key, value in table.items()}


class Keys(dict[str, Any]):
    """A table of a model file that also answers to the former names of its keys."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        super().__init__({k: Keys(v) if isinstance(v, Mapping) else v for k, v in table.items()})

    def __missing__(self, key: str) -> Any:
        return self[RENAMED_KEYS[key]]
