"""The day on which a population was counted, from wherever its table gives it."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from bayespop.data.io.importing import conventions
from bayespop.data.io.importing.choices import MissingOption
from bayespop.data.io.importing.cube import PARTS, SHEET, Cube
from bayespop.data.io.reading import days
from bayespop.data.io.reading.days import MID_YEAR, MONTH, NEW_YEAR, YEAR, YEAR_END
from bayespop.data.io.reading.words import plain, says

_PUBLICATION = re.compile(
    r"(publi[sc]h?|releas|extract|updat|modified|creat|generat|download|retriev|accessed|printed|"
    r"revised|copyright|nomis on|\bstand:|erstellt|abgerufen|aktualis|oppdatert|uppdater|"
    rf"mise jour|actualiza).{{0,40}}?({YEAR}[-/.\d]*|$)|\btab(le|ell?e?)?\.? ?\d+(\.\d+)+\.?"
)
_SPAN = r"(the |each |respective |each respective )?(calendar )?(year|quarter|month|period)"
_PHRASES = {
    YEAR_END: rf"(end|last day) of {_SPAN}|(year|quarter|month|period).end\b|rets (slut|utg|udg)|"
    r"u[td]gangen av|sista dagen|(jahres|monats|quartals)ende|ende des (jahres|monats)|"
    r"fin d.?anne|fine (anno|periodo)|fin de ao|einde van (het jaar|de periode)|vuoden lopussa|"
    r"\b31\.? ?xii\b|\bultimo\b|eind van het jaar|final del? an?o\b|fim do ano|\b12/31\b",
    NEW_YEAR: rf"(beginning|start|first day) of {_SPAN}|rets (begyn|brjan|inngang)|inngangen av|"
    r"frste dag|jahres(anfang|beginn)|dbut d.?anne|inizio (anno|periodo)|vuoden alussa|"
    r"begin van (het jaar|de periode)|\bprimo (ret|kvartal)",
    MID_YEAR: rf"\bmid.?(year|{YEAR})|middle of (the )?year|jahresmitte|milieu d.{{0,4}}anne|"
    r"mitad del? ao|\b30\.? ?vi\b|meta? (dell.)?anno|meio do ano|\bmedio ret|mitte des jahres",
}
_MEAN = re.compile(
    r"\b(average|mean) (annual |yearly |resident |total )*(pop|number of (inh|res))|"
    r"(annual|yearly) (average|mean)|"
    r"\b(mean|average) (for the |over the |of the )?year|jahres(durchschnitt|mittel)|"
    r"(durchschnittliche|mittlere) (stndige )?(wohn)?bev|population (annuelle )?moyenne|"
    r"moyenne annuelle|gemiddelde bevolking|"
    r"(poblacio?n|popolazione|populac?a?o) (residente )?me?dia\b|me?dia an+ual?|"
    r"durchschnittsbev|mealmannfj|stedn stav|"
    r"middelfolke|medelfolkm|keskivkiluku|exposure|person.years"
)
_MONTH_ALONE = re.compile(
    rf"(?:annual|qrtly|quarterly|\bas at|\bas of|\bin|\bend(?:ed|ing| of)?|\(|,|^)[ -]?"
    rf"(?P<month>{MONTH})(?=$|[)/,:;.](?!\d)| (of )?each| estimate| (?P<year>{YEAR}))"
)
_REFERS = re.compile(
    r"refer|relate|\bas (at|of)\b|situation|stichtag|\bstand\b|avser|per\b|\bpr\b|rfrence|"
    r"peildatum|popul|befolk|folke?m|bev.?lk|poblaci|popolaz"
)
_SINCE = re.compile(r"\b(from|since|until|after|before|fra|frn|fr\.? ?o\.? ?m|seit|ab|depuis)\W*$")
_is_about_age = says(r"(reached|attained|uppndd lder) (at|by|on|vid) (the )?$", str)
_OTHER_YEAR = re.compile(rf"(years? end(?:ed|ing)(?: in| on)?(?: \d+)? |annual-)({MONTH})\b")


@dataclass(frozen=True)
class Reference:
    day: str | None
    """None where nothing gives one."""
    mean: bool = False
    """Whether the figures are means over the twelve months up to that day."""
    reason: str = ""
    is_near: bool = False
    """Whether the day is stated with the figures, and is neither assumed nor from a note."""


def reference_date(cube: Cube, time: str, years: Collection[int]) -> Reference:
    """`time` is the dimension of the years. The text nearest to the figures counts."""
    if "MidPeriod" in cube.dims and "1january" not in conventions.file_name(cube).lower():
        middle = any(label.endswith(".5") for label in cube.labels("MidPeriod"))
        return Reference(MID_YEAR if middle else NEW_YEAR, False, "by its column MidPeriod", True)
    headings = [
        name for dim in cube.dims if dim not in (time, *PARTS) for name in _headings(cube, dim)
    ]
    sheets = cube.labels(SHEET) if SHEET in cube.dims else []
    places = {
        "its headings": "\n".join([time, *headings]),
        "its title": conventions.title(cube),
        "its notes": cube.notes,
        "its name": "\n".join([conventions.file_name(cube), *sheets]).replace("_", " "),
    }
    mean, conflict = "", ""
    for place, text in places.items():
        lines, loose = _without_publication(text), place in ("its notes", "its name")
        # A note may define the mean population, beside a table of something else.
        if mean and loose:
            break
        found = _best(_days_in(lines, years, loose))
        if not (mean or (loose and found)) and any(map(_MEAN.search, lines)):
            mean = place
        if mean:
            # "Average population, by age on 31 December" is still a mean over the calendar year.
            if end := year_ended(text):
                return Reference(end, True, f"from {mean}")
        elif len(found) == 1:
            day, words = found.popitem()
            return Reference(day, False, f"from '{words}' in {place}", place != "its notes")
        elif found and not conflict:
            conflict = " and ".join(map(days.spoken, found))
            if not loose:
                break
    if mean:
        return Reference(YEAR_END, True, f"from {mean}")
    if usual := conventions.usual_day(cube):
        return Reference(usual[0], reason=f"assumed, as {usual[1]} counts so; --date changes that")
    if conflict:
        raise MissingOption(
            f"{cube.source} mentions both {conflict}. Say on which day its population was counted, "
            "with --date 1-january, 1-july or 31-december.",
            {"date": "DAY"},
        )
    return Reference(None)


def year_in(title: str) -> int | None:
    """The only year there, or else the only one that is part of a date."""
    text = " | ".join(_without_publication(title))
    years = set(re.findall(r"(?<![\d:])(?:1[89]|2[01])\d\d(?![\d:])", text))
    if len(years) > 1:
        dated = {str(date.year) for date in days.mentions(text) if date.year}
        years = dated | set(re.findall(rf"\bmid.?({YEAR})", text))
    return int(years.pop()) if len(years) == 1 else None


def year_ended(text: str) -> str | None:
    """The last day of the years, where the text says as much as "year ended June"."""
    found = _OTHER_YEAR.search("\n".join(_without_publication(text)))
    return days.last_day(days.MONTHS[found[2]]) if found else None


def _headings(cube: Cube, dim: str) -> list[str]:
    found = cube.labels(dim)
    # Other labels are numbers or places, which may only look like dates.
    kept = found if len(found) == 1 or dim.startswith("contents") else []
    texts = [cube.described(dim, label) for label in kept]
    about_age = re.search(r"\bage\b|leeftijd|alter|lder", plain(dim))
    named = [] if about_age else [dim]
    return [text for text in (*named, *texts) if not re.fullmatch(r"[\d.]{1,4}|\d+\.\d+", text)]


def _without_publication(text: str) -> list[str]:
    """The `plain` lines, without the dates of publishing and the numbers of tables."""
    return [_PUBLICATION.sub(" ", plain(line)) for line in re.split("[\n#]", text)]


def _days_in(
    lines: list[str], years: Collection[int], loose: bool
) -> Iterator[tuple[int, str, str]]:
    """Each with a rank, 0 being the surest, and the words that gave it.

    In `loose` text, such as notes, a date may be that of anything, and must show that it is not.
    """
    for line in lines:
        for day, pattern in _PHRASES.items():
            for match in re.finditer(pattern, line):
                if not _is_about_age(line[: match.start()]):
                    yield int(loose and not _REFERS.search(line)), day, match[0]
        for date in days.mentions(line):
            before = line[: date.start]
            refers = bool(_REFERS.search(before[-60:]))
            if date.year is None:
                rank = int(loose and not refers)
                fits = date.day in days.USUAL or not rank
            else:
                fits, rank = date.year in years and (not loose or refers or len(years) == 1), 2
            if fits and not _is_about_age(before) and not (loose and _SINCE.search(before)):
                yield rank, date.day, line[date.start : date.end]
        for match in _MONTH_ALONE.finditer(line):
            refers = bool(_REFERS.search(line[: match.end()][-60:])) and match[0][0] in "aei"
            fits = not match["year"] or int(match["year"]) in years
            if (fits and not loose) or (refers and not match["year"]):
                yield 3, days.day_for_month(days.MONTHS[match["month"]]), match[0].strip("(, ")


def _best(found: Iterator[tuple[int, str, str]]) -> dict[str, str]:
    """The words for each day of the best rank. 30 June and 1 July are one."""
    ranked = sorted(found)
    best = {days.months_past(x[1]): x[1:] for x in ranked if x[0] == ranked[0][0]}
    return dict(best.values())
