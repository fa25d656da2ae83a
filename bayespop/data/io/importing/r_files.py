"""The input files of R's bayesPop: popF, popM, mxF, mxM, and percentASFR with tfr."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from bayespop.data.io.importing.choices import Choices
from bayespop.data.io.importing.contents import with_numbers
from bayespop.data.io.importing.conventions import R_FORM, file_name
from bayespop.data.io.importing.cube import VALUE, About, Cube
from bayespop.data.io.importing.dimensions import roles
from bayespop.data.io.importing.selection import chosen
from bayespop.data.io.reading import labels
from bayespop.data.io.reading.words import plain
from bayespop.errors import InputError

REGION = "reg_code"
_NAMES = {
    "population": r"pop_?([fm])(?:emale|ale)?(?![a-z])",
    "deaths": r"mx_?([fm])(?:emale|ale)?(?![a-z])",
    "births": r"(?:p(?:ercent)?_?asfr|tfr)(?![a-z]|_proj|_supp)",
}


def kind_by_name(name: str) -> str | None:
    return next((kind for kind, form in _NAMES.items() if re.search(form, name.lower())), None)


def as_bayespop(cube: Cube) -> Cube:
    """With what the name of one of its files says. Any other cube stays as it is."""
    kind, found = kind_by_name(name := file_name(cube).lower()), roles(cube)
    if kind in ("population", "deaths") and "sex" not in found:
        cube = cube.with_label("sex", re.findall(_NAMES[kind], name)[0])
    names = {dim: plain(dim).replace(" ", "_") for dim in cube.dims}
    if not (kind and {"country_code", REGION} & set(names.values()) and "year" in cube.dims):
        return cube
    # The files of one revision differ in what they call the country's name.
    names |= {x: "name" for x in names if names[x] == "country" and "name" not in names.values()}
    frame = cube.frame.rename(columns=names)
    title = {"deaths": "Death rates", "births": "Fertility rates"}.get(kind, "Population")
    metadata = {("name", ""): About("country")}
    return replace(cube, frame=frame, form=R_FORM, title=title, metadata=metadata)


def with_tfr(cubes: Sequence[Cube], choices: Choices) -> list[Cube]:
    """The rate of a group of n ages is TFR * percent / (100 n)."""
    shares, levels = ([x for x in cubes if ("age" in x.dims) == aged] for aged in (True, False))
    if len(shares) != 1 or len(levels) != 1:
        raise InputError("percentASFR holds each age's share of the TFR. Name it and tfr together.")
    cube, tfr = (with_numbers(one[0], choices, []) for one in (shares, levels))
    place = REGION if REGION in cube.dims else "country_code"
    if place not in tfr.dims or tfr.frame.duplicated([place, "year"]).any():
        raise InputError(f"{tfr.source} must have a row for each {place}, and years across.")
    keys = [place, "year"]
    level = cube.frame[keys].merge(tfr.frame, "left", keys)[VALUE].to_numpy()
    if np.isnan(level).all():
        raise InputError(f"{cube.source} and {tfr.source} have no {place} and year in common.")
    sums = cube.frame.groupby(keys, observed=True)[VALUE].transform("sum").to_numpy()
    if (wrong := (abs(sums - 100) > 1) & (sums > 0) & (level > 0)).any():
        where = ", ".join(cube.frame[keys].iloc[wrong.argmax()])
        raise InputError(f"{cube.source}: {where} adds up to {sums[wrong][0]:g}, not 100.")
    spans = {x: span for x in cube.labels("age") if isinstance(span := labels.age(x), tuple)}
    step = min(np.diff(sorted(first for first, _ in spans.values())), default=1)
    widths = cube.frame["age"].map({x: max(b - a + 1, step) for x, (a, b) in spans.items()})
    rates = (level * cube.frame[VALUE] / (100 * widths.astype(float).fillna(1))).round(10)
    said = [f"Multiplied by the TFR of {tfr.source}, and left out the years that it lacks."]
    return [replace(cube.with_column(VALUE, rates).where(~np.isnan(level)), remarks=said)]


def with_regions(cube: Cube, choices: Choices) -> Choices:
    """Regions are kept unless they are summed. The rates beside them may be their country's."""
    if REGION not in cube.dims:
        return replace(choices, regions=choices.regions if choices.regions != REGION else None)
    select = {x: y for x, y in choices.select.items() if x != "country_code" or x in cube.dims}
    several = len(chosen(cube, Choices(select)).labels(REGION)) > 1 and not choices.sum
    return replace(choices, select=select, regions=choices.regions or REGION * several)


def observed(
    rates: pd.DataFrame, people: pd.DataFrame | None, kind: str, notes: list[str]
) -> pd.DataFrame:
    """Without the projections, which start at the last population. Regions get counts."""
    end = date.today().year if people is None else people["year"].max()
    if (kept := rates[rates.get("last_year", rates["year"]) < end]).empty:
        raise InputError(f"The files of {kind} have nothing before {end}, only projections.")
    if len(kept) < len(rates):
        doubt = "WARNING: earlier years may be projected too. " * (people is None)
        notes.append(f"{doubt}Left out the projected {kind}, from {end} on.")
    if "region" not in kept:
        return kept
    notes.append(f"Made counts of {kind}, from each region's rates and population.")
    return _as_counts(kept, kept[:0] if people is None else people, kind)


def _as_counts(rates: pd.DataFrame, people: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Regions' events, in the age groups of their populations at the two ends of each period.

    A group's rate is the mean over its ages, which for deaths are weighted by the survivors.
    """
    stocks, rows = dict(list(people.groupby(["region", "sex", "year"]))) if len(people) else {}, []
    rates = rates.assign(sex=rates.get("sex", "female"), end=rates.get("last_year", rates["year"]))
    for (region, sex, year, end), own in rates.groupby(["region", "sex", "year", "end"]):
        ends = [stocks.get((region, sex, x)) for x in (year, end + 1)]
        if ends[0] is None or ends[1] is None:
            continue
        rate = np.zeros(labels.OLDEST + 1)
        for age, value in zip(own["age"], own["rate"], strict=True):
            rate[age:] = value
        rate[own.get("last_age", own["age"]).max() + 1 :] *= kind == "deaths"
        weight, ages = np.exp(-rate.cumsum() * (kind == "deaths")) + 1e-300, ends[0]["age"]
        mean = np.add.reduceat(rate * weight, ages) / np.add.reduceat(weight, ages)
        years = (ends[0]["count"] + ends[1]["count"].to_numpy()) / 2 * (end + 1 - year)
        rows.append(ends[0].assign(last_year=end, count=(mean * years).round(3)))
    if not rows:
        raise InputError(f"Regions need counts of {kind}: name popF and popM too, of two dates.")
    table = pd.concat(rows, ignore_index=True)
    if kind == "births":
        table = table[table.groupby("age")["count"].transform("sum") > 0].drop(columns="sex")
    return table
