"""The headline figures of a forecast, and the warnings that must go with them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.periods import population_day
from bayespop.demography.grid import AGES
from bayespop.reporting.rounding import decimals_for, rounded
from bayespop.results.alone import main_questions_of
from bayespop.results.indicators import indicator_draws
from bayespop.results.question import Question
from bayespop.results.statistics import UNDEFINED, Statistics


@dataclass(frozen=True)
class Headline:
    title: str
    indicator: str
    decimals: int
    sex: str | None = None

    def draws(self, dataset: xr.Dataset) -> xr.DataArray:
        values = indicator_draws(dataset, Question(self.indicator, sex=self.sex))
        return values.isel(age=0, missing_dims="ignore", drop=True)

    def format(self, value: float, width: float = 0) -> str:
        """With the digits that an 80% interval of that `width` supports."""
        return rounded(value, decimals_for(width, self.decimals))


HEADLINES = {
    "population": Headline("Population", "population", 0),
    "tfr": Headline("Total fertility rate", "tfr", 2),
    "e0_female": Headline("Life expectancy, women", "e0", 1, "female"),
    "e0_male": Headline("Life expectancy, men", "e0", 1, "male"),
    "births": Headline("Births", "births", 0),
    "deaths": Headline("Deaths", "deaths", 0),
    "net_migration": Headline("Net migration", "net_migration", 0),
    "old_age_ratio": Headline("Ratio of ages 67+ to 20-66", "old_age_ratio", 3),
}
COMPARED = {name: row for name, row in HEADLINES.items() if name not in ("births", "deaths")} | {
    "mean_age": Headline("Mean age at childbearing", "mean_age", 2)
}
"""The indicators of `compare`."""
NAMED = HEADLINES | COMPARED
NAMED |= {
    f"e{age}_{sex}": Headline(f"Life expectancy at {age}, {who}", f"e{age}", 1, sex)
    for age in AGES[1:]
    for sex, who in (("female", "women"), ("male", "men"))
}
"""With those that a forecast of mortality alone may have."""


def usual_years(years: np.ndarray) -> list[int]:
    """5, 10 and 25 years ahead, and the last."""
    return [int(years[h]) for h in (5, 10, 25) if h < len(years) - 1] + [int(years[-1])]


def flags(attrs: Mapping) -> list[str]:
    """What nobody may read a result without, from a forecast's attributes."""
    found = []
    if not attrs["converged"]:
        found.append(
            f"NOT CONVERGED: do not rely on these results. {attrs['convergence_problems']}."
        )
    found += [f"DOUBTFUL DATA: {one}" for one in attrs.get("doubts_of_data", "").splitlines()]
    if doubts := attrs.get("doubts_of_priors"):
        found.append(f"DOUBTFUL PRIORS: {doubts}")
    found += attrs.get("caveats", "").splitlines() + attrs.get("warnings", "").splitlines()
    if attrs["simulated"]:
        found.append("SIMULATED DATA: these results describe no real population.")
    return found


def note(attrs: Mapping) -> str:
    """The flags in two words each, for a column of a table."""
    return "; ".join(dict.fromkeys(flag.partition(":")[0].lower() for flag in flags(attrs)))


def summary_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The intervals of every headline indicator in every year."""
    names = main_questions_of(dataset) if "only" in dataset.attrs else HEADLINES
    tables = {name: Statistics().table(NAMED[name].draws(dataset)) for name in names}
    table = pd.concat(tables, names=["indicator"]).reset_index("indicator")
    if UNDEFINED in table:
        table[UNDEFINED] = table[UNDEFINED].fillna(0).astype(int)
    return table.reset_index(drop=True).assign(note=note(dataset.attrs))


def headline_table(summary: pd.DataFrame, attrs: Mapping, narrow: bool = False) -> pd.DataFrame:
    """Text: the median and the 80% interval in the first, middle and last years."""
    years = summary["year"].unique()
    shown = dict.fromkeys(years[[0, len(years) // 2, -1]])
    rows = summary.set_index(["indicator", "year"])

    def cell(name: str, year: int) -> str:
        values = rows.loc[(name, year), ["median", "lower_80", "upper_80"]].tolist()
        median, low, high = (NAMED[name].format(x, values[2] - values[1]) for x in values)
        between = "-" if narrow and not low.startswith("-") else " to "
        return median if low == high else f"{median}\n{low}{between}{high}"

    names, day = summary["indicator"].unique(), f" on {population_day(attrs)}"
    titles = [NAMED[name].title + day * (name == "population") for name in names]
    return pd.DataFrame(
        {str(year): [cell(name, year) for name in names] for year in shown},
        index=pd.Index(titles, name="Median, 80%"),
    )


def convergence_table(diagnostics: pd.DataFrame) -> pd.DataFrame:
    """Text, from `Fit.diagnostics()`."""
    formats = {
        "r_hat": ("R-hat", "{:.3f}"),
        "ess_bulk": ("Bulk ESS", "{:,.0f}"),
        "ess_tail": ("Tail ESS", "{:,.0f}"),
        "divergences": ("Divergences", "{}"),
        "bfmi": ("BFMI", "{:.2f}"),
    }
    if (diagnostics["inference"] == "laplace").any():
        del formats["divergences"], formats["bfmi"]
        if diagnostics["r_hat"].isna().all():
            formats = {"mc_error": ("Error of a mean, in sds", "{:.2f}")}
        formats["acceptance"] = "Proposals accepted", "{:.0%}"
    table = {title: diagnostics[name].map(form.format) for name, (title, form) in formats.items()}
    verdict = diagnostics["converged"].map({True: "yes", False: "NO"})
    return pd.DataFrame({"Converged": verdict, **table}).rename_axis("Worst value")


def as_plain_text(parts: list[str | pd.DataFrame]) -> str:
    """Paragraphs and tables, one after the other."""
    return "\n\n".join(
        part
        if isinstance(part, str)
        else part.rename(columns=lambda name: str(name).replace("\n", ", ")).to_string()
        for part in parts
    )
