"""What a table's numbers are, from the words of its title and headings."""

import re

from bayespop.data.io.reading import labels

_PATTERNS = {
    "exposure": r"expos|person.years|mean population|middelfolkemengde|medelfolkmngd",
    "population": r"popul|\bpop\b|befolkning|folke?m.?ng?d|folketal|vkiluku|vest\b|mannfj|^jan$",
    "deaths": r"death|\bmx\b|mortality|\bd.?d[ea]\b|kuolleet|\bdnir",
    "births": r"birth|asfr|fertility|f.?d(te|da)\b|fruktbar|syntyneet|lifandi",
    "immigration": r"immigra|\bin.migra|inn?d?vandr|inn?flytt|maahanmuut",
    "emigration": r"emigra|\bout.migra|u[td]vandr|utflytt|maastamuut",
}
_RATE = r"\brates?\b|_f?rate|asfr|\bmx\b|\bmx_|\bper 1|per thousand"
_DERIVED = r"\bnet|change|increase|growth|excess|surplus|share|per ?cent|%|density|kning|tilvekst"
_GENERIC = labels.words(
    "value, values, obs_value, count, number, n, total, persons, personer, antal, antall, indhold"
)


def _text(label: str) -> str:
    return labels.plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", label))


def subjects(label: str) -> set[str]:
    text = _text(label)
    return {name for name, pattern in _PATTERNS.items() if re.search(pattern, text)}


def is_rate(label: str) -> bool:
    return bool(re.search(_RATE, _text(label)))


def column_for(label: str, subject: str) -> str | None:
    """ "count", "rate" or "exposure", where a label names that of the subject."""
    found = subjects(label)
    if re.search(_DERIVED, _text(label)):
        return None
    if "exposure" in found:
        return "exposure" if subject in ("deaths", "births") else None
    if subject in found or (not found and (is_rate(label) or labels.plain(label) in _GENERIC)):
        return "rate" if is_rate(label) else "count"
    return None


def names_values(heading: str) -> bool:
    """Whether a heading stands over figures, and not over codes."""
    if {"id", "code"} & set(labels.tokens(heading)):
        return False
    return bool(
        labels.plain(heading) in _GENERIC
        or subjects(heading)
        or is_rate(heading)
        or labels.sex(heading)
        or labels.age(heading)
        or re.search(r"(?<!\d)[12]\d{3}(?!\d)", heading)
    )


def scale(text: str, rate: bool) -> float:
    """What a table in thousands, or per 1,000, must be multiplied by."""
    text = re.sub(r"(?<=\d)[ ,.](?=000)", "", labels.plain(text))
    if rate:
        per = re.search(r"\bper (1000+|thousand)", text)
        return 1 / float(per[1].replace("thousand", "1000")[:12]) if per else 1.0
    thousands = r"thousands|\bths\b|\(1000\)|(?<!per )\b1000 (pers|people)|\bi tusen|tusental"
    return 1000.0 if re.search(thousands, text) else 1.0
