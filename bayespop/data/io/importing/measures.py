"""What a table's numbers are, and in what unit, from the words of its title and headings."""

import re

from bayespop.data.io.reading import labels
from bayespop.data.io.reading.words import plain, says, spaced, tokens, words

_PATTERNS = {
    "exposure": r"expos|person.years|mean population|middelfolkemengde|medelfolkmngd",
    "population": r"popul|\bpop(\b|est)|befolkning|folke?m.?ng?d|folketal|vkiluku|vest\b|mannfj|"
    r"^jan$|bev.?lk|bevoelk|einwohner|poblaci|popolaz",
    "deaths": r"death|\bmx\b|mortali|\bd.?d[ea]\b|kuolleet|\bdnir|gestorbene|sterbe|\bdcs\b|"
    r"defunci|decessi|overleden",
    "births": r"birth|asfr|fertility|f.?d(te|da)\b|fruktbar|syntyneet|lifandi|geborene|geburten|"
    r"naissances|condit|nacimientos|\bnati\b",
    "immigration": r"immigra|inmigra|\bin.migra|migr_imm|inn?d?vandr|inn?flytt|maahanmuut|zuzge",
    "emigration": r"emigra|\bout.migra|migr_emi|u[td]vandr|utflytt|maastamuut|fortzge",
}
_PER = (
    r"\b(?:per|pr\.?|pro|je|auf|pour|por|par) (?:cada |one |a )?"
    r"(100+\b|(?:ten |hundred )?thousand|million|mille?\b|mil\b|tusen|tausend|duizend)"
)
_RATE = rf"\brates?\b|_f?rate|asfr|\bmx\b|\bmx_|ziffer|\btaux\b|\btasas?\b|\btass[oi]\b|{_PER}"
is_probability = says(
    r"probabilit\w* (of|de|di) (dying|death|dcs|deces|mourir|morte)|death probabilit|probdeath|"
    r"\bn?q ?\(?x\b|(mortality|death) (risk|quotient)|(risk|chance) of (dying|death)|"
    r"quotients? de mortalit|"
    r"sterbewahrsch|dssannsynl|dsrisk|dshyppighed|kuolemanvaara|sterftekans|"
    r"(probabilidad|riesgo) de muerte"
)
"""Of dying, as in a life table."""
is_of_life_table = says(r"\b[le] ?\(?x\b|surviv|expectan|expectation|berlebende|levetid|livsl.?ngd")
is_survival = says("probabilit.* of surviv|survivors|life expectancy")
"""A life table's figures that are neither rates nor probabilities of dying."""
names_unit = says("unit|einheit|enhe[dt]|scal|power|mult|contents|uom")
_SHARE = r"\bshares?\b|per ?cent|%|proportion|prozent|anteil|pourcent|porcentaje|prosent|procent"
_STATISTIC = (
    rf"{_SHARE}|\bratio\b|median|(mean|average) age|durchschnittsalter|ge moyen|edad media|"
    r"density|growth|(males|men) per"
)
_DERIVED = rf"{_STATISTIC}|\bnet(\b|to|.?migr)|change|increase|excess|surplus|kning|tilvekst|base\b"
is_share = says(_SHARE, spaced)
is_statistic = says(_STATISTIC, spaced)
"""Such as the median age or the sex ratio, which tables put beside their counts."""
is_derived = says(_DERIVED, spaced)
"""Worked out from the counts, or another version of them."""
_GENERIC = words(
    "value, values, obs_value, count, number, n, total, persons, personer, antal, antall, indhold, "
    "people, personen, anzahl, wert, valeur, valor, nombre, aantal"
)
_THOUSAND = (
    r"thousands?|tausend|tsd|milliers?|migliaia|duizend\w*|tusen\w*|tuhatta|tys|"
    r"milhares|tusind\w*|v tis"
)
_MILLION = r"millions?|millionen|millones|milioni|miljoen|mio"
_UNITS = {
    1e4: r"\b(tens of|ten) thousands?\b|\b10000 (pers|people)",
    1e2: r"\bin hundreds\b|\(hundreds\)",
    1e3: rf"\b({_THOUSAND}|ths)\b|\bths_|\b(en miles|miles de)\b|\(miles\)|'000|\b000s\b|"
    r"[(\[]1?000s?[)\]]|\b(x ?|in |i |en |unit:? )1000\b|\b1000s\b|\b1000 (pers|people|inhab|einw)|"
    r"^unit:? 000$",
    1e6: rf"\b(in|en|i|unit:?) ({_MILLION})\b|(^|\()({_MILLION})($|\)| pers)",
}
_NOT_A_UNIT = rf"{_PER}|(nearest|rounded to|multiples? of|than|over|under|\d) ({_THOUSAND}|1000)"
_UNIT_IN_A_NOTE = rf"\b(in|en|i|units?:?|einheit:?) ({_THOUSAND}|{_MILLION}|miles|1000)\b"


def _joined_digits(text: str) -> str:
    """With "/1,000" and "promille" as "per 1000"."""
    text = re.sub(r"(?<=\d)[ ,.'](?=000)", "", spaced(text))
    return re.sub(r"(?<!\d)/ ?(?=1000)", " per ", text).replace("promille", "per 1000")


def subjects(label: str) -> set[str]:
    text = spaced(label)
    found = {name for name, pattern in _PATTERNS.items() if re.search(pattern, text)}
    return found | ({"deaths"} if is_probability(label) else set())


def is_rate(label: str) -> bool:
    return bool(re.search(_RATE, _joined_digits(label)))


def is_generic(label: str) -> bool:
    """Such as "Value" or "Number", which say only that here are the figures."""
    return plain(label.partition("\n")[0]) in _GENERIC


def column_for(label: str, subject: str) -> str | None:
    """ "count", "rate", "probability" or "exposure", where a label names that of the subject."""
    found = subjects(label)
    if is_probability(label):
        return "probability" if subject == "deaths" else None
    if is_derived(label.partition("\n")[0]) or (subject == "births" and "father" in plain(label)):
        return None
    if "exposure" in found:
        return "exposure" if subject in ("deaths", "births") else None
    if subject in found or (not found and (is_rate(label) or is_generic(label))):
        return "rate" if is_rate(label) else "count"
    return None


def names_values(heading: str) -> bool:
    """Whether a heading stands over figures, and not over codes."""
    if {"id", "code"} & set(tokens(heading)):
        return False
    return bool(
        is_generic(heading)
        or subjects(heading)
        or is_rate(heading)
        or labels.sex(heading)
        or labels.age(heading)
        or re.search(r"(?<!\d)[12]\d{3}(?!\d)", heading)
    )


def scale(text: str, rate: bool, footnote: bool = False) -> float:
    """What figures in thousands, or per 1,000, must be multiplied by. 1 where nothing says so."""
    for line in text.split("\n"):
        line = _joined_digits(re.sub("(?<![0-9])['\u2019]000", "(000)", line))
        if power := re.fullmatch(r"(?:unit.?)?mult\w*:? (\d)", line):
            return 10.0 ** int(power[1])
        if rate and (per := re.search(_PER, line)):
            if per[1].isdigit():
                return 1 / float(per[1][:12])
            return {"ten": 1e-4, "hundred": 1e-5, "million": 1e-6}.get(per[1].split()[0], 1e-3)
        if rate and not footnote and re.search(r"per ?cent|%", line):
            return 0.01
        if not rate and (not footnote or re.search(_UNIT_IN_A_NOTE, line)):
            line = re.sub(_NOT_A_UNIT, "", line)
            for factor, pattern in _UNITS.items():
                if re.search(pattern, line):
                    return factor
    return 1.0
