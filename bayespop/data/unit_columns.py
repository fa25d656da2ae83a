"""The columns `region` and `group`, which divide a table among the units of a population.

Past the readers both are held in the column `region`, and `units_are` says which it was.
"""

from collections.abc import Mapping

import pandas as pd

from bayespop.errors import InputError

UNITS = ("region", "group")
_CELL = ("year", "last_year", "sex", "age")


def unit_column(frame: pd.DataFrame, source: str) -> str | None:
    """The one that divides the rows, or else one that holds a single name.

    A column `group` that only describes its rows, as one of age bands does, is no such column.
    """
    names = {unit: frame[unit].unique() for unit in UNITS if list(frame).count(unit) == 1}
    varying = [unit for unit, found in names.items() if len(found) > 1]
    cell = [key for key in (*_CELL, "region") if list(frame).count(key) == 1]
    if "group" in varying and not frame.duplicated(cell).any():
        varying.remove("group")
    if len(varying) > 1:
        raise InputError(_both(f"{source} has"))
    named = [
        unit
        for unit, found in names.items()
        if len(found) == 1 and pd.notna(found[0]) and str(found[0]).strip()
    ]
    return next(iter(varying + named), None)


def unit_of(table: pd.DataFrame | None) -> str | None:
    return next((unit for unit in UNITS if table is not None and unit in table), None)


def in_one_column(tables: Mapping[str, pd.DataFrame]) -> tuple[dict[str, pd.DataFrame], str]:
    """The tables with their units under `region`, and which units these are.

    A table whose one name is no unit of the population's is the whole population's.
    """
    people, found = tables.get("population"), dict(tables)
    known = set(people[unit].unique()) if people is not None and (unit := unit_of(people)) else ()
    for kind, table in tables.items():
        if (
            (own := unit_of(table))
            and table[own].nunique() == 1
            and table[own].iloc[0] not in known
        ):
            found[kind] = table.drop(columns=own)
    files = {own: kind for kind, table in found.items() if (own := unit_of(table))}
    if len(files) > 1:
        raise InputError(_both(f"{files['region']}.csv and {files['group']}.csv have"))
    renamed = {kind: table.rename(columns={"group": "region"}) for kind, table in found.items()}
    return renamed, next(iter(files), UNITS[0])


def _both(where: str) -> str:
    return (
        f"{where} the columns `region` and `group`. A forecast is divided by one of them alone: "
        "add up the rows over the other, or join the two in one column, as in 'North, natives'."
    )
