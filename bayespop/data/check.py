"""Whether the tables of a data folder can be true together. See docs/reference/data.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.dataset import Data
from bayespop.data.events import Window
from bayespop.data.io.reading.labels import OLDEST, age_label
from bayespop.data.periods import in_model_years
from bayespop.data.selection import written
from bayespop.demography.grid import FEMALE, GROSS, MALE
from bayespop.demography.life_table import life_table
from bayespop.errors import InputError

_RECENT_YEARS = 50
_SHORT_SERIES = 15
_UNITS = "Check that rates are per person, not per 1,000, and that no file counts in thousands"


@dataclass(frozen=True)
class Finding:
    fatal: bool
    text: str


def coverage(kind: str, table: pd.DataFrame) -> dict[str, str]:
    """A table's years, ages and last total, as text."""
    column = next(name for name in ("count", "rate", "immigration") if name in table)
    known = table[table[column].notna()]
    if known.empty:
        return {"years": "none", "ages": "", "last year": ""}
    last, ages = known[known["year"] == known["year"].max()], ""
    if "age" in table:
        ends = last.get("last_age", last["age"])
        is_open = kind in ("population", "deaths") or ends.max() == OLDEST
        top = age_label(last["age"].max(), OLDEST if is_open else ends.max())
        ages = f"{last['age'].min()} to {top}"
        ages += ", in groups" * bool(((ends > last["age"]) & (ends < OLDEST)).any())
    total = f"{last[column].sum():,.0f}" + " in" * (kind == "migration_totals")
    if column == "rate":
        widths = last.get("last_age", last["age"]) - last["age"] + 1
        total = f"TFR {last['rate'] @ widths:.2f}" if kind == "births" else "rates"
    years = in_model_years(known, calendar=False)["year"]
    periods = ", in periods" * ("last_year" in table)
    return {"years": written(np.unique(years)) + periods, "ages": ages, "last year": total}


def findings(data: Data) -> list[Finding]:
    """Once the units are in doubt, the accounts would only repeat it."""
    try:
        found = list(_levels(data))
        if not any(finding.fatal for finding in found):
            found += [*_rates(data), *_accounts(data), *_regions(data)]
    except InputError as error:
        return [Finding(True, str(error))]
    return found


def require_sound(data: Data) -> list[str]:
    """Raises `InputError` for what cannot be true, and gives the warnings."""
    found = findings(data)
    if fatal := [finding.text for finding in found if finding.fatal]:
        raise InputError("\n".join(fatal))
    return [finding.text for finding in found]


def _yearly(values: xr.DataArray) -> pd.Series:
    sums = values.sum([dim for dim in values.dims if dim != "year"], min_count=1)
    return sums.to_series().dropna().iloc[-_RECENT_YEARS:]


def _ratio(above: pd.Series, below: pd.Series) -> pd.Series:
    return (above / below[below > 0]).dropna()


def _gross(data: Data) -> dict[str, pd.Series]:
    return {flow: cells.to_series() for flow, cells in data.observations.gross_migration.items()}


def _levels(data: Data) -> Iterator[Finding]:
    _ = data.observations.jump_off_population
    people = _yearly(data.observations.filled_population)
    (deaths, lived), (births, women) = (
        data.observations.count_and_exposure(kind) for kind in ("deaths", "births")
    )
    crude = _ratio(_yearly(deaths), _yearly(lived.where(deaths.notnull())))
    if len(crude) and not 0.0002 < crude.median() < 0.1:
        swapped = ", and that it and population.csv are not swapped" * bool(crude.median() > 1)
        text = f"deaths.csv gives {1000 * crude.median():,.4g} deaths a year per 1,000 people"
        yield Finding(True, f"{text}. {_UNITS}{swapped}.")
    tfr = _yearly(births / women.where(women > 0))
    if len(tfr) and not 0.2 < tfr.median() < 12:
        yield Finding(True, f"births.csv gives a TFR of {tfr.median():,.4g}. {_UNITS}.")
    given = data.tables["births"]
    if "count" in given and given["count"][given["age"] >= 65].sum() > 0.05 * given["count"].sum():
        yield Finding(True, "births.csv has many mothers over 65. Is it the file of deaths?")

    pairs = {"the exposure in deaths.csv": (_yearly(lived), people, "population.csv")}
    if "births_by_sex" in data.tables:
        by_sex = in_model_years(data.tables["births_by_sex"], False).groupby("year")["count"].sum()
        pairs["births_by_sex.csv"] = (by_sex, _yearly(births), "births.csv")
    for name, (one, other, against) in pairs.items():
        ratio = _ratio(one, other)
        if len(ratio) and not 0.8 < (usual := ratio.median()) < 1.25:
            text = f"The yearly totals of {name} are {usual:,.3g} times those of {against}"
            # A town may borrow its country's exposures, so only a factor of 1,000 is fatal.
            yield Finding(abs(abs(np.log10(usual or 0.001)) - 3) < 0.1, f"{text}. {_UNITS}.")
    for name, totals in (
        ("population", people),
        ("deaths", _yearly(deaths)),
        ("births", _yearly(births)),
    ):
        leap = _ratio(totals, totals.shift())
        odd = leap[((leap > 100) | (leap < 0.01)) & (np.maximum(totals, totals.shift()) > 200)]
        if len(odd):
            text = f"{name}.csv changes by a factor of {odd.iloc[0]:.3g} in {odd.index[0]}"
            yield Finding(
                True, f"{text}. Check that year's units, and leave unknown figures empty."
            )
    for flow, totals in _gross(data).items():
        rate = _ratio(totals, people)
        if len(rate) and totals.any() and not 2e-5 < rate.median() < 0.5:
            text = f"The {flow} is {1000 * rate.median():,.3g} a year per 1,000 people"
            in_thousands = (totals.dropna() % 1 > 0).any()
            yield Finding(bool(rate.median() > 0.5 or in_thousands), f"{text}. {_UNITS}.")


def _rates(data: Data) -> Iterator[Finding]:
    recent = Window(years=_RECENT_YEARS)
    deaths = data.observations.deaths(recent)
    births = data.observations.births(recent, (15, 49))
    count, exposure = deaths.as_given()
    if (excess := count > 3 * exposure + 20).any():
        year, sex, age = np.argwhere(excess)[0]
        yield Finding(
            True,
            f"deaths.csv has {count[year, sex, age]:,.0f} deaths of {('women', 'men')[sex]} aged "
            f"{age} in {deaths.years[year]}, from {exposure[year, sex, age]:,.0f} person-years. "
            "Check that row, and the population of that age.",
        )
    e0 = life_table((deaths.count.sum(axis=0) + 0.01) / (deaths.exposure.sum(axis=0) + 0.1)).e0
    if e0[MALE] > e0[FEMALE] + 1 and deaths.count.sum() > 5000:
        text = f"Men live {e0[MALE] - e0[FEMALE]:.1f} years longer than women"
        yield Finding(False, f"{text}. Check that the sexes are not swapped.")
    for name, events in (("deaths", deaths), ("births", births)):
        if len(events.years) < _SHORT_SERIES:
            text = f"There are only {len(events.years)} years of {name}"
            yield Finding(False, f"{text}, so the trends will rest largely on the priors.")


def _accounts(data: Data) -> Iterator[Finding]:
    people, residual = (
        _yearly(data.observations.filled_population),
        data.observations.net_residual(),
    )
    if not residual.size:
        return
    gross, share = _gross(data), _ratio(_yearly(residual), people)
    if len(large := share[share.abs() > 0.08]):
        yield Finding(
            bool(share.abs().median() > 0.25) and len(gross) < len(GROSS),
            f"The accounts do not add up in {written(large.index.to_numpy())}: in {large.index[0]} "
            f"the population changes by {large.iloc[0]:+.0%} more than births and deaths explain, "
            "which counts as migration. Mark a change of territory as in 1959- and 1959+, or leave "
            "the year out with migration.window.skip_years.",
        )
    infants = _ratio(
        _yearly(residual.sel(age=[0])), _yearly(data.observations.filled_population.sel(age=[0]))
    )
    if abs(infants.median()) > 0.25:
        text = "The accounts do not add up: the births are far from the next year's children aged 0"
        yield Finding(False, f"{text}. Check that the files are of the same population.")

    if len(gross) < len(GROSS):
        return
    counted = _ratio(gross["immigration"] - gross["emigration"], people)
    both = pd.concat([counted, share], axis="columns").dropna().iloc[-15:].to_numpy().T
    if both.shape[1] < 5:
        return
    gap, gap_if_swapped = np.abs(both[0] - both[1]).mean(), np.abs(both[0] + both[1]).mean()
    if gap > 0.001 and gap > 4 * gap_if_swapped:
        text = "Immigration less emigration is the opposite of what the population's growth shows"
        yield Finding(True, f"{text}. They seem to be swapped.")
    elif abs(mean := (both[0] - both[1]).mean()) > 0.001:
        yield Finding(
            False,
            f"The accounts do not add up: the counted net migration is {1000 * mean:+.1f} "
            "a year per 1,000 people off the growth that births and deaths leave unexplained. To "
            'forecast from the latter, set migration.flows = "net".',
        )


def _regions(data: Data) -> Iterator[Finding]:
    if not (data.regional and (regions := data.regions)):
        return
    accounts = regions.accounts
    if implied := " and ".join(data.regional.implied):
        yield Finding(
            False,
            f"No table has {implied} by age. They follow a standard curve at the level that the "
            "totals or the populations imply, so rates by age, e0 and their trends rest on that "
            "curve and on the pooled priors.",
        )
    if any(regions.parents) and not all(regions.parents):
        alone = [name for name, of in zip(regions.labels, regions.parents, strict=True) if not of]
        text = f"regions.csv gives no parent for {', '.join(alone[:5])}"
        yield Finding(False, f"{text}, so the parents do not add up to the nation.")
    if changes := regions.changes:
        text = f"The regions change: {'; '.join(changes[:5])}. They are fitted from"
        yield Finding(
            False, f"{text} {accounts.years[0]}. Add up regions that were joined or split."
        )
    for year, broken in zip(accounts.years, accounts.breaks, strict=True):
        if broken.any():
            where = (
                "most regions" if broken.all() else ", ".join(np.array(regions.names)[broken][:5])
            )
            yield Finding(
                False,
                f"The population of {where} leaps during {year}, as at a census or a change of "
                "borders. It is not read as migration, unless regions.find_breaks is false.",
            )
