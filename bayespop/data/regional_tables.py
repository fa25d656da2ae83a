"""The tables of a data folder that are by region, and the nation's that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayespop.data.implied import implied_table
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.tidy import Table, complete, read_tidy, words
from bayespop.data.tables import LAYOUTS, check_table, region_names
from bayespop.errors import InputError, suggest

OTHER_FILES = ("regions", "moves")
_KEYS = ("year", "last_year", "sex", "age", "last_age")


@dataclass(frozen=True, eq=False)
class RegionalTables:
    tables: Mapping[str, pd.DataFrame]
    """By kind, with the column `region`. Also `moves`, as yearly totals, and `regions`."""
    own: Mapping[str, pd.DataFrame]
    """The tables that were given for the nation alone."""
    tied: bool = False
    """Whether the nation has data of its own, and is not the sum of these."""

    @classmethod
    def of(cls, tables: Mapping[str, pd.DataFrame], others: Mapping[str, Table]) -> Self:
        """Rows for the whole nation or for a parent are left out: they are sums of the rest."""
        found = {"regions": _regions(others["regions"])} if "regions" in others else {}
        people = tables["population"]
        sums = _sums(people, set(found["regions"]["parent"]) if found else set())
        known = sorted(set(people["region"].unique()) - sums)
        for kind, table in tables.items():
            if "region" in table:
                names = set(table["region"].unique()) - sums
                names -= {name for name in names - set(known) if labels.is_total(name)}
                _require_known(names, known, f"{kind}.csv")
                if "rate" in table:
                    raise InputError(f"{kind}.csv has rates by region. Regions need counts.")
                found[kind] = table[table["region"].isin(names)].reset_index(drop=True)
        if "moves" in others:
            found["moves"] = _moves(others["moves"], known)
        return cls(found, {kind: one for kind, one in tables.items() if "region" not in one})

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
        found = {k: check_table(t, k, f"{k}.csv") for k, t in summed.items() if _is_whole(k, t)}
        found |= self.own
        for kind in self.implied:
            found[kind] = implied_table(kind, found["population"], summed.get(kind))
        return {kind: found[kind] for kind in LAYOUTS if kind in found}


def without_regions(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Where the population is the nation's alone, events by region are only added up."""
    for kind, table in tables.items():
        if "region" in table and not ("count" in table and _is_whole(kind, table)):
            raise InputError(f"{kind}.csv is by region, so population.csv needs `region` too.")
    return {
        kind: _summed(table[~table["region"].isin(_sums(table, set()))])
        if "region" in table
        else table
        for kind, table in tables.items()
    }


def until(table: pd.DataFrame, kind: str, last_year: int) -> pd.DataFrame:
    if "year" not in table:
        return table
    return table[table.get("last_year", table["year"]) <= last_year + (kind == "population")]


def _is_whole(kind: str, table: pd.DataFrame | None) -> bool:
    return table is not None and set(LAYOUTS[kind].keys) <= set(table)


def _sums(table: pd.DataFrame, parents: set[str]) -> set[str]:
    """The names that stand for a parent, or for the nation by their word or their size."""
    sizes = table.groupby(["year", "region"])["count"].sum().unstack()
    found = {name for name in sizes if name in parents or labels.is_total(name)}
    rest = sizes.drop(columns=list(found))
    if rest.shape[1] > 2:
        is_half = (rest.div(rest.sum(axis=1), axis=0) - 0.5).abs().max() < 0.002
        found |= set(rest.columns[is_half])
    if len(found) > sizes.shape[1] - 2:
        raise InputError("Fewer than two regions are left beside the totals. Drop the column.")
    return found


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


def _require_known(names: set[str], known: list[str], source: str) -> None:
    for name in sorted(names - set(known))[:1]:
        raise InputError(
            f"{source} has the region '{name}', which population.csv lacks. "
            f"{suggest(name, known[:400])}"
        )


def _regions(source: Table) -> pd.DataFrame:
    columns = read_tidy(source, ["region"], ["name", "parent"], "regions")
    table = pd.DataFrame({"region": region_names(columns, "region")})
    columns.refuse("region", table["region"].duplicated().to_numpy(), "is given twice")
    return table.assign(name=words(columns, "name"), parent=words(columns, "parent"))


def _moves(source: Table, known: list[str]) -> pd.DataFrame:
    columns = read_tidy(source, ["origin", "destination", "year", "count"], [], "moves")
    keys = {end: region_names(columns, end) for end in ("origin", "destination")}
    table = pd.DataFrame(keys | {"year": columns.years(), "count": complete(columns, "count")})
    _require_known({name for end in keys for name in table[end].unique()}, known, columns.source)
    for part in {"sex", "age"} & set(columns.frame):
        table = table[~columns.meanings(part, labels.is_total, "")[table.index].astype(bool)]
    return table.groupby([*keys, "year"], as_index=False).sum()
