"""Months and days of the year, in the common European languages. A day is written "30-june"."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bayespop.data.io.reading.words import words

NEW_YEAR, MID_YEAR, YEAR_END = "1-january", "1-july", "31-december"

_SPELLINGS = [
    "january, januar, jänner, januari, janvier, enero, gennaio, janeiro, tammikuu, tammikuuta, "
    "stycznia, ledna, január, jan, janv, ene, gen",
    "february, februar, februari, février, febrero, febbraio, fevereiro, helmikuu, feb, févr",
    "march, märz, mars, marts, maart, marzo, março, maaliskuu, maaliskuuta, marca, mar, mrz",
    "april, avril, abril, aprile, huhtikuu, huhtikuuta, apr, avr, abr",
    "may, mai, maj, mei, mayo, maggio, maio, toukokuu",
    "june, juni, juin, junio, giugno, junho, kesäkuu, kesäkuuta, czerwca, jun, giu",
    "july, juli, juillet, julio, luglio, julho, heinäkuu, heinäkuuta, lipca, jul, juil, lug",
    "august, augusti, augustus, août, agosto, elokuu, aug",
    "september, septembre, septiembre, settembre, setembro, syyskuu, syyskuuta, sep, sept",
    "october, oktober, octobre, octubre, ottobre, outubro, lokakuu, oct, okt, ott",
    "november, novembre, noviembre, novembro, marraskuu, nov",
    "december, desember, dezember, décembre, diciembre, dicembre, dezembro, joulukuu, "
    "joulukuuta, grudnia, prosince, dec, des, dez, déc, dic",
]
MONTHS = {word: n for n, names in enumerate(_SPELLINGS, start=1) for word in words(names)}
_NAMES = [names.partition(",")[0] for names in _SPELLINGS]
_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
DAYS = {f"{n + 1}-{x}" for x, length in zip(_NAMES, _LENGTHS, strict=True) for n in range(length)}

MONTH = "|".join(sorted(MONTHS, key=len, reverse=True))
YEAR = r"(?<!\d)[12]\d{3}(?!\d)"
_DAY = r"(?<!\d)(?<!\d\.)(?P<day>\d{1,2})(?:st|nd|rd|th|er|o)?(?!\d)"
_NAMED = rf"(?<![a-z])(?P<month>{MONTH})(?![a-z])"
_THEN_YEAR = rf"(?:[.,]?[ -]?(?:de |del )?(?P<year>{YEAR}))?"
_FORMS = [
    rf"(?P<year>{YEAR})[-./ ](?P<month>\d\d?)[-./ ](?P<day>\d\d?)(?!\d)",
    rf"{_DAY}\.?[ _-]?(?:de |of )?{_NAMED}{_THEN_YEAR}",
    rf"{_NAMED}\.?[ _]?{_DAY}{_THEN_YEAR}",
    rf"{_DAY}[-./] ?(?P<month>\d\d?)[-./ ] ?(?P<year>{YEAR})",
    rf"{_DAY}(?:[./]|\. (?=\d+\.))(?P<month>12|0?[167])(?!\.?\d)\.?",
]
_DATES = [re.compile(form) for form in _FORMS]
USUAL = (NEW_YEAR, "30-june", MID_YEAR, YEAR_END)


class Mention(NamedTuple):
    day: str
    year: int | None
    start: int
    end: int


def day_of(number: int, month: int) -> str | None:
    exists = 1 <= month <= 12 and 1 <= number <= _LENGTHS[month - 1] + (month == 2)
    return f"{min(number, _LENGTHS[month - 1])}-{_NAMES[month - 1]}" if exists else None


def last_day(month: int) -> str:
    return f"{_LENGTHS[month - 1]}-{_NAMES[month - 1]}"


def day_for_month(month: int) -> str:
    """For a month without a day: the turn of the quarter that it touches, or else its middle."""
    return (
        last_day(month) if month % 3 == 0 else f"{1 if month % 3 == 1 else 15}-{_NAMES[month - 1]}"
    )


def month_of(day: str) -> int:
    return MONTHS[day.partition("-")[2]]


def months_past(day: str) -> float:
    """Since 1 January. The last day of a month is the same instant as the first of the next."""
    month = month_of(day)
    return month - 1 + (int(day.partition("-")[0]) - 1) / (_LENGTHS[month - 1] - 1)


def spoken(day: str) -> str:
    return day.replace("-", " ").title()


def mentions(text: str) -> Iterator[Mention]:
    """The dates in `plain` text, with or without a year."""
    for form in _DATES:
        for match in form.finditer(text):
            number, month, year = int(match["day"]), match["month"], match.groupdict().get("year")
            readings = [day_of(number, MONTHS.get(month) or int(month))]
            if month.isdigit() and year and match.start("year") > match.start():
                # 07/01/2020 is 1 July, as stocks are counted at the turn of a month.
                readings.append(day_of(int(month), number))
            found = sorted(filter(None, readings), key=lambda day: months_past(day) % 1 > 0)
            if found and (year or not month.isdigit() or found[0] in USUAL):
                yield Mention(found[0], int(year) if year else None, *match.span())
                text = text[: match.start()] + "_" * len(match[0]) + text[match.end() :]
