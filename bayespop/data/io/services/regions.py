"""An office's regions, tied to the nation that was fetched from it."""

import re
from dataclasses import replace

import pandas as pd

from bayespop.data.dataset import Data, load, tied
from bayespop.data.io.importing.choices import Choices
from bayespop.data.io.importing.convert import of_cubes, of_regions
from bayespop.data.io.importing.cube import VALUE
from bayespop.data.io.importing.dimensions import find_dim
from bayespop.data.io.importing.jsonstat import jsonstat_cubes
from bayespop.data.io.services.downloads import Progress
from bayespop.data.io.services.http import Service
from bayespop.data.io.services.offices import Office
from bayespop.errors import InputError


def fetch_regions(
    office: Office, nation: Data, url: str | None, progress: Progress
) -> tuple[Data, list[str]]:
    """One call for each table and region, which keeps every answer under the services' limits."""
    service = Service(office.name, url or office.url, office.seconds_between)
    names, tables, notes = _names(office, service, nation.name), {}, []
    for kind, code in office.regional_tables.items():
        source, parts = f"{office.name}'s table {code}", {}
        try:
            for done, region in enumerate(names):
                progress(f"{code}, {region}", done, len(names))
                cube, *_ = jsonstat_cubes(office.ask(service, code, region, ()), source).values()
                choices = Choices(date="1-january", ignore_totals=True)
                converted = of_cubes([cube], kind, choices)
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
    cube, *_ = jsonstat_cubes(document, f"{office.name}'s list of regions").values()
    found = {}
    if dim := find_dim(cube, name):
        people = cube.frame[pd.to_numeric(cube.frame[VALUE], errors="coerce") > 0]
        codes = people[dim].astype(str).map(lambda label: cube.code(dim, label) or label)
        people = people.assign(code=codes)[[bool(re.fullmatch(pattern, x)) for x in codes]]
        if len(people) and (time := find_dim(cube, "year")):
            people = people[people[time].astype(str) == people[time].astype(str).max()]
        found = dict(zip(people["code"], people[dim].astype(str), strict=True))
    if len(found) < 2:
        raise InputError(f"{office.name} has fewer than two regions of {country}. Omit --regions.")
    return found
