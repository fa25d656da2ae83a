"""What labels of sex, age and year mean, in English, Nordic languages and Eurostat's codes."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

TOTAL, UNKNOWN = "total", "unknown"
OLDEST = 130
"""The last age of an open group."""
REST = -1
"""The first age of an open group that starts wherever the other ages end."""

_SIGNS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | {"\u2265": ">=", "\u2264": "<="}
)


def plain(label: object) -> str:
    """Lower case and ASCII alone, so that "kjønn" is matched in any code page."""
    text = unicodedata.normalize("NFKC", str(label)).translate(_SIGNS)
    return " ".join(text.encode("ascii", "ignore").decode().lower().split()).strip("'\"")


def words(text: str) -> frozenset[str]:
    """A vocabulary, from phrases with commas between them."""
    return frozenset(plain(phrase) for phrase in text.split(","))


def tokens(label: str) -> list[str]:
    """The words of "PopMale" or "men_2019"."""
    return re.findall("[a-z]+", plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", label)))


_NAMES = {
    "year": words(
        "year, years, yr, calendar year, time, time_period, time period, period, date, tid, år, "
        "ar, aar, vuosi, ár, jahr, année, jaar, quarter, kvartal, month, månad, måned"
    ),
    "sex": words("sex, gender, kjønn, kjonn, kön, kon, køn, sukupuoli, kyn, geschlecht, sexe"),
    "age": words("age, ages, agegrp, agegroup, alder, ålder, ikä, aldur, alter, âge, leeftijd"),
}
_SEXES = {
    "female": words(
        "female, females, woman, women, girl, girls, kvinner, kvinne, kvinnor, kvinna, kvinder, "
        "kvinde, jenter, flickor, piger, naiset, nainen, tytöt, konur, stúlkur, weiblich, frauen, "
        "femmes, vrouwen"
    ),
    "male": words(
        "male, males, man, men, boy, boys, menn, mann, män, mænd, mand, gutter, pojkar, drenge, "
        "miehet, mies, pojat, karlar, drengir, männlich, männer, hommes, mannen"
    ),
}
_LETTERS = {"f": "female", "w": "female", "k": "female", "m": "male", "t": TOTAL, "b": TOTAL}
_TOTALS = words(
    "total, totals, totalt, totalen, tot, totsa, _t, all, both, sum, i alt, ialt, alle, alla, "
    "samtliga, begge, båda, yhteensä, alls, insgesamt, hele landet, riket, koko maa, "
    "whole country, the whole country"
)
_UNKNOWNS = words(
    "unk, unknown, age unknown, unknown age, not stated, not known, not specified, unspecified, "
    "data not available, uppgift saknas, okänd, okänd ålder, uoppgitt, uoppgitt alder, ukjent, "
    "uoplyst, tuntematon, us"
)
_AGE_FILLERS = words(
    "y, x, yr, yrs, year, years, old, age, aged, ages, of, from, to, and, or, than, år, ar, aar, "
    "ára, árs, vuotta, v, jahre, jahr, ans, og, och, eller, til, till, enn, än, end, en, eða"
)
_ABOVE = words("ge, over, older, more, above, plus, eldre, äldre, derover, mer, eldri, up")
_BELOW = words("lt, under, less, below, younger, yngre, alle, yngri")


def role_of_name(name: str) -> str | None:
    """ "year", "sex" or "age", for a column's name such as "Age of the mother"."""
    whole = re.sub(r"\s*\(labels\)$", "", plain(name))
    for role, names in _NAMES.items():
        if whole in names or whole.partition(":")[0] in names:
            return role
    parts = set(tokens(name))
    if len(parts) > 5 or parts & {"by", "etter", "efter", "definition", "start", "span", "id"}:
        return None
    return next((role for role in ("age", "sex") if parts & _NAMES[role]), None)


def is_total(label: str) -> bool:
    text = re.sub(r"^(\d+|[a-z]+:) ?", "", plain(label))
    first, last = re.split("[ ,]", text)[0], re.split(", ?", text)[-1]
    return bool({text, first, last} & _TOTALS)


def sex(label: str) -> str | None:
    """ "female", "male", TOTAL or UNKNOWN. Numbers are not read: offices differ in them."""
    text, parts = plain(label), set(tokens(label))
    found = sexes_named(label)
    if len(found) == 2 or (is_total(label) and not found):
        return TOTAL
    if found and len(parts) <= 3:
        return found[0]
    return UNKNOWN if text in _UNKNOWNS else _LETTERS.get(text)


def sexes_named(label: str) -> list[str]:
    parts = set(tokens(label))
    return [name for name, known in _SEXES.items() if parts & known]


def is_sex_word(word: str) -> bool:
    return any(word in known for known in (*_SEXES.values(), _TOTALS)) or word == "sexes"


def age(label: str) -> tuple[int, int] | str | None:
    """The first and the last age, TOTAL or UNKNOWN."""
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", plain(label)).rpartition(":")[2].strip()
    if text in ("y_open", "open-ended age class"):
        return REST, OLDEST
    if text in _UNKNOWNS:
        return UNKNOWN
    numbers = [int(number[:9]) for number in re.findall(r"\d+", text)]
    if not numbers:
        return TOTAL if is_total(text) else None
    parts = set(re.findall("[a-z]+", text))
    if parts - _AGE_FILLERS - _ABOVE - _BELOW or max(numbers) > OLDEST or re.search("[.,/]", text):
        return None
    if len(numbers) == 2:
        ranged = "-" in text or "_" in text or parts & {"to", "til", "till"}
        ordered = numbers[0] == numbers[1] or (ranged and numbers[0] < numbers[1])
        return (numbers[0], numbers[1] - bool(parts & _BELOW)) if ordered else None
    if len(numbers) > 2:
        return None
    (n,), inclusive = numbers, "=" in text or bool(parts & {"and", "or", "og", "och", "eller"})
    # "12-" is the Human Fertility Database's youngest group, and "100 -" Finland's oldest.
    dash_after = bool(re.search(r"\d ?-( |$)", text))
    if text.startswith("-") or (dash_after and n < 20):
        return 0, n
    if parts & _BELOW or "<" in text:
        return (0, n - 1 + inclusive) if n + inclusive else None
    if "+" in text or dash_after or parts & _ABOVE or ">" in text:
        return min(n + (">" in text and not inclusive), OLDEST), OLDEST
    return n, n


@dataclass(frozen=True)
class Period:
    year: int
    before_change: bool = False
    """As in 1959-: on the territory before a change."""
    day: Literal["1-january", "1-july", "31-december"] | None = None
    part: int = 1
    parts: int = 1
    """4 for a quarter and 12 for a month."""


_DAYS: dict[str, Literal["1-january", "1-july", "31-december"]] = {
    r"0?1[-./ ]+0?1|1(st)?\.? jan[a-z]*|jan[a-z]*\.? 1": "1-january",
    r"0?7[-./]0?1|0?1[-./]0?7|1(st)?\.? jul[a-z]*|jul[a-z]*\.? 1": "1-july",
    r"12[-./]31|31[-./]12|31(st)?\.? de[cs][a-z]*|dec[a-z]*\.? 31": "31-december",
}


def period(label: str) -> Period | None:
    text = plain(label).removesuffix(" 00:00:00")
    whole = re.fullmatch(r"(?:[xy]|yr|year ?)?([12]\d{3})(?:[.,]0+)?(-|\+|\*| ?\([a-z]\))?", text)
    if whole:
        return Period(int(whole[1]), before_change=whole[2] == "-")
    if part := re.fullmatch(r"([12]\d{3})[- ]?(?:[qk]([1-4])|m(0[1-9]|1[0-2]))", text):
        return Period(int(part[1]), part=int(part[2] or part[3]), parts=4 if part[2] else 12)
    if len(years := re.findall(r"(?<!\d)[12]\d{3}(?!\d)", text)) == 1:
        rest = text.replace(years[0], "").strip(" -./,")
        for pattern, day in _DAYS.items():
            if re.fullmatch(pattern, rest):
                return Period(int(years[0]), day=day)
    return None


def age_label(first: int, last: int) -> str:
    return f"{first}+" if last == OLDEST else f"{first}-{last}" if last > first else f"{first}"
