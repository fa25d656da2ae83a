"""A population's tables, as the user gave them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from bayespop.data.about import CHOICES, DATES
from bayespop.data.alone import (
    own_tables,
)
from bayespop.data.confirmed import checked_entries
from bayespop.data.observations import EVENTS_OF, Observations, jump_off_of
from bayespop.data.regional_tables import RegionalTables, until
from bayespop.data.regions import MOST_APART, Regions
from bayespop.data.tables import LAYOUTS, as_csv
from bayespop.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """A population's checked, tidy tables. Made by `load` or `example`.

    Attributes
    ----------
    tables : mapping of pandas.DataFrame
        By kind, as in ``tables["deaths"]``.
    name : str
        From about.toml, or else the folder's name.
    source : str
        Where the data come from.
    simulated : bool
        Whether the data are simulated, which every result then says.
    population_date : {"1-january", "1-july"}
        The day on which people are counted.
    event_year : {"population-date", "calendar"}
        Whether single years of events start on that day, or are calendar years.
    regional : RegionalTables or None
        Its `tables` are those by region or group, if any. `tables` above are the whole's.
    confirmed : tuple of str
        The tables and years whose figures are real although they look like slips.
    only : {"mortality", "fertility"} or None
        The one component that the tables are for, which is then forecast alone.
    areas : tuple of str
        Those in which it lies, the nearest first.
    unit : tuple of str, or None
        As in ``("region", "Oslo")``, where the tables have such a column with one name alone.
    """

    tables: Mapping[str, pd.DataFrame]
    name: str = "population"
    source: str = ""
    simulated: bool = False
    population_date: str = "1-january"
    event_year: str = "population-date"
    regional: RegionalTables | None = None
    confirmed: tuple[str, ...] = ()
    only: str | None = None
    areas: tuple[str, ...] = ()
    unit: tuple[str, str] | None = None

    @property
    def jump_off(self) -> int:
        """The year of the last population, from which forecasts start.

        For one component alone, it is the year after its last events.
        """
        return jump_off_of(self.tables, self.only)

    @cached_property
    def observations(self) -> Observations:
        """The tables as arrays, prepared when they are first asked for."""
        dates = self.population_date, self.event_year
        return Observations(self.tables, *dates, self.only, self._is_summed)

    @cached_property
    def regions(self) -> Regions | None:
        """The regions' tables as arrays, or None where there are no regions."""
        return Regions(self.regional, self.observations) if self.regional else None

    @property
    def label(self) -> str:
        """The name, marked where the data are simulated."""
        marked = self.simulated and "simulated" not in self.name.lower()
        return f"{self.name} (simulated)" if marked else self.name

    @property
    def digest(self) -> str:
        """A fingerprint of the numbers in the tables."""
        digest = hashlib.sha256((repr(self._dates) + (self.only or "")).encode())
        for kind, table in sorted(self.tables.items()):
            digest.update(f"{kind} {list(table)} {len(table)}".encode())
            for _, column in table.items():
                numbers = column == "male" if column.name == "sex" else column
                digest.update(numbers.to_numpy(float).tobytes())
        for kind, table in sorted(self.regional.tables.items()) if self.regional else ():
            digest.update(kind.encode() + as_csv(table).encode(errors="replace"))
        digest.update(b"group" * bool(self.regional and self.regional.units_are == "group"))
        return digest.hexdigest()

    @property
    def _is_summed(self) -> bool:
        return bool(self.regional and not self.regional.tied)

    @property
    def _dates(self) -> dict[str, str]:
        """Those that are not the usual ones."""
        return {key: value for key in DATES if (value := getattr(self, key)) != CHOICES[key][0]}

    def alone(self, only: str | None) -> "Data":
        """Keep what one component needs, so that it is forecast alone.

        Parameters
        ----------
        only : {"mortality", "fertility"} or None
            With None, all is kept.

        Returns
        -------
        Data
            A new one, of the whole population where there were regions.

        Raises
        ------
        InputError
            Where the tables lack that component's rates by age.
        """
        if only is None:
            return replace(self)
        implied = self.regional.implied if self.regional and self._is_summed else []
        given = {kind: table for kind, table in self.tables.items() if kind not in implied}
        return replace(self, tables=own_tables(given, only), regional=None, only=only)

    def through(self, last_year: int | None) -> "Data":
        """Keep the events through a year, and the populations through the next year's.

        Parameters
        ----------
        last_year : int or None
            With None, all years are kept.

        Returns
        -------
        Data
            A new one.

        Raises
        ------
        InputError
            Where a table that is needed starts later.
        """
        if last_year is None:
            # A copy, so that tables that were changed by hand are prepared anew.
            return replace(self)
        tables = {}
        for kind, table in self.tables.items():
            if len(kept := until(table, kind, last_year)):
                tables[kind] = kept
            elif (
                self.only
                and kind == "population"
                and "exposure" in self.tables[EVENTS_OF[self.only]]
            ):
                continue
            elif LAYOUTS[kind].needed and (kind == "population" or not self._is_summed):
                raise InputError(
                    f"{kind}.csv starts in {table['year'].min()}, after the last year asked for "
                    f"({last_year}). Choose a later last year."
                )
        if self.regional:
            regional = self.regional.through(last_year)
            return replace(
                self, tables=tables if regional.tied else regional.nation(), regional=regional
            )
        return replace(self, tables=tables)

    def __repr__(self) -> str:
        spans = (
            f"  {kind}: {table['year'].min()}-{table.get('last_year', table['year']).max()}"
            for kind, table in self.tables.items()
        )
        units = self.regions and f", in {len(self.regions.labels)} {self.regions.units_are}s"
        return "\n".join([f"Data: {self.label}{units or ''}", *spans])


def tied(regions: Data, nation: Data) -> Data:
    """The nation's own data, with the regions up to its jump-off."""
    if regions.unit:
        unit, name = regions.unit
        tables = {kind: table.assign(region=name) for kind, table in regions.tables.items()}
        regions = replace(regions, regional=RegionalTables.of(tables, {}, unit))
    if not regions.regional:
        raise InputError(f"The population of {regions.name} has no column `region` or `group`.")
    if regions.population_date != nation.population_date:
        raise InputError(
            f"The regions' populations are of {regions.population_date}, and the nation's of "
            f"{nation.population_date}. Import both with one date."
        )
    sums = [
        people.loc[people["year"] == nation.jump_off, "count"].sum()
        for people in (regions.tables["population"], nation.tables["population"])
    ]
    if not sums[0]:
        raise InputError(
            f"The regions have no population of {nation.jump_off}, where the nation's forecast "
            "starts. Add it, or end the nation's data in a year that the regions have."
        )
    if sums[0] > (1 + MOST_APART) * sums[1]:
        raise InputError(
            f"The regions hold {sums[0]:,.0f} people in {nation.jump_off}, and the nation "
            f"{sums[1]:,.0f}. Remove those that are sums of others, or name another nation."
        )
    return replace(
        nation,
        name=regions.name,
        unit=None,
        source=" ".join(dict.fromkeys((regions.source, nation.source))).strip(),
        simulated=regions.simulated or nation.simulated,
        confirmed=checked_entries(regions.confirmed + nation.confirmed),
        regional=replace(regions.regional.through(nation.jump_off - 1), tied=True),
    )
