"""Regions within parents, at any depth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from bayespop.data.io.reading.tidy import Table, read_tidy, words
from bayespop.data.tables import region_names
from bayespop.errors import InputError, suggest


@dataclass(frozen=True)
class Areas:
    """By the code of a region or of an area. Those without a row have no parent."""

    names: Mapping[str, str] = field(default_factory=dict)
    parents: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, source: Table, argument: str = "areas") -> Self:
        columns = read_tidy(source, ["region"], ["name", "parent"], argument)
        codes = pd.Index(region_names(columns, "region"))
        columns.refuse("region", codes.duplicated(), "is given twice")
        table = {"region": codes, **{key: words(columns, key) for key in ("name", "parent")}}
        return cls.of(pd.DataFrame(table), columns.source)

    @classmethod
    def of(cls, table: pd.DataFrame, source: str = "regions.csv") -> Self:
        """From the columns region, name and parent. A parent is given by its code."""
        names, given = (table.set_index("region")[key].to_dict() for key in ("name", "parent"))
        parents = {code: parent for code, parent in given.items() if parent not in ("", code)}
        for code in parents:
            seen = [code]
            while parent := parents.get(seen[-1]):
                if parent in seen:
                    raise InputError(
                        f"{source}: '{parent}' lies within itself ({' in '.join([*seen, parent])})."
                    )
                seen.append(parent)
        return cls(names, parents)

    @classmethod
    def stated(cls, names: Mapping[str, str], chains: Mapping[str, Sequence[str]]) -> Self:
        """From each region's own areas, the nearest first."""
        rows = {code: (name, "") for code, name in names.items()}
        for code, chain in chains.items():
            for child, parent in zip((code, *chain), chain, strict=False):
                name, other = rows.get(child, (child, ""))
                if other not in ("", parent):
                    raise InputError(
                        f"The folders put '{child}' in both '{other}' and '{parent}'. Mend `areas` "
                        "in their about.toml, or give --areas."
                    )
                rows[child] = name, parent
        table = pd.DataFrame.from_dict(rows, "index", columns=["name", "parent"])
        return cls.of(table.reset_index(names="region"), "about.toml")

    def name(self, code: str) -> str:
        return self.names.get(code) or code

    def above(self, code: str) -> list[str]:
        """The areas in which it lies, the nearest first."""
        parent = self.parents.get(code)
        return [parent, *self.above(parent)] if parent else []

    def holding(self, regions: Sequence[str]) -> list[str]:
        """The areas that hold any of them."""
        return sorted({area for code in regions for area in self.above(code)})

    def require(self, regions: Sequence[str]) -> None:
        for code in regions:
            if code not in self.names:
                raise InputError(
                    f"The areas have no row for '{code}', which is the name of its folder. "
                    + suggest(code, list(self.names)[:300])
                )
        for code in set(regions) & set(self.holding(regions)):
            raise InputError(f"'{code}' is both a folder and the parent of one. Leave it out.")

    def levels(self, code: str) -> tuple[str, str]:
        """Its continent and its subregion, or "". A parent without a parent is both."""
        above = self.above(code)[:2] or [""]
        return above[-1], above[0]

    def coords(self, regions: Sequence[str]) -> dict[str, tuple[str, list[str]]]:
        """Those of a forecast's dataset."""
        found = {}
        for dim, codes in (("region", list(regions)), ("area", self.holding(regions))):
            if codes:
                found[dim], found[f"{dim}_name"] = (dim, codes), (dim, [*map(self.name, codes)])
                found[f"{dim}_parent"] = dim, [self.parents.get(code, "") for code in codes]
        return found
