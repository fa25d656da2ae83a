"""What labels of sex, age and year mean, in the common European languages and in SDMX codes."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from bayespop.data.io.reading import days
from bayespop.data.io.reading.words import plain, says, tokens, words

TOTAL, UNKNOWN = "total", "unknown"
NEWBORN = "newborn"
"""The age -1, of those born during a year whose ages are counted at its start."""
OLDEST = 130
"""The last age of an open group."""
REST = -1
"""The first age of an open group that starts wherever the other ages end."""

_NAMES = {
    "year": words(
        "year, years, yr, calendar year, time, time_period, time period, period, date, ref_date, "
        "reference period, tid, år, aar, vuosi, ár, jahr, zeit, stichtag, année, jaar, perioden, "
        "año, periodo, anno, rok, quarter, kvartal, month, månad, måned, ano, leto, "
        "godina, aasta, gads, metai, half-year"
    ),
    "sex": words(
        "sex, gender, kjønn, kjonn, kön, køn, sukupuoli, kyn, geschlecht, sexe, sexo, sesso, "
        "geslacht, płeć, pohlaví, pohlavie, spol, sugu, dzimums, lytis"
    ),
    "age": words(
        "age, ages, agegrp, agegroup, alder, ålder, ikä, aldur, alter, altersjahre, altersgruppe, "
        "altersgruppen, altersklasse, âge, leeftijd, edad, idade, wiek, věk, életkor, korév, "
        "starost, vanus, vecums, amžius, etário"
    ),
}
_NOT_A_ROLE = words(
    "by, etter, efter, nach, definition, start, span, id, ratio, median, mean, average"
)
_SEXES = {
    "female": words(
        "female, females, woman, women, girl, girls, kvinner, kvinne, kvinnor, kvinna, kvinder, "
        "kvinde, jenter, flickor, piger, naiset, nainen, tytöt, konur, stúlkur, weiblich, frauen, "
        "frau, mädchen, femmes, femme, féminin, filles, vrouwen, meisjes, mujeres, mujer, femmine, "
        "donne, mulheres, feminino, kobiety, ženy, ženske, ženski, femei, naised, sievietes, "
        "moterys, fem"
    ),
    "male": words(
        "male, males, man, men, boy, boys, menn, mann, män, mænd, mand, gutter, pojkar, drenge, "
        "miehet, mies, pojat, karlar, drengir, männlich, männer, knaben, hommes, homme, masculin, "
        "garçons, mannen, jongens, hombres, hombre, varones, maschi, uomini, homens, masculino, "
        "mężczyźni, muži, moški, muškarci, muški, bărbați, férfi, férfiak, mehed, vīrieši, vyrai"
    ),
}
_LETTERS = {"f": "female", "w": "female", "k": "female", "m": "male", "t": TOTAL, "b": TOTAL}
_PAIRS_OF_LETTERS = [("h", "m"), ("h", "f"), ("m", "v"), ("m", "n"), ("f", "n"), ("m", "z")]
"""For men and women. M is the one or the other, as it stands beside F or H."""
_HUNGARIAN_WOMEN = re.compile(r"(?i)\bn[őõ]k?\b")
"""Without its accent, this would be a common word."""
_INFANTS = words(
    "infants, under one, under one year, less than one year, á 1. ári, menos de un año, "
    "moins d'un an, unter einem jahr"
)
_TOTALS = words(
    "total, totals, totalt, totalen, tot, totsa, _t, all, both, sum, i alt, ialt, alle, alla, "
    "samtliga, begge, båda, yhteensä, alls, insgesamt, zusammen, gesamt, ensemble, tous, totaal, "
    "totale, ambos, todas, ogółem, celkem, grand total, hele landet, riket, koko maa, "
    "whole country, the whole country, spolu, skupaj, ukupno, összesen, kokku, pavisam, iš viso"
)
is_subtotal = says("^(sub.?total|zwischensumme|sous.total|delsum)")
is_everyone = says("^(persons|people|personen|personer|personnes|personas)$")
"""Such as "Persons", which beside "Males" and "Females" is their total."""
_UNKNOWN = re.compile(
    r"((age|edad|idade|alter|alder|lder|sex|sexo) )?(unk|us|unknown|unspecified|uppgift saknas|"
    r"okand|oknd|uoppgitt|ukjent|uoplyst|tuntematon|unbekannt|ohne angabe|inconnu|onbekend|"
    r"data not available|ignorad[ao]|desconocid[ao]|(not?|non|n.?o|sin) (stated|known|consta|"
    r"reported|e?sp.?cifi\w+|d.?clar\w*|indica\w+))( (age|a?lder))?"
)
_RANGE = words("to, t, til, till, bis, a, tot")
_INCLUSIVE = words("and, or, og, och, eller, und, oder, et, ou, of, en, y, e, o, i")
_AGE_FILLERS = (
    _RANGE
    | _INCLUSIVE
    | words(
        "x, yr, yrs, year, years, old, olds, age, aged, ages, from, than, år, aar, ára, árs, "
        "vuotta, v, jahre, jahren, jahr, jährige, als, ans, an, de, jaar, dan, año, años, anni, "
        "anno, di, lat, lata, enn, än, end, eða"
    )
)
_ABOVE = words(
    "ge, over, older, more, above, plus, eldre, äldre, derover, mer, eldri, up, mehr, älter, "
    "ouder, meer, más, più, oltre, mais, więcej, upwards, higher, více, viac, več"
)
_BELOW = words(
    "lt, under, less, below, younger, yngre, alle, yngri, unter, weniger, jünger, moins, jonger, "
    "menos, menores, meno"
)
_AND_AFTER = rf"\d.*(?<![a-z])({'|'.join(sorted(_INCLUSIVE))}) "
_FOOTNOTE = r" ?(?:\*+|\((?:[a-z]|\d)\)|\[[a-z0-9 ]{1,12}\]| \d\))"


def role_of_name(name: str) -> str | None:
    """ "year", "sex" or "age", for a column's name such as "Age of the mother"."""
    whole = re.sub(r"\s*\(labels\)$", "", plain(name))
    if whole in ("et", "eta"):  # Italian "età", which within a phrase would be French "et".
        return "age"
    for role, names in _NAMES.items():
        if whole in names or whole.partition(":")[0] in names:
            return role
    parts = set(tokens(name))
    # "Males aged 5" heads figures, but "Age of women (15-49)" labels.
    one_group = re.match(r"[^(]*\d", name) and sexes_named(name)
    if len(parts) > 5 or parts & _NOT_A_ROLE or one_group:
        return None
    return next((role for role in ("age", "sex") if parts & _NAMES[role]), None)


def mentions_age(text: str) -> bool:
    return bool(set(tokens(text)) & _NAMES["age"])


def is_total(label: str) -> bool:
    text = re.sub(r"^(\d+|[a-z]+:) ?", "", plain(label))
    first, last = re.split("[ ,]", text)[0], re.split(", ?| - ", text)[-1]
    return bool({text, first, last} & _TOTALS)


def is_bare_total(label: str) -> bool:
    """Unlike "Total North", which may be a part."""
    return plain(label) in _TOTALS


def sex(label: str) -> str | None:
    """ "female", "male", TOTAL or UNKNOWN. Numbers are not read: offices differ in them."""
    text, parts = plain(label), set(tokens(label))
    found = sexes_named(label)
    if len(found) == 2 or (is_total(label) and not found):
        return TOTAL
    if found and len(parts) <= 3:
        return found[0]
    return UNKNOWN if _UNKNOWN.fullmatch(text) else _LETTERS.get(text)


def sexes_named(label: str) -> list[str]:
    parts = set(tokens(label if label.isascii() else _HUNGARIAN_WOMEN.sub("women", label)))
    return [name for name, known in _SEXES.items() if parts & known]


def sexes_by_letter(found: Collection[str]) -> dict[str, str]:
    """What the labels of one dimension mean, where they are initials such as H, M and HM."""
    spelt = {label.casefold(): label for label in found if sex(label) != TOTAL and label}
    for men, women in _PAIRS_OF_LETTERS:
        if set(spelt) - {men + women} == {men, women}:
            meant = {men: "male", women: "female", men + women: TOTAL}
            return {label: meant[letters] for letters, label in spelt.items()}
    return {}


def is_sex_word(word: str) -> bool:
    return any(word in known for known in (*_SEXES.values(), _TOTALS, ("sexes", "sex:")))


def age(label: str) -> tuple[int, int] | str | None:
    """The first and the last age, TOTAL or UNKNOWN."""
    text = plain(str(label).replace(" à ", " - "))
    # Dots in front stand for an indent.
    text = text[1:-1] if re.fullmatch(r"\[[^]]*\]", text) else text.lstrip(".")
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text).rpartition(":")[2].strip()
    text = re.sub(r"^(up to|fino a|hasta|bis) ", "<=", re.sub(f"{_FOOTNOTE}$", "", text))
    if text in ("y_open", "open-ended age class"):
        return REST, OLDEST
    if _UNKNOWN.fullmatch(text):
        return UNKNOWN
    if text in _INFANTS:
        return 0, 0
    numbers = [int(number[:9]) for number in re.findall(r"\d+", text)]
    if not numbers:
        return TOTAL if is_total(text) else None
    parts = set(re.findall("[a-z]+", text))
    if parts - _AGE_FILLERS - _ABOVE - _BELOW or max(numbers) > OLDEST or re.search("[.,/]", text):
        return None
    if len(numbers) == 2:
        ranged = "-" in text or "_" in text or parts & _RANGE
        ordered = numbers[0] == numbers[1] or (ranged and numbers[0] < numbers[1])
        # The Dutch "0 tot 5" ends at 4, and "0 tot en met 4" is not read.
        short = (
            bool(parts & _BELOW or "tot" in parts or "<" in text.replace("<=", ""))
            and numbers[0] < numbers[1]
        )
        return (numbers[0], numbers[1] - short) if ordered else None
    if len(numbers) > 2:
        return None
    (n,), inclusive = numbers, "=" in text or bool(re.search(_AND_AFTER, text))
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
    day: str | None = None
    """As in "30-june"."""
    part: int = 1
    parts: int = 1
    """2 for a half-year, 4 for a quarter and 12 for a month."""
    until: int | None = None
    """The second year of a span, such as 2015-2020 or 2020/21."""


_WHOLE_YEAR = re.compile(
    rf"(?:[xy]|yr|year ?)?([12]\d{{3}})(?:[.,]0+|jj00)?(-|\+| ?[pr]|{_FOOTNOTE})?"
)
_SPAN = re.compile(r"x?((?:1[89]|2[01])\d\d) ?(?:[-/]|(?<=x....)\.) ?(\d{4}|1[3-9]|[2-9]\d|00)")
"""R writes 2015-2020 as X2015.2020. 2011-12 is a month, unless the labels beside it say not."""
_QUARTER = re.compile(
    r"(?:q|k|kw0|t|quarter )([1-4])|([1-4])(?:/4|(?:st|nd|rd|th|e|\.)? ?(?:q|quarter|k[a-z]*tal))"
)
PARTS_OF_YEAR = {2: "half-year", 4: "quarter", 12: "month"}
_MONTH = re.compile(r"m{0,2}(0[1-9]|1[0-2])")


def period(label: str) -> Period | None:
    """A year, a span of years, a day, a quarter or a month."""
    text = plain(label).removesuffix(" 00:00:00").removesuffix("t00:00:00")
    if whole := _WHOLE_YEAR.fullmatch(text):
        return Period(int(whole[1]), before_change=whole[2] == "-")
    text = re.sub(f"{_FOOTNOTE}$", "", text)
    if span := _SPAN.fullmatch(text):
        first, length = int(span[1]), (int(span[2]) - int(span[1])) % 10 ** len(span[2])
        return Period(first, until=first + length) if 0 < length <= 10 else None
    if len(years := re.findall(days.YEAR, text)) != 1:
        return None
    year, rest = int(years[0]), text.replace(years[0], "").strip(" -./,")
    if rest in ("mid", "mid-year", "mid year", "midyear"):
        return Period(year, day=days.MID_YEAR)
    # 1234.05 is a figure.
    if half := re.fullmatch("[hs]([12])", rest):
        return Period(year, part=int(half[1]), parts=2)
    if (part := part_of_year(rest)) and (1800 <= year < 2200 or not rest.isdigit()):
        return Period(year, part=part[0], parts=part[1])
    for date in days.mentions(text):
        if not (text[: date.start] + text[date.end :]).replace(years[0], "").strip(" -./,"):
            month = days.month_of(date.day)
            # A spreadsheet holds "Jun-2020" as the first of the month.
            if month % 3 == 0 and text == f"{year}-{month:02}-01":
                return Period(year, day=days.last_day(month))
            return Period(year, day=date.day)
    return None


def split_years(found: Collection[str]) -> dict[str, Period]:
    """Labels such as 2020/21, if all are so. 2018-2019 before 2020-2021 is two whole years."""
    spans = {x: re.search(r"(\d{4}) ?[-/] ?(\d\d)?(\d\d)$", plain(x)) for x in found}
    years = {x: int(m[1]) for x, m in spans.items() if m and (int(m[1]) + 1) % 100 == int(m[3])}
    steps = {b - a for a, b in pairwise(sorted(years.values()))}
    named = [x for x in found if x and not is_total(x)]
    if len(years) < len(named) or steps == {2}:
        return {}
    return {label: Period(year, until=year + 1) for label, year in years.items()}


def part_of_year(label: str) -> tuple[int, int] | None:
    """The number of a quarter or a month, and how many of them a year has."""
    text = plain(label).rstrip(".")
    if quarter := _QUARTER.fullmatch(text):
        return int(quarter[1] or quarter[2]), 4
    if month := _MONTH.fullmatch(text):
        return int(month[1]), 12
    return (days.MONTHS[text], 12) if text in days.MONTHS else None


def age_label(first: int, last: int) -> str:
    return f"{first}+" if last == OLDEST else f"{first}-{last}" if last > first else f"{first}"
