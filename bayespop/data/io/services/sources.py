"""Fetching a data folder: the choice of its source, and an office's nation and regions."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryFile

import pandas as pd

from bayespop.data.dataset import Data, load, tied
from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.importing.convert import of_cubes, of_regions
from bayespop.data.io.importing.cube import VALUE, Cube
from bayespop.data.io.importing.dimensions import find_dim, roles
from bayespop.data.io.importing.jsonstat import jsonstat_cubes
from bayespop.data.io.services.countries import Place, find_countries, find_place
from bayespop.data.io.services.downloads import Progress
from bayespop.data.io.services.http import Refused, Service
from bayespop.data.io.services.offices import OFFICES, Office
from bayespop.data.io.services.wpp import Fetched, read_place
from bayespop.data.io.services.wpp_files import Files
from bayespop.data.tables import LAYOUTS
from bayespop.errors import InputError, suggest

_FIRST_COMPLETE_SSB_MIGRATION = 1951
"""Before that, table 05803 counts overseas migration alone."""
_AS_SERVED = Choices(date="1-january", ignore_totals=True)
"""The layout of a service's answer cannot be misread, so a missed total only warns."""


def fetch_data(
    source: str,
    country: str,
    url: str | None,
    select: Mapping[str, str],
    files: Sequence[Path],
    regions: bool,
    progress: Progress,
) -> Fetched:
    if source.lower() == "wpp":
        with from_un(country, False, url, select, files, regions, progress) as (places, read):
            return read(places[0])
    if source.lower() not in OFFICES:
        raise InputError(f"'{source}' is not a source. {suggest(source, ['wpp', *OFFICES])}")
    if files:
        raise InputError("--file is for wpp. Read an office's files with `bayespop import`.")
    office = OFFICES[source.lower()]
    service = Service(office.name, url or office.url, office.seconds_between)
    data, notes = _nation(office, service, country.strip().upper(), select, progress)
    data = _dated(data, url)
    data, more = _with_regions(office, service, data, progress) if regions else (data, [])
    return data, notes + more


@contextmanager
def from_un(
    wanted: str | Sequence[str],
    members: bool,
    url: str | None,
    select: Mapping[str, str],
    given: Sequence[Path],
    regions: bool,
    progress: Progress,
) -> Iterator[tuple[list[Place], Callable[[Place], Fetched]]]:
    """The places, and what reads each. One name is any location, and a list is of countries."""
    if select or regions:
        option = "--select" if select else "--regions"
        raise InputError(f"{option} is for eurostat and ssb. The UN's files take none.")
    if not wanted or not all(map(str.strip, [wanted] if isinstance(wanted, str) else wanted)):
        raise InputError("Name a country, by its name, its ISO code or its UN code.")
    with TemporaryFile() as spool:
        files = Files(url, given, spool, progress)
        if isinstance(wanted, str):
            places = [find_place(wanted, files.locations())]
        else:
            places = find_countries(wanted, members, files.locations())
        files.choose([place.code for place in places])

        def read(place: Place) -> Fetched:
            data, notes = read_place(files, place)
            return _dated(data, url), notes

        yield places, read


def _dated(data: Data, url: str | None) -> Data:
    fetched = f"; fetched{f' from {url}' * bool(url)} on {date.today()}."
    return replace(data, source=data.source + fetched)


def _cube(document: dict, source: str) -> Cube:
    return next(iter(jsonstat_cubes(document, source).values()))


def _nation(
    office: Office, service: Service, country: str, select: Mapping[str, str], progress: Progress
) -> Fetched:
    if not re.fullmatch("[A-Z]{2}(_[A-Z]+)?", country):
        raise InputError(f"'{country}' is not a country's code of two letters, such as NO.")
    tables, notes, used = {}, [], set[str]()
    for done, (kind, code) in enumerate(office.tables.items()):
        progress(code, done, len(office.tables))
        cube, source = None, f"{office.name}'s table {code}"
        try:
            cube = _cube(office.ask(service, code, country, select), source)
            # To pick the mothers among the parents must not take the men out of the population.
            fixed = (None, roles(cube).get("sex") if "sex" in LAYOUTS[kind].keys else None)
            own = {name: x for name, x in select.items() if find_dim(cube, name) not in fixed}
            used |= set(own)
            converted = of_cubes([cube], kind, replace(_AS_SERVED, select=own))
        except InputError as error:
            selects = isinstance(error, MissingOption) and any("select" in x for x in error.ways)
            if not (cube or isinstance(error, Refused)) or (selects and LAYOUTS[kind].needed):
                raise
            # Of the options that the importer's errors may name, `fetch` has --select alone.
            elsewhere = " For that option, download the table and use `bayespop import`."
            cause = str(error) + elsewhere * ("--" in str(error) and not selects)
            if LAYOUTS[kind].needed:
                raise InputError(cause) from None
            notes.append(f"WARNING: there is no {kind}.csv. {cause}")
            continue
        table = converted.table
        if code == "05803":
            table = table[table["year"] >= _FIRST_COMPLETE_SSB_MIGRATION].reset_index(drop=True)
        tables[kind] = table
        notes += [note for note in converted.notes if "The population is that of" not in note]
    if unused := [name for name in select if name not in used]:
        raise InputError(f"None of {office.name}'s tables has a '{unused[0]}' to select in.")
    codes = ", ".join(office.tables[kind] for kind in tables)
    return Data(tables, country, f"{office.name}, tables {codes}"), notes


def _with_regions(office: Office, service: Service, nation: Data, progress: Progress) -> Fetched:
    """One call for each table and region, which keeps every answer under the services' limits."""
    names, tables, notes = _names(office, service, nation.name), {}, []
    for kind, code in office.regional_tables.items():
        source, parts = f"{office.name}'s table {code}", {}
        try:
            for done, region in enumerate(names):
                progress(f"{code}, {region}", done, len(names))
                cube = _cube(office.ask(service, code, region, ()), source)
                converted = of_cubes([cube], kind, _AS_SERVED)
                parts[region] = converted.table
                notes += [note for note in converted.notes if "WARNING: " in note]
        except InputError as error:
            if kind == "population":
                raise
            notes.append(f"WARNING: the regions have no {kind}.csv. {error}")
            continue
        tables[kind] = of_regions(parts)
    last = min(tables["population"].groupby("region")["year"].max().min(), nation.jump_off)
    codes = ", ".join(office.regional_tables[kind] for kind in tables)
    tables["regions"] = pd.DataFrame({"region": list(names), "name": list(names.values())})
    regions = replace(load(tables), name=nation.name, source=f"Regions: tables {codes}.")
    notes.append(
        f"Took {len(names)} regions, up to {last}. The nation's own tables are in nation/."
    )
    both = tied(regions, nation.through(last - 1) if last < nation.jump_off else nation)
    return both, list(dict.fromkeys(notes))


def _names(office: Office, service: Service, country: str) -> dict[str, str]:
    """By code, those that have people in the last year in which any has."""
    document, name, pattern = office.last_by_region(service, country)
    cube, found = _cube(document, f"{office.name}'s list of regions"), {}
    if dim := find_dim(cube, name):
        people = cube.frame[pd.to_numeric(cube.frame[VALUE], errors="coerce") > 0]
        codes = people[dim].astype(str).map(lambda label: cube.about(dim, label).code or label)
        people = people.assign(code=codes)[[bool(re.fullmatch(pattern, x)) for x in codes]]
        if len(people) and (time := find_dim(cube, "year")):
            people = people[people[time].astype(str) == people[time].astype(str).max()]
        found = dict(zip(people["code"], people[dim].astype(str), strict=True))
    if len(found) < 2:
        raise InputError(f"{office.name} has fewer than two regions of {country}. Omit --regions.")
    return found
