"""Finding countries among the UN's locations, by a code, a name or the area that they lie in."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import pandas as pd

from bayespop.errors import InputError

_USUAL_NAMES = {
    "BRN": "brunei",
    "CIV": "ivory coast",
    "COD": "dr congo, drc, congo kinshasa",
    "COG": "republic of congo, congo brazzaville",
    "CPV": "cape verde",
    "CZE": "czech republic",
    "GBR": "uk, britain, great britain",
    "ARE": "uae",
    "KOR": "south korea",
    "LAO": "laos",
    "MAC": "macau",
    "MMR": "burma",
    "PRK": "north korea",
    "RUS": "russia",
    "SWZ": "swaziland",
    "SYR": "syria",
    "TLS": "east timor",
    "TUR": "turkey",
    "USA": "united states",
    "VNM": "vietnam",
}
"""By ISO code, the names that are no part of the UN's own."""
ALL = "all"
_WORLD = 900
_AREA_TYPES = ("Subregion", "Geographic region")
_SAME_AREA = {"918": "905"}
"""Northern America is a subregion and a continent. The files have rows for the continent alone."""


@dataclass(frozen=True)
class Place:
    """A location. `folder` is its ISO code if it has one, and `areas` go from the nearest up."""

    code: int
    name: str
    folder: str
    areas: tuple[str, ...]


def find_place(wanted: str, locations: pd.DataFrame) -> Place:
    """Areas are found too, but a country of the same name comes first."""
    return _places(locations)[_find(wanted, locations)]


def find_countries(wanted: Sequence[str], members: bool, locations: pd.DataFrame) -> list[Place]:
    """Each once, by their folders' names. With `members`, an area stands for its countries."""
    places, found = _places(locations), set[Place]()
    countries = {place for place in places.values() if not place.folder.isdecimal()}
    areas = {_key(area) for country in countries for area in country.areas}
    for name in wanted:
        # By name first: Micronesia is a country too, and two areas share names with SDG regions.
        key = _key(name)
        if key != ALL and not (members and key in areas):
            if (place := places[_find(name, locations)]) in countries:
                found.add(place)
                continue
            key = ALL if place.code == _WORLD else _key(place.name)
            if key not in (*areas, ALL):
                known = ", ".join(sorted({area for x in countries for area in x.areas}))
                raise InputError(
                    f"The UN's files do not say which countries are in {place.name}. Name them, "
                    f"or use --members with one of: {known}."
                )
            if not members:
                raise InputError(
                    f"{place.name} is an area. Add --members (members=True) for its countries, or "
                    "fetch it alone as one population."
                )
        found |= {x for x in countries if key == ALL or key in map(_key, x.areas)}
    if not found:
        raise InputError("The UN's files have no location with a country's ISO code.")
    return sorted(found, key=lambda place: place.folder)


def _places(locations: pd.DataFrame) -> dict[int, Place]:
    rows = {row["LocID"]: row for row in locations.to_dict("records")}

    def place(row: dict) -> Place:
        above, areas = row, list[str]()
        while (parent := above.get("ParentID")) is not None:
            above = rows.get(parent) or rows.get(_SAME_AREA.get(parent), {})
            if above.get("LocTypeName") not in _AREA_TYPES or above["Location"] in areas:
                break
            areas.append(above["Location"])
        iso = re.fullmatch("[A-Z]{3}", row.get("ISO3_code", ""))
        return Place(int(row["LocID"]), row["Location"], iso[0] if iso else row["LocID"], (*areas,))

    return {int(code): place(row) for code, row in rows.items()}


def _find(wanted: str, locations: pd.DataFrame) -> int:
    """The UN's code."""
    key, names = _key(wanted), locations["Location"].map(_key)
    blank = pd.Series("", locations.index)
    iso3, iso2 = (locations.get(column, blank) for column in ("ISO3_code", "ISO2_code"))
    usual = [code for code, others in _USUAL_NAMES.items() if key in others.split(", ")]
    short = locations["Location"].map(lambda name: _key(name.partition("(")[0]))
    country = iso3 != ""
    tests = [
        locations["LocID"] == key.lstrip("0"),
        (iso3.str.lower() == key) | (iso2.str.lower() == key) | iso3.isin(usual),
        country & ((names == key) | (short == key)),
        names == key,
        country & names.map(lambda name: len(key) > 3 and f" {key} " in f" {name} "),
    ]
    found = next((locations[test] for test in tests if key and test.any()), locations[:0])
    if len(found) == 1:
        return int(found["LocID"].iloc[0])
    if len(found):
        raise InputError(f"'{wanted}' may be {_listed(found)}. Give its code.")
    near = locations[short.isin(get_close_matches(key, set(short), cutoff=0.7))]
    guess = f"Did you mean {_listed(near)}? " * bool(len(near))
    raise InputError(
        f"World Population Prospects has no '{wanted}'. {guess}Give a name, an ISO code such as "
        "NOR, or a UN code such as 578."
    )


def _key(name: str) -> str:
    bare = unicodedata.normalize("NFKD", name.replace("&", " and ")).encode("ascii", "ignore")
    parts = re.findall("[a-z0-9]+", bare.decode().lower().replace("'", ""))
    return " ".join("saint" if part == "st" else part for part in parts if part != "the")


def _listed(found: pd.DataFrame) -> str:
    pairs = sorted(zip(found["Location"], found["LocID"], strict=True))
    return " or ".join(f"{name} ({code})" for name, code in pairs[:8])
