"""The tables that make a data folder at each office, and how to ask for them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from bayespop.data.dataset import Data
from bayespop.data.io.importing.choices import Choices
from bayespop.data.io.importing.convert import of_cubes
from bayespop.data.io.importing.jsonstat import jsonstat_cubes
from bayespop.data.io.services.http import Refused, Service
from bayespop.data.tables import LAYOUTS
from bayespop.errors import InputError, suggest

_FIRST_COMPLETE_SSB_MIGRATION = 1951
"""Before that, table 05803 counts overseas migration alone."""
_EUROSTAT_CODES = {"GR": "EL", "GB": "UK"}


@dataclass(frozen=True)
class Office:
    name: str
    url: str
    seconds_between: float
    tables: dict[str, str]
    ask: Callable[[Service, str, str], dict]


def _eurostat(service: Service, table: str, country: str) -> dict:
    parameters = {"format": "JSON", "lang": "EN", "geo": _EUROSTAT_CODES.get(country, country)}
    document = service.get(f"statistics/1.0/data/{table}", parameters)
    if not document.get("value"):
        raise Refused(f"Eurostat has no figures for '{country}' in {table}.")
    return document


def _ssb(service: Service, table: str, country: str) -> dict:
    """The variables' codes are read from the metadata."""
    if country != "NO":
        raise InputError(f"Statistics Norway has figures for NO alone, not for '{country}'.")
    variables = service.get(f"tables/{table}/metadata", {"lang": "en"}).get("id")
    if not isinstance(variables, list):
        raise InputError(f"The metadata of Statistics Norway's table {table} name no variables.")
    everything = {f"valueCodes[{variable}]": "*" for variable in variables}
    return service.get(
        f"tables/{table}/data", {"lang": "en", "outputFormat": "json-stat2", **everything}
    )


OFFICES = {
    "eurostat": Office(
        "Eurostat",
        "https://ec.europa.eu/eurostat/api/dissemination",
        0.5,
        {
            "population": "demo_pjan",
            "deaths": "demo_magec",
            "births": "demo_frate",
            "immigration": "migr_imm8",
            "emigration": "migr_emi2",
        },
        _eurostat,
    ),
    "ssb": Office(
        "Statistics Norway",
        "https://data.ssb.no/api/pxwebapi/v2",
        2.0,  # It allows 30 calls a minute.
        {"population": "10211", "deaths": "10325", "births": "06990", "migration_totals": "05803"},
        _ssb,
    ),
}


def fetch_data(
    source: str, country: str, url: str | None, started: Callable[[str], None]
) -> tuple[Data, list[str]]:
    """The data, and what was understood of each table. `started` is told of each."""
    if source.lower() not in OFFICES:
        raise InputError(f"'{source}' is not a source. {suggest(source, OFFICES)}")
    office, country = OFFICES[source.lower()], country.strip().upper()
    if not re.fullmatch("[A-Z]{2}(_[A-Z]+)?", country):
        raise InputError(f"'{country}' is not a country's code of two letters, such as NO.")
    service = Service(office.name, url or office.url, office.seconds_between)
    tables, notes = {}, []
    for kind, code in office.tables.items():
        started(code)
        try:
            document = office.ask(service, code, country)
        except Refused as error:
            if LAYOUTS[kind].needed:
                raise
            notes.append(f"WARNING: there is no {kind}.csv. {error}")
            continue
        try:
            (cube,) = jsonstat_cubes(document, f"{office.name}'s table {code}").values()
            converted = of_cubes([cube], kind, Choices(date="1-january"))
        except InputError as error:
            if LAYOUTS[kind].needed:
                raise
            notes.append(f"WARNING: there is no {kind}.csv. {error}")
            continue
        table = converted.table
        if code == "05803":
            table = table[table["year"] >= _FIRST_COMPLETE_SSB_MIGRATION].reset_index(drop=True)
        tables[kind] = table
        notes += [note for note in converted.notes if "The population is that of" not in note]
    codes = ", ".join(office.tables[kind] for kind in tables)
    mirror = f" from {url}" * bool(url)
    credit = f"{office.name}, tables {codes}; fetched{mirror} on {date.today()}."
    return Data(tables, country, credit), notes
