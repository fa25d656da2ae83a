"""All that only the runs and model files of earlier releases need."""

from collections.abc import Mapping
from typing import Any

import numpy as np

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


def replayed(chance: Any, start: Any, births: Any, male_share: float, survival_ratio: Any) -> tuple:
    """`cohort_deaths`, `births_by_sex` and `newborn_deaths`, as format 2 drew and did not store."""
    boys, dying = chance.binomial("boys", births, male_share), 1 - survival_ratio
    born = np.stack([births - boys, boys], axis=-1)
    died = chance.binomial("deaths", start, dying[..., 1:])
    return died, born, chance.binomial("newborn", born, dying[..., 0])
