"""The tables that mortality or fertility needs when it is forecast alone."""

from collections.abc import Collection, Mapping

import pandas as pd

from bayespop.data.observations import EVENTS_OF
from bayespop.errors import InputError, suggest

EXPOSURES = "exposures"
"""A table laid out as that of the events, which stands for its column `exposure`."""


def kinds_for(only: str) -> tuple[str, ...]:
    if only not in EVENTS_OF:
        raise InputError(f"'{only}' cannot be forecast alone. {suggest(str(only), EVENTS_OF)}")
    return "population", EVENTS_OF[only], "vital_totals", *["births_by_sex"] * (only == "fertility")


def lone_component(kinds: Collection[str]) -> str | None:
    """That of deaths or of births, where there is nothing else to forecast from."""
    found = [name for name, kind in EVENTS_OF.items() if kind in kinds]
    return found[0] if len(found) == 1 and "population" not in kinds else None


def alone_instead(kinds: Collection[str]) -> str:
    """What can be forecast from these tables, to follow the news that another is missing."""
    return "".join(
        f' To forecast {name} alone, add --only {name} (only="{name}" in `load`).'
        for name, kind in EVENTS_OF.items()
        if kind in kinds
    )


def own_tables(tables: Mapping[str, pd.DataFrame], only: str) -> dict[str, pd.DataFrame]:
    kept = {kind: table for kind, table in tables.items() if kind in kinds_for(only)}
    if (kind := EVENTS_OF[only]) not in kept:
        raise InputError(f"The data have no {kind}, so {only} cannot be forecast from them.")
    if kept[kind].filter(["count", "rate"]).isna().all(axis=None):
        raise InputError(f"{kind}.csv holds no figures.")
    if "population" not in kept and not {"rate", "exposure"} & set(kept[kind]):
        raise InputError(
            f"{kind}.csv has counts, but nothing to divide them by. Add a column `exposure`, or "
            f"{EXPOSURES}.csv, or population.csv. Or give a column `rate` in place of the counts."
        )
    return kept


def with_exposures(events: pd.DataFrame, exposures: pd.DataFrame, kind: str) -> pd.DataFrame:
    """The checked table of the events, with that of the exposures as a column."""
    if "exposure" in events:
        raise InputError(f"Both {kind}.csv and {EXPOSURES}.csv have exposures. Keep one.")
    keys = [key for key in events if key not in ("count", "rate")]
    if "count" not in exposures or set(keys) != set(exposures) - {"count"}:
        raise InputError(
            f"{EXPOSURES}.csv must have a column `exposure`, and the same age groups and periods "
            f"as {kind}.csv."
        )
    both = events.merge(
        exposures.rename(columns={"count": "exposure"}), "left", keys, indicator=True
    )
    for _, row in both[both.pop("_merge") == "left_only"][:1].iterrows():
        cell = ", ".join(f"{key} {row[key]}" for key in keys)
        raise InputError(f"{EXPOSURES}.csv has no row for {cell}, which {kind}.csv has.")
    both.attrs = events.attrs
    return both
