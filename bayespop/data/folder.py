"""Reading a data folder, or frames in its place, and writing one."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from bayespop.bundled import example_or
from bayespop.data.about import ABOUT_FILE, DATES, DESCRIPTIONS, read_about, require_choice
from bayespop.data.alone import (
    EXPOSURES,
    alone_instead,
    kinds_for,
    lone_component,
    with_exposures,
)
from bayespop.data.confirmed import checked_entries
from bayespop.data.observations import EVENTS_OF
from bayespop.data.population import Data, tied
from bayespop.data.regional_tables import OTHER_FILES, RegionalTables, are_complete, without_regions
from bayespop.data.tables import (
    LAYOUTS,
    as_csv,
    check_table,
    read_table,
    require_whole,
    with_later_totals,
)
from bayespop.data.unit_columns import in_one_column, unit_of
from bayespop.errors import InputError, suggest

NATION_FOLDER = "nation"
_DATABASE_FILES = {
    "population": "The Human Mortality Database's Population.txt",
    "deaths": "The Human Mortality Database's Deaths_1x1.txt",
    "births": "The Human Fertility Database's birthsRR.txt or asfrRR.txt",
}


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
        a folder lacks. The simulated examples are "example:nation", "example:regions" and
        "example:groups".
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
    given = zip(DATES, (population_date, event_year), strict=True)
    dates: dict[str, Any] = {key: value for key, value in given if value is not None}
    for key, value in dates.items():
        require_choice(key, value)
    entries = checked_entries(confirmed)
    data = _from_frames(source, only) if isinstance(source, Mapping) else _from_folder(source, only)
    return replace(data, confirmed=checked_entries(data.confirmed + entries), **dates)


def _from_folder(source: str | os.PathLike[str], only: str | None = None) -> Data:
    folder = Path(example_or(source))
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Name the folder that holds population.csv, deaths.csv "
            "and births.csv."
        )
    about = read_about(folder / ABOUT_FILE)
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
    data = _assembled(tables, table_files(folder, OTHER_FILES), only)
    data = replace(replace(data, name=folder.resolve().name), **about)
    if (data.regional or data.unit) and (folder / NATION_FOLDER).is_dir():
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


def _missing(tables: Mapping[str, pd.DataFrame], only: str | None) -> list[str]:
    """Regions can do without births and deaths, as offices often have none for them."""
    unit = unit_of(tables.get("population"))
    if unit and not (only and tables["population"][unit].nunique() == 1):
        return []
    needed = [EVENTS_OF[only]] if only else [kind for kind in LAYOUTS if LAYOUTS[kind].needed]
    return [kind for kind in needed if kind not in tables]


def _assembled(
    tables: Mapping[str, pd.DataFrame], others: Mapping[str, Any], only: str | None
) -> Data:
    """One unit whose tables are complete is a population of its own, until it is `tied`."""
    (tables, unit), lone = in_one_column(with_later_totals(tables)), None
    names = set(tables["population"].get("region", ())) if "population" in tables else set()
    if len(names) == 1 and (only or are_complete(tables)):
        lone = unit, min(names)
        tables = {
            kind: table.drop(columns="region") if set(table.get("region", ())) == names else table
            for kind, table in tables.items()
        }
    for kind, table in tables.items():
        if "region" not in table:
            require_whole(table, kind)
    if "region" not in tables.get("population", ()):
        return Data(without_regions(tables, unit), unit=lone)
    regional = RegionalTables.of(tables, others, unit)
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
    return load("example:regions" if regions else "example:nation")


def write_data(data: Data, folder: Path) -> None:
    """Write a new data folder that `load` reads back to the same numbers."""
    folder.mkdir(parents=True)
    for name, content in folder_files(data).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


def folder_files(data: Data) -> dict[str, bytes]:
    given = data.regional.files if data.regional else data.tables
    texts = {f"{kind}.csv": as_csv(table) for kind, table in given.items()}
    about = {key: getattr(data, key) for key in DESCRIPTIONS} | data._dates
    about |= {key: value for key in ("confirmed", "only", "areas") if (value := getattr(data, key))}
    texts[ABOUT_FILE] = tomli_w.dumps(about)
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
    data = _assembled(tables, {kind: frames[kind] for kind in OTHER_FILES if kind in frames}, only)
    return data.alone(only) if only else data
