"""The tables of a data folder that are by region or group, and the whole's that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayespop.data.both_sexes import by_sex
from bayespop.data.implied import implied_table
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.tidy import Table, complete, read_tidy, words
from bayespop.data.tables import LAYOUTS, check_table, region_names
from bayespop.data.transitions import read_transitions
from bayespop.errors import InputError, suggest

_FILES_OF = {"region": ("regions", "moves"), "group": ("groups", "transitions")}
OTHER_FILES = (*_FILES_OF["region"], *_FILES_OF["group"])
REST = "rest"
"""The unit that holds all those whom the others leave of the whole population."""
_KEYS = ("year", "last_year", "sex", "age", "last_age")


@dataclass(frozen=True, eq=False)
class RegionalTables:
    tables: Mapping[str, pd.DataFrame]
    """By kind, with the column `region`. Also `moves`, as yearly totals, `transitions` and
    `regions`, which holds groups.csv too."""
    own: Mapping[str, pd.DataFrame]
    """The tables that were given for the nation alone."""
    tied: bool = False
    """Whether the nation has data of its own, and is not the sum of these."""
    units_are: str = "region"
    """Or "group"."""

    @classmethod
    def of(
        cls, tables: Mapping[str, pd.DataFrame], others: Mapping[str, Table], unit: str = "region"
    ) -> Self:
        """Rows for the whole nation or for a parent are left out: they are sums of the rest."""
        for kind in others.keys() - _FILES_OF[unit]:
            files = " and ".join(f"{name}.csv" for name in _FILES_OF[unit])
            raise InputError(f"{kind}.csv is not for {unit}s, which have {files}. Remove it.")
        found = {"regions": _regions(others[f"{unit}s"], unit)} if f"{unit}s" in others else {}
        people = tables["population"]
        sums = _sums(people, set(found["regions"]["parent"]) if found else set())
        known = sorted(set(people["region"].unique()) - sums)
        if not known:
            raise InputError(f"population.csv has no {unit} beside its totals. Drop the column.")
        if sums and len(known) == 1:
            tables = {kind: _with_rest(table, kind, known[0]) for kind, table in tables.items()}
            known.append(REST)
        for kind, table in tables.items():
            if "region" in table:
                names = set(table["region"].unique()) - sums
                names -= {name for name in names - set(known) if labels.is_total(name)}
                _require_known(names, known, f"{kind}.csv", unit)
                if "rate" in table:
                    raise InputError(f"{kind}.csv has rates by {unit}. Give counts.")
                found[kind] = table[table["region"].isin(names)].reset_index(drop=True)
        if "moves" in others:
            found["moves"] = _moves(others["moves"], [*known, REST])
        if "transitions" in others:
            found["transitions"] = read_transitions(others["transitions"])
            names = set(found["transitions"][["origin", "destination"]].to_numpy().ravel())
            _require_known(names, [*known, REST], "transitions.csv", unit)
        own = {kind: one for kind, one in tables.items() if "region" not in one}
        return cls(found, own, units_are=unit)

    @property
    def files(self) -> dict[str, pd.DataFrame]:
        """All the tables, under the names that they and their columns have in a data folder."""
        names = {"region": self.units_are, "regions": f"{self.units_are}s"}
        named = {names.get(kind, kind): t.rename(columns=names) for kind, t in self.tables.items()}
        return {**named, **self.own}

    def through(self, last_year: int) -> Self:
        def cut(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
            kept = {kind: until(table, kind, last_year) for kind, table in tables.items()}
            return {kind: table for kind, table in kept.items() if len(table)}

        return replace(self, tables=cut(self.tables), own=cut(self.own))

    @property
    def implied(self) -> list[str]:
        """Those of births and deaths that no table gives by age."""
        if self.tied:
            return []
        given = {**self.tables, **self.own}
        return [kind for kind in ("deaths", "births") if not _is_whole(kind, given.get(kind))]

    def nation(self) -> dict[str, pd.DataFrame]:
        summed = {kind: _summed(table) for kind, table in self.tables.items() if kind in LAYOUTS}
        if "sex" not in summed["population"]:
            summed["population"] = by_sex(summed["population"], self.own.get("deaths"))
        found = {k: check_table(t, k, f"{k}.csv") for k, t in summed.items() if _is_whole(k, t)}
        found |= self.own
        for kind in self.implied:
            found[kind] = implied_table(kind, found["population"], summed.get(kind))
        return {kind: found[kind] for kind in LAYOUTS if kind in found}


def without_regions(tables: Mapping[str, pd.DataFrame], unit: str) -> dict[str, pd.DataFrame]:
    """Where the population is the nation's alone, events by region are only added up."""
    for kind, table in tables.items():
        if "region" in table and not ("count" in table and _is_whole(kind, table)):
            raise InputError(f"{kind}.csv is by {unit}, so population.csv needs `{unit}` too.")
    return {
        kind: _summed(table[~table["region"].isin(_sums(table, set()))])
        if "region" in table
        else table
        for kind, table in tables.items()
    }


def until(table: pd.DataFrame, kind: str, last_year: int) -> pd.DataFrame:
    if "year" not in table:
        return table
    # A transition's rate has no year.
    return table[~(table.get("last_year", table["year"]) > last_year + (kind == "population"))]


def are_complete(tables: Mapping[str, pd.DataFrame]) -> bool:
    """Whether they have all that an undivided population needs."""
    needed = {kind for kind, layout in LAYOUTS.items() if layout.needed}
    return all(_is_whole(kind, tables.get(kind)) for kind in needed | tables.keys())


def _is_whole(kind: str, table: pd.DataFrame | None) -> bool:
    return table is not None and set(LAYOUTS[kind].keys) <= set(table)


def _sums(table: pd.DataFrame, parents: set[str]) -> set[str]:
    """The names that stand for a parent, or for the nation by their word or their size."""
    sizes = table.groupby(["year", "region"])["count"].sum().unstack()
    found = {name for name in sizes if name in parents or labels.is_total(name)}
    rest = sizes.drop(columns=list(found))
    if rest.shape[1] > 2:
        is_half = (rest.div(rest.sum(axis=1), axis=0) - 0.5).abs().max() < 0.002
        others = table[~table["region"].isin(found)]
        found |= {name for name in rest.columns[is_half] if _is_sum_in_cells(others, name)}
    return found if sizes.shape[1] > 1 else set()


def _is_sum_in_cells(table: pd.DataFrame, name: str) -> bool:
    """A group can be half of the whole by chance, as Malaysia's Malays are, but not at each age."""
    keys = [table[key] for key in _KEYS if key in table]
    cells = table.groupby([*keys, table["region"] == name])["count"].sum().unstack().dropna()
    return (cells[True] - cells[False]).abs().sum() <= 0.01 * cells[True].sum()


def _with_rest(table: pd.DataFrame, kind: str, name: str) -> pd.DataFrame:
    """The rows of the one unit, and those of the largest sum less them."""
    if "region" not in table or "rate" in table or not (own := table["region"] == name).any():
        return table
    if own.all():
        raise InputError(f"{kind}.csv has '{name}' alone. Add the rows of the whole population.")
    cells = table.set_index(["region", *(key for key in _KEYS if key in table)])
    whole = cells.drop(name).iloc[:, 0].groupby("region").sum().idxmax()
    rest = cells.loc[whole] - cells.loc[name]
    if not rest.index.isin(cells.loc[whole].index).all() or (rest < 0).any(axis=None):
        raise InputError(f"{kind}.csv: every row of '{name}' needs one of '{whole}' that holds it.")
    return pd.concat([table[own], rest.reset_index().assign(region=REST)], ignore_index=True)


def _summed(table: pd.DataFrame) -> pd.DataFrame:
    """Unobserved where any region is. Regions' borders may change within the nation's."""
    values = table.drop(columns="region")
    if "count_before" in values:
        values["count_before"] = values["count_before"].fillna(values["count"])
    keys = [key for key in _KEYS if key in table]
    unknown = values.drop(columns=keys).isna().groupby([values[key] for key in keys]).any()
    total = values.groupby(keys).sum().mask(unknown)
    if "count_before" in total:
        total["count_before"] = total["count_before"].mask(
            np.isclose(total["count_before"], total["count"])
        )
        total = total.dropna(axis="columns", how="all")
    return total.reset_index()


def _require_known(names: set[str], known: list[str], source: str, unit: str = "region") -> None:
    for name in sorted(names - set(known))[:1]:
        raise InputError(
            f"{source} has the {unit} '{name}', which population.csv lacks. "
            f"{suggest(name, known[:400])}"
        )


def _regions(source: Table, unit: str) -> pd.DataFrame:
    columns = read_tidy(source, [unit], ["name", "parent"], f"{unit}s")
    table = pd.DataFrame({"region": region_names(columns, unit)})
    columns.refuse(unit, table["region"].duplicated().to_numpy(), "is given twice")
    return table.assign(name=words(columns, "name"), parent=words(columns, "parent"))


def _moves(source: Table, known: list[str]) -> pd.DataFrame:
    columns = read_tidy(source, ["origin", "destination", "year", "count"], [], "moves")
    keys = {end: region_names(columns, end) for end in ("origin", "destination")}
    table = pd.DataFrame(keys | {"year": columns.years(), "count": complete(columns, "count")})
    _require_known({name for end in keys for name in table[end].unique()}, known, columns.source)
    for part in {"sex", "age"} & set(columns.frame):
        table = table[~columns.meanings(part, labels.is_total, "")[table.index].astype(bool)]
    return table.groupby([*keys, "year"], as_index=False).sum()
