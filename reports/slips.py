"""Plants slips in real data, and counts how many the checks stop or flag. It also checks every
real folder as it is, whole and cut at earlier last years.

    python reports/slips.py ../shared/data [--part planted|real]
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch
from zlib import crc32

import numpy as np
import pandas as pd
from studies import verdicts, write

import bayespop as bp
from bayespop.data.check import findings
from bayespop.data.check.departure import Departure, Limits
from bayespop.data.check.slips import slips
from bayespop.data.dataset import Data
from bayespop.data.io.reading.labels import OLDEST

ORIGINS = (1985, 1995, 2005, 2010)
"""Last years: those of the back-tests, and that of Haiti's earthquake."""
TIGHTER = (0.6, 0.7, 0.8, 0.9)
"""Powers of the stopping lines: 0.7 turns a factor of 1.8 into 1.51."""
HOSTS = {
    "counts": ("countries/NOR", "countries/USA", "more_countries/EST"),
    "tiny": ("countries/ISL",),
    "rates": ("world/single_ages/JAM", "world/wpp2024/KOR", "world/wpp2012/NGA"),
    "regions": ("regions/SWE", "regions/NZL"),
}
FACTORS = (0, 0.1, 0.5, 0.8, 1.25, 2, 10)
CELL_AGES = {"population": (0, 89), "deaths": (40, 89), "births": (20, 39)}
CELLS = 3
"""Cells for each host, table and factor: in turn in the last year, and in one of the 20 before."""

type Slip = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]


def figures(table: pd.DataFrame) -> str:
    return next(name for name in ("count", "rate", "immigration") if name in table)


def in_year(table: pd.DataFrame, rng: np.random.Generator, when: str) -> pd.Series:
    """The rows of the last year, an earlier one or all, in one region if there are regions."""
    years = np.unique(table["year"])
    recent = years[years >= years[-1] - 20]
    chosen = {"last": years[-1:], "earlier": [rng.choice(recent[:-1])], "all": years}[when]
    rows = table["year"].isin(chosen)
    if "region" in table:
        rows &= table["region"] == rng.choice(table["region"].unique())
    return rows


def scaled(table, rng, factor: float, when: str, where: str = "year > 0") -> pd.DataFrame:
    rows = in_year(table, rng, when) & table.eval(where)
    column = figures(table)
    return table.assign(**{column: table[column].mask(rows, table[column] * factor)})


def one_cell(table, rng, factor: float, when: str, ages: tuple[int, int]) -> pd.DataFrame:
    column = figures(table)
    rows = table.index[
        in_year(table, rng, when) & table["age"].between(*ages) & (table[column] > 0)
    ]
    table = table.copy()
    table.loc[rng.choice(rows), column] *= factor
    return table


def swapped(table, rng, when: str) -> pd.DataFrame:
    other = table["sex"].map({"female": "male", "male": "female"})
    table = table.assign(sex=table["sex"].mask(in_year(table, rng, when), other))
    return table.sort_values([key for key in ("region", "year", "sex", "age") if key in table])


def cut_off(table, rng, age: int) -> pd.DataFrame:
    """The rows above an age are lost, so that it is read as the open group."""
    table = table[table["age"] <= age]
    return table.assign(
        last_age=table.get("last_age", table["age"]).mask(table["age"] == age, OLDEST)
    )


def heaped(table, rng, factor: float) -> pd.DataFrame:
    """Ages that end in 0 or 5 get `factor` times as many as those beside them."""
    weight = np.where(table["age"] % 5, 1, factor) * 5 / (4 + factor)
    return table.assign(count=table["count"] * np.where(table["age"].between(23, 82), weight, 1))


def planted(tables) -> Iterator[tuple[str, str, float, Slip]]:
    """The table, the slip's name, its size and the slip."""
    for factor in FACTORS:
        for kind, ages in CELL_AGES.items():
            for when in (("last", "earlier") * CELLS)[:CELLS]:
                yield (
                    kind,
                    "one cell",
                    factor,
                    partial(one_cell, factor=factor, when=when, ages=ages),
                )
        for kind in ("population", "births", "births_by_sex", "deaths", "migration_totals"):
            yield kind, "last year", factor, partial(scaled, factor=factor, when="last")
        for kind in ("births", "deaths"):
            yield kind, "earlier year", factor, partial(scaled, factor=factor, when="earlier")
        men = partial(scaled, factor=factor, when="last", where="sex == 'male'")
        yield "deaths", "last year of one sex", factor, men
    for kind in ("population", "deaths", "births_by_sex"):
        for when in ("last", "earlier", "all"):
            yield kind, f"sexes swapped, {when}", np.nan, partial(swapped, when=when)
    for kind in ("population", "deaths"):
        for when in ("last", "all"):
            nobody = partial(scaled, factor=0, when=when, where="age >= 80")
            yield kind, f"nobody from 80, {when}", np.nan, nobody
        if "last_age" not in tables[kind] and "count" in tables[kind]:
            yield kind, "rows above 80 lost", np.nan, partial(cut_off, age=80)
    if "last_age" not in tables["population"]:
        for factor in (1.25, 1.5, 2):
            yield "population", "age heaping", factor, partial(heaped, factor=factor)


def with_table(data: Data, kind: str, table: pd.DataFrame) -> Data:
    if not data.regional:
        return replace(data, tables={**data.tables, kind: table})
    regional = replace(data.regional, tables={**data.regional.tables, kind: table})
    return replace(data, tables=regional.nation(), regional=regional)


def outcome(data: Data, known: set[str]) -> str:
    """Flags that the data had before the slip do not count."""
    new = [one for one in findings(data) if one.text not in known and one.kind]
    stopped = any(one.fatal for one in findings(data))
    return "stopped" if stopped else "flagged" if new else "missed"


def plant(root: Path) -> pd.DataFrame:
    rows = []
    for host, names in HOSTS.items():
        for name in names:
            data, rng = bp.load(root / name), np.random.default_rng(crc32(name.encode()))
            known = {one.text for one in findings(data)}
            tables = data.regional.tables if data.regional else data.tables
            for kind, slip, factor, spoil in planted(tables):
                if kind in tables:
                    spoilt = with_table(data, kind, spoil(tables[kind], rng))
                    rows.append((host, kind, slip, factor, outcome(spoilt, known)))
    keys = ["data", "table", "slip", "factor"]
    table = pd.DataFrame(rows, columns=[*keys, "outcome"])
    counts = table.groupby([*keys, "outcome"], dropna=False).size().unstack(fill_value=0)
    return counts[["stopped", "flagged", "missed"]]


def stopped_when_tighter(data: Data) -> list[bool]:
    """For each of `TIGHTER`: how near real data come to being stopped."""
    by_factor, by_size, stops = Departure.grades, Limits.grades, []

    def tight(limits: Limits) -> Limits:
        power = TIGHTER[len(stops)]
        return Limits(
            limits.flag,
            max(limits.flag, limits.stop**power if limits.stop > 1 else limits.stop * power),
        )

    with (
        patch.object(
            Departure, "grades", lambda one, limits, *rest: by_factor(one, tight(limits), *rest)
        ),
        patch.object(Limits, "grades", lambda limits, sizes: by_size(tight(limits), sizes)),
    ):
        while len(stops) < len(TIGHTER):
            stops.append(all(stops) and any(one.fatal for one in slips(data)))
    return stops


def cuts(data: Data) -> Iterator[tuple[int | None, Data]]:
    """The whole, and the data through each origin that leaves five years of every needed table."""
    first = max(data.tables[kind]["year"].min() for kind in ("population", "deaths", "births"))
    for origin in (None, *(year for year in ORIGINS if first + 4 <= year < data.jump_off - 1)):
        yield origin, data.through(origin)


def real(root: Path) -> pd.DataFrame:
    rows = []
    for folder in sorted(path.parent for path in root.rglob("population.csv*")):
        for origin, cut in cuts(bp.load(folder)):
            found, near = findings(cut), stopped_when_tighter(cut)
            stops = [one.text for one in found if one.fatal]
            if stops or any(near):
                print(
                    folder.relative_to(root), origin, stops or f"near, at {TIGHTER[sum(near) - 1]}"
                )
            collection = folder.parent.relative_to(root).as_posix()
            rows.append(
                (collection, bool(origin), 1, any(one.year for one in found), bool(stops), *near)
            )
    names = [
        "collection",
        "cut",
        "checked",
        "flagged",
        "stopped",
        *(f"stopped_at_{power}" for power in TIGHTER),
    ]
    return pd.DataFrame(rows, columns=names).groupby(names[:2]).sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--part", choices=("planted", "real"))
    options = parser.parse_args()
    if options.part != "real":
        write(table := plant(options.data), "slips")
        print(table.groupby(["table", "slip", "factor"], dropna=False).sum().to_string())
    if options.part != "planted":
        write(table := real(options.data), "slips_real")
        print(table.to_string())
        verdicts({"no real folder is stopped": not table["stopped"].any()})


if __name__ == "__main__":
    main()
