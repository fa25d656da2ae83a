"""A folder of fetched countries: its areas.csv, and one account of them all."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path

import pandas as pd

from bayespop.data.areas import Areas
from bayespop.data.io.services.countries import Place
from bayespop.errors import InputError
from bayespop.results.atomic import write_file
from bayespop.spreadsheets import inert_csv

_AREAS_FILE, _COLUMNS = "areas.csv", ["region", "name", "parent"]
_MOST_NAMED = 8
"""Of the countries that share a note or a warning."""


class CountriesFolder:
    """areas.csv lists the folders that have been written so far, by this call or an earlier."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._areas, self._asked = folder, dict[str, tuple[str, str]](), 0
        self._rows: dict[str, tuple[str, ...]] = {}
        self._notes, self._warnings, self._errors = (
            defaultdict[str, list[str]](list) for _ in range(3)
        )
        if (folder / _AREAS_FILE).is_file():
            old = Areas.read(folder / _AREAS_FILE)
            self._areas = {x: (name, old.parents.get(x, "")) for x, name in old.names.items()}
        elif folder.is_file() or (folder.exists() and any(folder.iterdir())):
            raise InputError(
                f"{folder} exists and is not a folder of countries, with an {_AREAS_FILE}. Choose "
                "another name."
            )

    def add(self, place: Place, coverage: pd.DataFrame, *texts: list[str]) -> None:
        """A country whose folder is written, with its notes, its warnings and its errors."""
        self._asked += 1
        area, people = "".join(place.areas[:1]), coverage.loc["population"]
        self._rows[place.folder] = (place.name, area, *people[["years", "last year"]])
        for own, found in zip(texts, (self._notes, self._warnings, self._errors), strict=True):
            for text in dict.fromkeys(own):
                found[text].append(place.name)
        self._areas[place.folder] = (place.name, area)
        self._areas |= {child: (child, parent) for child, parent in pairwise(place.areas)}
        parents = {parent for _, parent in self._areas.values()}
        order = sorted(self._areas, key=lambda region: (region in parents, region))
        table = pd.DataFrame([(x, *self._areas[x]) for x in order], columns=_COLUMNS)
        write_file(self.folder / _AREAS_FILE, partial(Path.write_bytes, data=inert_csv(table)))

    def leave_out(self, place: Place, error: InputError) -> None:
        self._asked += 1
        self._errors[f"Left out. {error}"].append(place.name)

    def account(self) -> tuple[pd.DataFrame, list[str], list[str], list[str]]:
        """The coverage, the notes, the warnings and the errors."""
        errors = self._by_country(self._errors)
        if not self._rows:
            raise InputError("\n".join(errors))
        columns = ["name", "area", "years", "last population"]
        coverage = pd.DataFrame.from_dict(self._rows, "index", columns=columns)
        first = (
            f"{len(self._rows)} of {self._asked} countries: the UN's estimates, with populations "
            "of 1 January."
        )
        notes, warnings = (self._by_country(x, _MOST_NAMED) for x in (self._notes, self._warnings))
        return coverage.rename_axis("folder"), [first, *notes], warnings, errors

    def _by_country(self, found: Mapping[str, list[str]], most: int | None = None) -> list[str]:
        """Each text once, after the countries for which it holds."""

        def who(names: list[str]) -> str:
            if len(names) == self._asked > 1:
                return "All countries"
            more = len(names) - len(names[:most])
            return "; ".join(names[:most]) + f" and {more} more" * bool(more)

        return [f"{who(names)}: {text}" for text, names in found.items()]
