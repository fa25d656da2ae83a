"""The tables that make a data folder at each office, and how to ask for them."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass

from bayespop.data.io.reading.labels import role_of_name
from bayespop.data.io.reading.words import plain
from bayespop.data.io.services.http import Refused, Service
from bayespop.errors import InputError

_COUNTIES = "agg_KommFylker"
"""Statistics Norway's sums of municipalities within today's counties."""
_EUROSTAT_FORM = {"format": "JSON", "lang": "EN"}
_SSB_FORM = {"lang": "en", "outputFormat": "json-stat2"}
_EUROSTAT_CODES = {"GR": "EL", "GB": "UK"}


@dataclass(frozen=True)
class Office:
    name: str
    url: str
    seconds_between: float
    tables: dict[str, str]
    ask: Callable[[Service, str, str, Collection[str]], dict]
    """From a table's code, the country or region, and the dimensions that the user selects in."""
    regional_tables: dict[str, str]
    last_by_region: Callable[[Service, str], tuple[dict, str, str]]
    """The latest totals by region, their dimension, and a pattern of the country's codes."""


def _eurostat(service: Service, table: str, country: str, selected: Collection[str]) -> dict:
    """DE is West Germany up to 1990, so all Germany is asked for, in the tables that have it."""
    if country == "DE":
        with suppress(Refused):
            return _eurostat(service, table, "DE_TOT", selected)
    parameters = _EUROSTAT_FORM | {"geo": _EUROSTAT_CODES.get(country, country)}
    document = service.get(f"statistics/1.0/data/{table}", parameters)
    if not document.get("value"):
        raise Refused(f"Eurostat has no figures for '{country}' in {table}.")
    return document


def _ssb(service: Service, table: str, country: str, selected: Collection[str]) -> dict:
    """The variables' codes are read from the metadata."""
    county = (
        {"codelist[Region]": _COUNTIES, "valueCodes[Region]": country} if "-" in country else {}
    )
    if country != "NO" and not county:
        raise InputError(f"Statistics Norway has figures for NO alone, not for '{country}'.")
    metadata = service.get(f"tables/{table}/metadata", {"lang": "en"})
    if not isinstance(variables := metadata.get("id"), list):
        raise InputError(f"The metadata of Statistics Norway's table {table} name no variables.")
    wanted = (code for code in variables if not _is_spare(metadata, str(code), selected))
    everything = {f"valueCodes[{code}]": "*" for code in wanted}
    return service.get(f"tables/{table}/data", _SSB_FORM | everything | county)


def _nuts_2(service: Service, country: str) -> tuple[dict, str, str]:
    latest = {"geoLevel": "nuts2", "sex": "T", "age": "TOTAL", "lastTimePeriod": "2"}
    document = service.get("statistics/1.0/data/demo_r_d2jan", _EUROSTAT_FORM | latest)
    return document, "geo", _EUROSTAT_CODES.get(country, country)[:2] + "(?!XX|ZZ)[0-9A-Z]{2}"


def _counties(service: Service, country: str) -> tuple[dict, str, str]:
    latest = {"Region": "*", "ContentsCode": "*", "Tid": "top(1)"}
    asked = {"codelist[Region]": _COUNTIES} | {f"valueCodes[{x}]": latest[x] for x in latest}
    return service.get("tables/07459/data", _SSB_FORM | asked), "Region", "F-[0-9]{2}"


def _is_spare(metadata: dict, code: str, selected: Collection[str]) -> bool:
    """A variable such as the region, whose total the service gives if it is not asked for."""
    try:
        variable = metadata["dimension"][code]
        names = [code, str(variable["label"])]
        asked = {*map(plain, names)} & {*map(plain, selected)} or any(map(role_of_name, names))
        return variable["extension"]["elimination"] is True and not asked
    except (LookupError, TypeError):
        return False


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
        {"population": "demo_r_d2jan", "deaths": "demo_r_magec", "births": "demo_r_fagec"},
        _nuts_2,
    ),
    "ssb": Office(
        "Statistics Norway",
        "https://data.ssb.no/api/pxwebapi/v2",
        2.0,  # It allows 30 calls a minute.
        {"population": "10211", "deaths": "10325", "births": "06990", "migration_totals": "05803"},
        _ssb,
        {"population": "07459"},
        _counties,
    ),
}
