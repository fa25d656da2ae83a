"""A forecast's results in plain sentences."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespop.reporting.results import Results
from bayespop.reporting.rounding import count
from bayespop.reporting.summary import HEADLINES, NAMED
from bayespop.results.question import PENSION_AGE, WORKING_AGE

_PLANNING_HORIZON = 25


@dataclass(frozen=True)
class Findings:
    population: list[str]
    year: int
    others: list[str]
    """Clauses, each with four chances in five in `year`."""


def findings(forecast: Results) -> Findings:
    years = forecast.dataset["year"].to_numpy()
    start, year, end = years[0], years[min(_PLANNING_HORIZON, len(years) - 1)], years[-1]

    def outlook(indicator: str, form: Any, at: int = year, **people: Any) -> tuple[str, str, str]:
        row = forecast.query(indicator, years=at, levels=80, **people).iloc[0]
        past = forecast.observed(indicator, **people)
        before = f"{form(past[-1].item(), 0)} in {past['year'][-1].item()}"
        width = row["upper_80"] - row["lower_80"]
        return (
            f"between {form(row['lower_80'], width)} and {form(row['upper_80'], width)}",
            form(row["median"], width),
            before,
        )

    between, median, before = outlook("population", count)
    sentences = [
        f"There are four chances in five that the population in {year} will be {between}. It is "
        f"as likely to be above {median} as below, and was {before}."
    ]
    if end > year:
        sentences.append(
            f"In {end}, with the same odds, it will be {outlook('population', count, end)[0]}."
        )
    today = forecast.observed("population").sel(year=start).item()
    last = forecast.query("population", years=end, above=today, peak=True).iloc[0]
    sentences.append(
        f"The chance that it is larger in {end} than in {start} is {chance(last['p_above'])}, and "
        f"that it has passed its peak by then, {chance(last['p_peak_by'])}."
    )
    others = []
    for opening, indicator, form, people in (
        ("children aged 6-15 will number", "population", count, {"ages": "6-15"}),
        ("people aged 80 and over will number", "population", count, {"ages": "80+"}),
        (
            f"for every 100 people aged {WORKING_AGE}-{PENSION_AGE - 1}, those who are older "
            "will number",
            "old_age_ratio",
            lambda ratio, _: f"{100 * ratio:.0f}",
            {},
        ),
        ("the total fertility rate will be", "tfr", HEADLINES["tfr"].format, {}),
        ("women's life expectancy will be", "e0", HEADLINES["e0_female"].format, {"sex": "female"}),
        ("men's life expectancy will be", "e0", HEADLINES["e0_male"].format, {"sex": "male"}),
        ("net migration will be", "net_migration", count, {}),
    ):
        between, _, before = outlook(indicator, form, year, **people)
        others.append(f"{opening} {between}, against {before}")
    return Findings(sentences, int(year), others)


def findings_of_rates(forecast: Results) -> Findings:
    """Of one component alone, which has no sentences on the population."""
    years, summary = forecast.dataset["year"].to_numpy(), forecast.summary()
    year, clauses = years[min(_PLANNING_HORIZON, len(years) - 1)], []
    for row in summary[summary["year"] == year].itertuples():
        headline, width = NAMED[row.indicator], row.upper_80 - row.lower_80
        low, high = (headline.format(end, width) for end in (row.lower_80, row.upper_80))
        past = forecast.observed(headline.indicator, sex=headline.sex)
        what, _, who = headline.title.lower().partition(", ")
        whose = f"{who}'s" if who else "the"
        clauses.append(
            f"{whose} {what} will be between {low} and {high}, against "
            f"{headline.format(past[-1].item())} in {past['year'][-1].item()}"
        )
    return Findings([], int(year), clauses)


def plug_in_table(table: pd.DataFrame) -> pd.DataFrame:
    """Text: the widths of the 80% intervals in the last year, from a table of `compare`."""
    rows = table[(table["year"] == table["year"].max()) & (table["level"] == 80)]
    full, known = (
        rows[rows["arm"] == arm].set_index("indicator") for arm in ("posterior", "plug-in")
    )
    cells = {
        headline.title: [
            *(headline.format(*[arm.loc[name, "width"]] * 2) for arm in (full, known)),
            "-"
            if np.isnan(ratio := known.loc[name, "ratio"])
            else f"{ratio:.2f} ± {known.loc[name, 'ratio_se']:.2f}",
        ]
        for name, headline in NAMED.items()
        if name in full.index
    }
    frame = pd.DataFrame.from_dict(cells, "index", columns=["Posterior", "Plug-in", "Ratio"])
    return frame.rename_axis(f"Width in {table['year'].max()}")


def chance_table(table: pd.DataFrame) -> pd.DataFrame:
    """Text: the last year of a table of `Scenarios.chances`."""
    year = table["year"].max()
    cells = {
        f"{HEADLINES[row.indicator].title}, {row.range}": [
            *map(HEADLINES[row.indicator].format, (row.low, row.high)),
            *map(chance, (row.p_between, row.p_between_so_far)),
        ]
        for row in table[table["year"] == year].itertuples()
    }
    columns = ["Low", "High", f"Holds in {year}", "Holds in every year"]
    return pd.DataFrame.from_dict(cells, "index", columns=columns).rename_axis("Range")


def chance(probability: float) -> str:
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"
