"""Finding a country among the UN's locations, by a code or a name."""

import re
import unicodedata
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


def find_location(wanted: str, locations: pd.DataFrame) -> tuple[int, str]:
    """The UN's code and name. Regions are found too, but a country of the same name comes first."""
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
        return int(found["LocID"].iloc[0]), found["Location"].iloc[0]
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
