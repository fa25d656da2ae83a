"""What a table says about all its figures, and what its office leaves unsaid."""

import re
from collections.abc import Collection

from bayespop.data.io.importing.choices import Choices
from bayespop.data.io.importing.cube import PARTS, Cube
from bayespop.data.io.reading import days
from bayespop.data.io.reading.words import plain

WPP = "World Population Prospects CSV"
R_FORM = "a file of R's bayesPop"

_SWEDISH = (
    r"folkmngd|\bscb\b|statistics sweden|\b00 (sweden|riket)|^[a-z ]+, number by|"
    r"\b(be\d{4}\w+|0000\w+|tab\d+)_\d{8}-\d{6}"
)
_USUAL_DAYS = {
    "Statistics Sweden": (_SWEDISH, days.YEAR_END),
    "the US Census Bureau": (r"\bpopest", days.MID_YEAR),
    "Statistics Canada": (r"\bdguid\b", days.MID_YEAR),
    "the Australian Bureau of Statistics": (r"\bpsns\b|australian bureau", "30-june"),
    "the Office for National Statistics": (r"\bnomis\b|\bons crown|\bladcode", "30-june"),
    "the OECD": (r"df_pop_hist|\bhistpop\b", days.MID_YEAR),
    "the World Bank": (r"\bsp\.pop\.", days.MID_YEAR),
    "the Human Mortality Database": (r"population size.*protocol", days.NEW_YEAR),
    "Eurostat": (r"demo_pjan", days.NEW_YEAR),
    "Statistics Norway": (r"\b(table ?|^)(10211|07459)\b", days.NEW_YEAR),
}
"""The marks of offices whose files leave out the date of a population, and that date."""
_REACHED = (
    r"\bardy\b|age reached|age (at|by) (the )?(end of (the )?year|year.end|31)|"
    r"uppndd lder vid rets slut|alder ved (utgangen av|rets slutt)|"
    r"age attained (at|by) the end|ge atteint|leeftijd \(?op 31"
)
_COMPLETED = r"\bacy\b|completed|age at (the time of )?(death|event|birth)|fyllda r|hndelsen"
_EUROSTAT_TERRITORIES = {
    ("DE", "germany"): (
        1990,
        "Eurostat's DE is West Germany up to 1990. DE_TOT is all of Germany in every year.",
    ),
    ("FR", "france"): (
        1997,
        "Eurostat's FR may leave out the overseas departments up to 1997, and has them from 1998. "
        "FX is metropolitan France in every year.",
    ),
    ("CY", "cyprus"): (
        1974,
        "Eurostat's CY is the whole island before 1974, and later the government-controlled area.",
    ),
}
"""By code and name: the last year on an earlier territory, and the warning."""


def shared_labels(cube: Cube) -> str:
    """The labels that all values share, one to a line."""
    found = ((dim, cube.labels(dim)) for dim in cube.dims)
    return "\n".join(cube.described(dim, one[0]) for dim, one in found if len(one) == 1)


def title(cube: Cube) -> str:
    """With the titles of those of the file's tables that are still in the cube."""
    dims = [dim for dim in PARTS if dim in cube.dims]
    own = (cube.about(dim, label).details for dim in dims for label in cube.labels(dim))
    return "\n".join(filter(None, dict.fromkeys([cube.title, *own])))


def description(cube: Cube) -> str:
    return f"{title(cube)}\n{shared_labels(cube)}"


def file_name(cube: Cube) -> str:
    return re.split(r"[/\\]", cube.source)[-1]


def usual_day(cube: Cube) -> tuple[str, str] | None:
    """The day on which the file's office counts its population, and that office."""
    if cube.form == R_FORM:
        years = sorted({int(x) for x in re.findall(days.YEAR, " ".join(cube.labels("year")))})
        yearly = years[1:2] == [years[0] + 1] or years[0] % 5
        return days.YEAR_END if yearly else days.MID_YEAR, "bayesPop"
    text = f"{_everything(cube)} {plain(' '.join(map(str, cube.frame.iloc[0])))}"
    found = ((day, who) for who, (marks, day) in _USUAL_DAYS.items() if re.search(marks, text))
    return next(found, None)


def age_is_reached(cube: Cube, choices: Choices) -> bool | None:
    """None where nothing says."""
    if choices.age_basis:
        return choices.age_basis == "reached"
    text = _everything(cube)
    if re.search(_COMPLETED, text):
        return False
    # Statistics Sweden gives the age at the year's end unless it says otherwise.
    return True if re.search(f"{_REACHED}|{_SWEDISH}", text) else None


def _everything(cube: Cube) -> str:
    return plain(" ".join([description(cube), *cube.dims, cube.notes, file_name(cube)]))


def change_of_territory(cube: Cube, years: Collection[int]) -> str | None:
    """A warning, where one of Eurostat's countries has other borders in some of the years."""
    for dim in cube.dims:
        one = cube.labels(dim) if plain(cube.about(dim).code or dim).startswith("geo") else []
        if len(one) == 1:
            name = cube.about(dim, one[0]).code or one[0].partition(":")[0]
            for (code, country), (last, warning) in _EUROSTAT_TERRITORIES.items():
                named = name == code or plain(name).partition(" (until")[0] == country
                if named and min(years) <= last < max(years):
                    return warning
    return None
