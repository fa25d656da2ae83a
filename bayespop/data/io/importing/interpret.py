"""From one cube to the columns of a tidy table."""

import re
from math import isnan

import numpy as np
import pandas as pd

from bayespop.data.io.importing import cells as adding
from bayespop.data.io.importing import coded, conventions, dimensions, measures
from bayespop.data.io.importing.ages import AgeResolver, Ages, as_death_rates, converted
from bayespop.data.io.importing.choices import STATE_THE_LAYOUT, Choices, MissingOption
from bayespop.data.io.importing.contents import figures
from bayespop.data.io.importing.cube import BREAK, VALUE, Cube, listed
from bayespop.data.io.importing.extras import without_extras
from bayespop.data.io.importing.joining import stated, with_captions
from bayespop.data.io.importing.reference_date import year_ended
from bayespop.data.io.importing.selection import chosen
from bayespop.data.io.importing.stocks import on_folder_day
from bayespop.data.io.importing.totals import Totals, in_words
from bayespop.data.io.reading import days
from bayespop.data.io.reading.labels import TOTAL, age_label
from bayespop.data.io.reading.words import plain
from bayespop.data.tables import LAYOUTS
from bayespop.demography.grid import OPEN_AGE
from bayespop.errors import InputError

_MIGRANTS = ("immigration", "emigration")
_OF_PARENTS = r"parents?'?s?'? sex|sex of (the )?parent|foreldre\w* kjnn|frldr\w* kn"


def interpret(cube: Cube, kind: str, choices: Choices, notes: list[str]) -> dict[str, pd.Series]:
    """The tidy columns that the cube gives, such as "count", each indexed by the layout's keys."""
    if re.search(r"\(cohort", cube.title, re.I):
        raise InputError(f"{cube.source} is by cohort. Download the table by period.")
    cube = coded.with_parts_of_years(chosen(with_captions(cube), choices))
    if "age" in LAYOUTS[kind].keys:
        cube = coded.with_ages_apart(cube, kind, notes)
    cube, roles = _with_keys(cube, kind, notes)
    if "sex" in LAYOUTS[kind].keys:
        cube = _without_other_contents(cube, roles["sex"])
    return {
        measure.replace("probability", "rate"): _tidy(part, kind, measure, roles, choices, notes)
        for measure, part in figures(cube, kind, roles, choices, notes).items()
    }


def _with_keys(cube: Cube, kind: str, notes: list[str]) -> tuple[Cube, dict[str, str]]:
    """A year or a sex that is no dimension may stand in the title."""
    roles = dimensions.roles(cube)
    for key in (key for key in LAYOUTS[kind].keys if key not in roles):
        text = conventions.title(cube) if key == "year" else conventions.description(cube)
        name = conventions.file_name(cube) * (key == "sex")
        if key != "age" and (label := stated(key, f"{name}\n{text}")):
            notes.append(
                f"The {key} is {label}, from the {'title' if stated(key, text) else 'name'}."
            )
            cube, roles[key] = cube.with_label(key, label), key
            continue
        message = (
            f"{cube.source} has no {key}, which {kind} needs. Its dimensions are "
            f"{listed(cube.dims)}. Name the column with --rename NAME={key}, "
        )
        if key == "age":
            raise InputError(f"{message}or download the table by age. {STATE_THE_LAYOUT}")
        if key == "sex":
            raise InputError(
                f"{message}or its labels with --rename LABEL=female --rename LABEL=male, or "
                "download the table by sex. If all its figures are of one sex, say "
                f"which with --select sex=female or --select sex=male. {STATE_THE_LAYOUT}"
            )
        raise MissingOption(
            f"{message}or state it with --select year=2020.", {"select": {"year": "YEAR"}}
        )
    return cube, roles


def _tidy(
    cube: Cube, kind: str, measure: str, roles: dict[str, str], choices: Choices, notes: list[str]
) -> pd.Series:
    keys, counts = LAYOUTS[kind].keys, measure not in ("rate", "probability")
    basis = next((d for d in cube.dims if "agedef" in (d.lower(), cube.about(d).code)), None)
    cube, meanings = coded.understood(cube, roles, notes)
    totals = Totals(cube.source, cube.frame[VALUE], kind == "population", choices.ignore_totals)
    cube = without_extras(cube, [*roles.values(), *filter(None, [basis])], counts, choices, notes)
    if cube.frame[VALUE].isna().all():
        raise InputError(f"{cube.source} has no values by {', '.join(keys)}.")

    # Numbers stand for the meanings until the rows are few, as they are far faster to group by.
    numbered = {role: _numbered(cube, roles, meanings, role) for role in dimensions.PARSERS}
    cells = pd.DataFrame({role: codes for role, (codes, _) in numbered.items()})
    reached = conventions.age_is_reached(cube, choices) if kind != "population" else None
    cells["reached"] = kind in _MIGRANTS if reached is None else reached
    if basis and not choices.age_basis:
        cells["reached"] = cube.frame[basis].astype(str).str.contains("(?i)reach").to_numpy()
    cells["value"] = cube.frame[VALUE].to_numpy()
    _warn_of_breaks(cube, *numbered["year"], kind, notes)
    cells = adding.over_other_dimensions(cells, notes)
    cells = cells.assign(**{role: meant[cells[role]] for role, (_, meant) in numbered.items()})
    if kind == "population":
        cells = on_folder_day(cells, cube, roles["year"], choices, notes)
    else:
        if not counts and any(period.parts > 1 for period in cells["year"].unique()):
            raise InputError(
                f"{cube.source} holds rates by month or quarter. Download them by year."
            )
        cells = adding.by_year(cells, cube.source, choices.population_date == days.MID_YEAR, notes)
    if cube.form == conventions.WPP:
        cells = _without_projections(cells, cube.source, kind, notes)
    if kind == "births" and "sex" in roles:
        said = re.search(_OF_PARENTS, plain(f"{cube.title} {roles['sex']}"))
        cells = adding.of_mothers(cells, bool(said), counts, notes)
    if counts:
        adding.compare_sexes(cells, "age" in keys, totals)
    cells = adding.by_sex(cells, "sex" in keys, counts, cube.source, notes)

    resolved = _by_age(cells, AgeResolver(counts, totals), kind, measure, notes)
    notes += totals.notes()
    if reached is None and not basis and "age" in keys and kind != "population":
        taken = "those reached in the year" if kind in _MIGRANTS else "completed years"
        notes.append(
            f"Ages are taken as {taken}, as the file does not say; --age-basis changes that."
        )
    if not resolved:
        raise InputError(f"{cube.source} has no values by {', '.join(keys)}.")
    rows = ((*at, age_label(*span), x) for at, ages in resolved.items() for span, x in ages.items())
    table = pd.DataFrame(rows, columns=["year", "sex", "age", "value"])
    return table.groupby(list(keys), sort=False)["value"].sum(min_count=1)


def _numbered(
    cube: Cube, roles: dict[str, str], meanings: coded.Meanings, role: str
) -> tuple[np.ndarray, np.ndarray]:
    """For each value an index, and the distinct meanings that it points into."""
    if role not in roles:
        return np.zeros(len(cube.frame), int), np.array([TOTAL], object)
    codes, found = pd.factorize(cube.frame[roles[role]])
    index, meant = pd.factorize(np.fromiter(map(meanings[role].get, found), object, len(found)))
    return index[codes], meant


def _without_other_contents(cube: Cube, dim: str) -> Cube:
    """A column such as "Foreigners", beside "Men" and "Women", is not their total."""
    meant = dimensions.meaning(cube, dim, "sex")
    totals = [label for label in cube.labels(dim) if meant(label) == TOTAL]
    for name in (x for x in cube.dims if totals and x.startswith("contents") and x != dim):
        both = cube.frame[dim].isin(totals)
        own = set(cube.frame[name][~both].unique())
        same = [x for x in cube.labels(name) if x in own or not x or measures.is_generic(x)]
        cube = cube.where(~both | cube.frame[name].isin(same)) if own else cube
    return cube


def _warn_of_breaks(
    cube: Cube, index: np.ndarray, periods: np.ndarray, kind: str, notes: list[str]
) -> None:
    def years(rows: pd.Series) -> set[int]:
        return {period.year for period in periods[pd.unique(index[rows.to_numpy()])]}

    if BREAK in cube.frame and (flagged := years(cube.frame[BREAK])):
        notes.append(
            f"WARNING: {kind}: the file flags a break in the series in {in_words(flagged)}."
        )
    if territory := conventions.change_of_territory(cube, years(cube.frame[VALUE].notna())):
        notes.append(f"WARNING: {territory}")
    day = year_ended(conventions.description(cube))
    if kind != "population" and day and day != days.YEAR_END:
        notes.append(
            f"WARNING: the file's years end on {days.spoken(day)}, and are written as the calendar "
            "years in which they end."
        )


def _without_projections(cells: pd.DataFrame, source: str, kind: str, notes: list) -> pd.DataFrame:
    """World Population Prospects runs on from estimates into projections."""
    if not (revision := re.search(r"WPP(\d{4})", source)):
        notes.append("WARNING: any projected years of this file are read as observed.")
        return cells
    last = int(revision[1]) - (kind != "population")
    later = [year for year in cells["year"].unique() if int(year[:4]) > last]
    notes += [f"Left out the projections, after {last}."] * bool(later)
    return cells[~cells["year"].isin(later)]


def _by_age(
    cells: pd.DataFrame, resolve: AgeResolver, kind: str, measure: str, notes: list[str]
) -> dict[tuple[str, str], Ages]:
    aged, wanted = "age" in LAYOUTS[kind].keys, kind in _MIGRANTS
    groups: dict[tuple[bool, str, str], dict] = {}
    for reached, year, sex, age, value in zip(
        *(cells[x].tolist() for x in (*adding.CELL, "value")), strict=True
    ):
        groups.setdefault((reached, year, sex), {})[age] = value
    resolved: dict[tuple[str, str], Ages] = {}
    shifted, with_total = set(), set()
    # The other kind of age serves only where the one that is wanted is not given.
    for (reached, year, sex), given in sorted(groups.items(), key=lambda x: x[0][0] != wanted):
        if (year, sex) in resolved:
            continue
        number, total = int(year[:4]), given.get(TOTAL, np.nan)
        if not aged and not isnan(total):
            resolved[year, sex] = {(0, 0): total}
        elif ages := resolve(number, given):
            if not aged and any(isnan(given[x]) for x in given if isinstance(x, tuple)):
                notes.append("WARNING: some totals are sums over ages that lack a figure.")
            if measure == "probability":
                ages = as_death_rates(ages, sex)
            elif aged and reached != wanted:
                ages = converted(ages, wanted)
                shifted.add(number)
            resolved[year, sex] = ages
        elif not isnan(total):
            with_total.add(year)
    if unknown := resolve.unknown:
        notes.append(f"Spread {unknown:,.0f} of unknown age over the others, in proportion.")
    if lone := {int(year[:4]) for year in with_total - {year for year, _ in resolved}}:
        instead = f" They can go in {'migration' if wanted else 'vital'}_totals.csv."
        instead *= wanted or LAYOUTS[kind].has_rates
        notes.append(
            f"WARNING: {kind}: left out {in_words(lone)}, with a total but no ages.{instead}"
        )
    if measure == "probability":
        notes.append(
            "Converted probabilities of dying to death rates. That of an open age gives no rate."
        )
    if shifted:
        into = "the age reached in the year" if wanted else "completed age"
        notes.append(
            f"Moved half of each age's figure, to get {into} ({in_words(shifted)}); --age-basis "
            "says which kind the file has."
        )
    top = max((max(ages)[1] for ages in resolved.values()), default=OPEN_AGE)
    if kind in ("population", "deaths") and top < OPEN_AGE:
        notes.append(f"WARNING: the ages end at {top}, with no open group. A fit needs all ages.")
    return resolved
