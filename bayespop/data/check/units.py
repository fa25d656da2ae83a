"""Whether each file is in the right units, and holds what its name says."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespop.data.age_groups import STANDARDS
from bayespop.data.check.finding import Finding
from bayespop.data.check.slips import RECENT_YEARS
from bayespop.data.check.yearly import gross, has, ratio, yearly
from bayespop.data.dataset import Data
from bayespop.data.events import Events, Window
from bayespop.data.periods import in_model_years

_SHORT_SERIES = 15
_UNITS = "Check that rates are per person, not per 1,000, and that no file counts in thousands"


def units(data: Data) -> Iterator[Finding]:
    if has(data, "population") and not data.only:
        _ = data.observations.jump_off_population
    if data.only:
        # A population may cover other ages than the events, so the rates are judged alone.
        events = data.observations.events(Window(years=RECENT_YEARS))
        yield from _own_rates(events, data.only)
        return
    for check in (_deaths, _births, _pairs, _migrants):
        yield from check(data)


def rates(data: Data) -> Iterator[Finding]:
    """Of the years that a fit may use. Raises `InputError` where a fit would."""
    recent = Window(years=RECENT_YEARS)
    for kind in ("deaths", "births"):
        if not (has(data, kind, "population") or (data.only and has(data, kind))):
            continue
        events = getattr(data.observations, kind)(recent)
        count, exposure = events.as_given()
        if kind == "deaths" and (excess := count > 3 * exposure + 20).any():
            year, sex, age = np.argwhere(excess)[0]
            who = ("women", "men")[data.observations.lives.rows][sex]
            yield Finding(
                True,
                f"deaths.csv has {count[year, sex, age]:,.0f} deaths of {who} aged "
                f"{events.ages[age]} in {events.years[year]}, from {exposure[year, sex, age]:,.0f} "
                "person-years. Check that row, and the population of that age.",
            )
        if len(events.years) < _SHORT_SERIES:
            text = f"There are only {len(events.years)} years of {kind}"
            yield Finding(False, f"{text}, so the trends will rest largely on the priors.")


def _own_rates(events: Events, only: str) -> Iterator[Finding]:
    if only == "fertility":
        if not 0.2 < (tfr := np.nanmedian(events.fertility_rates().sum(axis=1))) < 12:
            yield Finding(True, f"births.csv gives a TFR of {tfr:,.4g}. {_UNITS}.")
        return
    usual = events.count.sum() / (events.exposure * STANDARDS["deaths"][events.ages]).sum()
    if not 0.02 < usual < 100:
        text = f"deaths.csv gives death rates of {usual:,.3g} times a standard table's"
        yield Finding(True, f"{text}. {_UNITS}.")


def _given_rates(table: pd.DataFrame) -> pd.Series:
    """For a folder without a population. NaN where there are only counts."""
    return table["rate"] if "rate" in table else table["count"] / table.get("exposure", np.nan)


def _totals(data: Data, kind: str) -> pd.Series:
    if kind == "population" and has(data, kind):
        return yearly(data.observations.filled_population)
    if kind in ("deaths", "births") and has(data, kind, "population"):
        return yearly(data.observations.count_and_exposure(kind)[0])
    if has(data, kind) and "count" in data.tables[kind]:
        return in_model_years(data.tables[kind], False).groupby("year")["count"].sum()
    return pd.Series(dtype=float)


def _deaths(data: Data) -> Iterator[Finding]:
    if has(data, "deaths", "population"):
        deaths, lived = data.observations.count_and_exposure("deaths")
        crude = ratio(yearly(deaths), yearly(lived.where(deaths.notnull())))
        if len(crude) and not 0.0002 < crude.median() < 0.1:
            swapped = ", and that it and population.csv are not swapped" * bool(crude.median() > 1)
            text = f"deaths.csv gives {1000 * crude.median():,.4g} deaths a year per 1,000 people"
            yield Finding(True, f"{text}. {_UNITS}{swapped}.")
    elif has(data, "deaths"):
        usual = _given_rates(data.tables["deaths"].query("60 <= age < 80")).median()
        if usual < 0.001 or usual > 0.5:
            text = f"deaths.csv gives a death rate of {usual:,.3g} at ages 60-79"
            yield Finding(True, f"{text}. {_UNITS}.")


def _births(data: Data) -> Iterator[Finding]:
    if not has(data, "births"):
        return
    given = data.tables["births"]
    if has(data, "population"):
        births, women = data.observations.count_and_exposure("births")
        tfr = yearly(births / women.where(women > 0))
    else:
        widths = given.get("last_age", given["age"]) - given["age"] + 1
        tfr = (_given_rates(given) * widths).groupby(given["year"]).sum(min_count=1).dropna()
    if len(tfr) and not 0.2 < tfr.median() < 12:
        yield Finding(True, f"births.csv gives a TFR of {tfr.median():,.4g}. {_UNITS}.")
    if "count" in given and given["count"][given["age"] >= 65].sum() > 0.05 * given["count"].sum():
        yield Finding(True, "births.csv has many mothers over 65. Is it the file of deaths?")


def _pairs(data: Data) -> Iterator[Finding]:
    pairs = {"births_by_sex.csv": (_totals(data, "births_by_sex"), "births")}
    if has(data, "deaths", "population"):
        lived = yearly(data.observations.count_and_exposure("deaths")[1])
        pairs["the exposure in deaths.csv"] = (lived, "population")
    for name, (totals, against) in pairs.items():
        factors = ratio(totals, _totals(data, against))
        if len(factors) and not 0.8 < (usual := factors.median()) < 1.25:
            text = f"The yearly totals of {name} are {usual:,.3g} times those of {against}.csv"
            # A town may borrow its country's exposures, so only a factor of 1,000 is fatal.
            yield Finding(abs(abs(np.log10(usual or 0.001)) - 3) < 0.1, f"{text}. {_UNITS}.")


def _migrants(data: Data) -> Iterator[Finding]:
    if not has(data, "population"):
        return
    people = _totals(data, "population")
    for flow, totals in gross(data).items():
        rate = ratio(totals, people)
        if len(rate) and totals.any() and not 2e-5 < rate.median() < 0.5:
            text = f"The {flow} is {1000 * rate.median():,.3g} a year per 1,000 people"
            in_thousands = (totals.dropna() % 1 > 0).any()
            yield Finding(bool(rate.median() > 0.5 or in_thousands), f"{text}. {_UNITS}.")
