"""A population's tables, as the user gave them."""

import hashlib
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from bayespop.bundled import bundled
from bayespop.data.alone import (
    EXPOSURES,
    alone_instead,
    kinds_for,
    lone_component,
    own_tables,
    with_exposures,
)
from bayespop.data.confirmed import checked_entries
from bayespop.data.io.reading.text import read_toml
from bayespop.data.observations import EVENTS_OF, Observations, jump_off_of
from bayespop.data.regional_tables import OTHER_FILES, RegionalTables, until, without_regions
from bayespop.data.regions import Regions
from bayespop.data.tables import LAYOUTS, as_csv, check_table, read_table, with_later_totals
from bayespop.errors import InputError, suggest

ABOUT_FILE, NATION_FOLDER = "about.toml", "nation"
IMPORT_TABLE = "import"
"""The table of about.toml that holds the recipe of an import. `load` does not interpret it."""
_MOST_APART = 0.05
"""Between a nation's own population and the sum of the regions that are tied to it."""
_ABOUT_KEYS = {"name": str, "source": str, "simulated": bool}
_CHOICES = {
    "population_date": ("1-january", "1-july"),
    "event_year": ("population-date", "calendar"),
    "decimal": (".", ","),
    "only": tuple(EVENTS_OF),
}
_DATES = ("population_date", "event_year")
_DATABASE_FILES = {
    "population": "The Human Mortality Database's Population.txt",
    "deaths": "The Human Mortality Database's Deaths_1x1.txt",
    "births": "The Human Fertility Database's birthsRR.txt or asfrRR.txt",
}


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
        Its `tables` are those by region, if there are any. `tables` above are the nation's.
    confirmed : tuple of str
        The tables and years whose figures are real although they look like slips.
    only : {"mortality", "fertility"} or None
        The one component that the tables are for, which is then forecast alone.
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

    @property
    def jump_off(self) -> int:
        """The year of the last population, from which forecasts start.

        For one component alone, it is the year after its last events.
        """
        return jump_off_of(self.tables, self.only)

    @cached_property
    def observations(self) -> Observations:
        """The tables as arrays, prepared when they are first asked for."""
        return Observations(self.tables, self.population_date, self.event_year, self.only)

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
        return digest.hexdigest()

    @property
    def _is_summed(self) -> bool:
        return bool(self.regional and not self.regional.tied)

    @property
    def _dates(self) -> dict[str, str]:
        """Those that are not the usual ones."""
        return {key: value for key in _DATES if (value := getattr(self, key)) != _CHOICES[key][0]}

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
        regions = f", in {len(self.regions.labels)} regions" if self.regions else ""
        return "\n".join([f"Data: {self.label}{regions}", *spans])


def load(
    source: str | os.PathLike[str] | Mapping[str, pd.DataFrame],
    *,
    population_date: str | None = None,
    event_year: str | None = None,
    confirmed: str | Sequence[str] = (),
    only: str | None = None,
) -> Data:
    """Read a population's tables.

    Parameters
    ----------
    source : path or mapping of pandas.DataFrame
        A data folder, or frames keyed as its files are named: "population", "deaths", "births"
        and so on. Files of the Human Mortality and Fertility Databases stand in for tables that
        a folder lacks.
    population_date : {"1-january", "1-july"}, optional
        The day on which people are counted, in place of what about.toml says.
    event_year : {"population-date", "calendar"}, optional
        Whether single years of events start on that day, or are calendar years.
    confirmed : str or list of str, optional
        Tables and years whose figures are real although they look like slips, as in
        ``["deaths 1994", "population 2021-2022"]``, beside those that about.toml names. They are
        flagged on the run, and do not stop the fit.
    only : {"mortality", "fertility"}, optional
        Read that component's tables alone: deaths or births, as rates, or as counts with
        exposures or a population. Deaths may then be of one sex, and start at any age. Tables of
        deaths or of births and nothing else are read so without it.

    Returns
    -------
    Data

    Raises
    ------
    InputError
        Where a table cannot be used. It names the file, the line and the cause.

    Examples
    --------
    >>> bp.load(bp.example().tables).jump_off
    2025
    """
    given = zip(_DATES, (population_date, event_year), strict=True)
    dates: dict[str, Any] = {key: value for key, value in given if value is not None}
    for key, value in dates.items():
        _require_choice(key, value)
    entries = checked_entries(confirmed)
    data = _from_frames(source, only) if isinstance(source, Mapping) else _from_folder(source, only)
    return replace(data, confirmed=checked_entries(data.confirmed + entries), **dates)


def _from_folder(source: str | os.PathLike[str], only: str | None = None) -> Data:
    folder = Path(source)
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Name the folder that holds population.csv, deaths.csv "
            "and births.csv."
        )
    about = _about(folder / ABOUT_FILE)
    decimal, paths = about.pop("decimal", None), table_files(folder)
    stated = about.pop("only", None)
    only = only or stated
    kinds, tables = LAYOUTS if not only else kinds_for(only), {}
    paths = {kind: path for kind, path in paths.items() if kind in kinds}
    databases = [*folder.glob("*.[tT][xX][tT]"), *folder.glob("*/*.[tT][xX][tT]")]
    if databases:
        from bayespop.data.io.importing.convert import database_tables

        tables = database_tables(folder, [kind for kind in kinds if kind not in paths])
    only, paths = (
        only or lone_component([*paths, *tables]),
        paths | table_files(folder, [EXPOSURES]),
    )
    tables |= _read(
        lambda name, kind, *how: read_table(paths[name], kind, decimal, *how), paths, only
    )
    for kind in _missing(tables, only):
        columns = ", ".join(LAYOUTS[kind].keys + LAYOUTS[kind].values)
        instead = f" {_DATABASE_FILES[kind]} would serve as well." * bool(databases)
        raise InputError(
            f"{folder / f'{kind}.csv'} is missing. It is needed, with the columns {columns}."
            + instead
            + alone_instead(tables)
        )
    tables = {kind: tables[kind] for kind in LAYOUTS if kind in tables}
    data = _assembled(tables, table_files(folder, OTHER_FILES))
    data = replace(replace(data, name=folder.resolve().name), **about)
    if data.regional and (folder / NATION_FOLDER).is_dir():
        data = replace(tied(data, _from_folder(folder / NATION_FOLDER)), source=data.source)
    return data.alone(only) if only else data


def _read(
    read: Callable[..., pd.DataFrame], names: Collection[str], only: str | None
) -> dict[str, pd.DataFrame]:
    """`read` takes a table's name and kind, and the last two arguments of `check_table`."""
    kinds = [kind for kind in (kinds_for(only) if only else LAYOUTS) if kind in names]
    tables = {kind: read(kind, kind) for kind in kinds}
    if not only or (own := EVENTS_OF[only]) not in tables:
        return tables
    # A whole population has nobody above its top age, but a table of chosen ages may end anywhere.
    if closed := own == "deaths" and ("population" not in tables or tables[own]["age"].min() > 0):
        tables = {kind: read(kind, kind, closed) for kind in kinds}
    if EXPOSURES in names:
        tables[own] = with_exposures(tables[own], read(EXPOSURES, own, closed, EXPOSURES), own)
    return tables


def tied(regions: Data, nation: Data) -> Data:
    """The nation's own data, with the regions up to its jump-off."""
    if not regions.regional:
        raise InputError(f"The population of {regions.name} has no column `region`.")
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
    if abs(sums[0] / sums[1] - 1) > _MOST_APART:
        raise InputError(
            f"The regions hold {sums[0]:,.0f} people in {nation.jump_off}, and the nation "
            f"{sums[1]:,.0f}. Add the rest of the nation as a region, or name another nation."
        )
    return replace(
        nation,
        name=regions.name,
        source=" ".join(dict.fromkeys((regions.source, nation.source))).strip(),
        simulated=regions.simulated or nation.simulated,
        confirmed=checked_entries(regions.confirmed + nation.confirmed),
        regional=replace(regions.regional.through(nation.jump_off - 1), tied=True),
    )


def _missing(tables: Mapping[str, pd.DataFrame], only: str | None) -> list[str]:
    """Regions can do without births and deaths, as offices often have none for them."""
    if "region" in tables.get("population", ()):
        return []
    needed = [EVENTS_OF[only]] if only else [kind for kind in LAYOUTS if LAYOUTS[kind].needed]
    return [kind for kind in needed if kind not in tables]


def _assembled(tables: Mapping[str, pd.DataFrame], others: Mapping[str, Any]) -> Data:
    tables = with_later_totals(tables)
    if "region" not in tables.get("population", ()):
        return Data(without_regions(tables))
    regional = RegionalTables.of(tables, others)
    return Data(regional.nation(), regional=regional)


def table_files(folder: Path, kinds: Collection[str] = LAYOUTS) -> dict[str, Path]:
    """By kind. Letter case does not matter, and a file may be gzipped."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        kind, _, suffix = path.name.lower().partition(".")
        if kind in kinds and suffix.removesuffix(".gz") in ("csv", "tsv"):
            if kind in found:
                raise InputError(f"{folder} has both {found[kind].name} and {path.name}. Keep one.")
            found[kind] = path
    return found


def example(regions: bool = False) -> Data:
    """Load a small, simulated, Norway-like population that ships with the package.

    Parameters
    ----------
    regions : bool, default False
        Load a simulated country of six regions instead.

    Returns
    -------
    Data
    """
    return load(bundled("data") / ("regions" if regions else "example"))


def write_data(data: Data, folder: Path) -> None:
    """Write a new data folder that `load` reads back to the same numbers."""
    folder.mkdir(parents=True)
    for name, content in folder_files(data).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


def folder_files(data: Data) -> dict[str, bytes]:
    given = {**data.regional.tables, **data.regional.own} if data.regional else data.tables
    texts = {f"{kind}.csv": as_csv(table) for kind, table in given.items()}
    about = {key: getattr(data, key) for key in _ABOUT_KEYS} | data._dates
    confirmed = {"confirmed": data.confirmed} if data.confirmed else {}
    texts[ABOUT_FILE] = tomli_w.dumps(
        about | confirmed | ({"only": data.only} if data.only else {})
    )
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    nation = (
        folder_files(replace(data, regional=None)) if data.regional and data.regional.tied else {}
    )
    return files | {f"{NATION_FOLDER}/{name}": content for name, content in nation.items()}


def _from_frames(frames: Mapping[str, pd.DataFrame], only: str | None) -> Data:
    only = only or lone_component(frames)
    for kind, frame in frames.items():
        if kind not in (*LAYOUTS, *OTHER_FILES, *[EXPOSURES] * bool(only)):
            raise InputError(f"'{kind}' is not a kind of table. {suggest(str(kind), LAYOUTS)}")
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"'{kind}' must be a pandas DataFrame, not {type(frame).__name__}.")
    tables = _read(
        lambda name, kind, *how: check_table(frames[name], kind, name, True, *how), frames, only
    )
    for kind in _missing(tables, only)[:1]:
        raise InputError(f"The table '{kind}' is missing.{alone_instead(frames)}")
    data = _assembled(tables, {kind: frames[kind] for kind in OTHER_FILES if kind in frames})
    return data.alone(only) if only else data


def _require_choice(key: str, value: object, where: str = "") -> None:
    if value not in _CHOICES[key]:
        raise InputError(f'{where}{key} must be "{_CHOICES[key][0]}" or "{_CHOICES[key][1]}".')


def _about(path: Path) -> dict:
    if not path.exists():
        return {}
    about = read_toml(path)
    if not isinstance(recipe := about.pop(IMPORT_TABLE, {}), dict):
        raise InputError(f"{path}: '{IMPORT_TABLE}' must be a table, headed [{IMPORT_TABLE}].")
    # A line that is added at the end of the file falls into the recipe's last table.
    if _holds_confirmed(recipe):
        raise InputError(f"{path}: move `confirmed` to the top, above the first [{IMPORT_TABLE}].")
    for key, value in about.items():
        if key in _CHOICES:
            _require_choice(key, value, f"{path}: ")
        elif key == "confirmed":
            about[key] = checked_entries(value, f"{path}: ")
        elif key not in _ABOUT_KEYS:
            known = [*_ABOUT_KEYS, *_CHOICES, "confirmed"]
            raise InputError(f"{path}: unknown key '{key}'. {suggest(key, known)}")
        elif not isinstance(value, _ABOUT_KEYS[key]):
            expected = "true or false" if key == "simulated" else "text in quotes"
            raise InputError(f"{path}: '{key}' must be {expected}.")
    return about


def _holds_confirmed(part: object) -> bool:
    if isinstance(part, dict):
        return isinstance(part.get("confirmed"), list) or _holds_confirmed(list(part.values()))
    return isinstance(part, list) and any(map(_holds_confirmed, part))
