"""The headline figures of a forecast, and the warnings that must go with them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.periods import population_day
from bayespop.demography.grid import AGES, Array
from bayespop.reporting.rounding import decimals_for, interval, rounded
from bayespop.results.alone import main_questions_of
from bayespop.results.indicators import indicator_draws
from bayespop.results.question import INDICATORS, Question
from bayespop.results.statistics import UNDEFINED, Statistics, quantile

STATISTICS = ("median", "lower_80", "upper_80", "lower_95", "upper_95")
PROBABILITIES = np.array([0.5, 0.1, 0.9, 0.025, 0.975])
_PLANNING_HORIZON = 25


@dataclass(frozen=True)
class Headline:
    title: str
    indicator: str
    decimals: int
    sex: str | None = None

    @property
    def units(self) -> str:
        return INDICATORS.get(self.indicator, INDICATORS["life_expectancy"]).units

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


def headline_year(years: np.ndarray) -> int:
    """That of which the findings tell, and on which every table and picker opens."""
    return int(years[min(_PLANNING_HORIZON, len(years) - 1)])


def table_years(years: np.ndarray) -> list[int]:
    """The first, the headline year and the last. If those are two, the middle one as well."""
    year = headline_year(years)
    between = year if year < years[-1] else int(years[len(years) // 2])
    return sorted({int(years[0]), between, int(years[-1])})


def bounds_of(draws: Array) -> Array:
    """From (draw, ...) to (..., statistic). Draws that are NaN are left out."""
    ordered = np.moveaxis(draws, 0, -1).copy()
    ordered.sort()
    return np.stack([quantile(ordered, p) for p in PROBABILITIES], axis=-1)


def titled(attrs: Mapping, title: str) -> str:
    """A what-if names itself."""
    return f'What-if "{name}": {title}' if (name := attrs.get("what_if")) else title


def baseline_name(dataset: xr.Dataset) -> str:
    name = dataset["baseline"].attrs.get("long_name") if "baseline" in dataset else None
    return "the baseline" if name in (None, "the baseline") else f'the baseline, "{name}",'


def baseline_of(dataset: xr.Dataset, headline: str) -> pd.DataFrame | None:
    """`STATISTICS` by year, of the run from which a what-if was made."""
    if "baseline" not in dataset or headline not in dataset["headline"].to_numpy():
        return None
    rows = pd.DataFrame(dataset["baseline"].sel(headline=headline).to_pandas())
    return rows[list(STATISTICS)].dropna()


def baseline_beside(dataset: xr.Dataset, long_name: str, dims: Collection) -> pd.DataFrame | None:
    """The baseline's rows for an answer of that name and those dimensions, if it is a headline."""
    found = []
    for name in dataset["headline"].to_numpy() if "baseline" in dataset else ():
        one, rows = NAMED[name], baseline_of(dataset, name)
        by_sex = bool(one.sex) and "sex" in dims
        kept = {"draw", "year", *["sex"] * by_sex, *["age"] * (one.indicator not in INDICATORS)}
        asked = (Question(one.indicator, sex=sex) for sex in (one.sex, *[None] * by_sex))
        names = [question.checked(dataset).attrs["long_name"] for question in asked]
        if rows is not None and long_name in names and set(dims) <= kept:
            found.append(rows.reset_index().assign(**({"sex": one.sex} if by_sex else {})))
    return pd.concat(found) if found else None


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
    """The flags in two words each, and a what-if's name, for a column of a table."""
    marks = [f"what-if: {attrs['what_if']}"] if attrs.get("what_if") else []
    marks += [flag.partition(":")[0].lower() for flag in flags(attrs)]
    return "; ".join(dict.fromkeys(marks))


def summary_table(dataset: xr.Dataset) -> pd.DataFrame:
    """The intervals of every headline indicator in every year."""
    names = main_questions_of(dataset) if "only" in dataset.attrs else HEADLINES
    tables = {name: Statistics().table(NAMED[name].draws(dataset)) for name in names}
    table = pd.concat(tables, names=["indicator"]).reset_index("indicator")
    if UNDEFINED in table:
        table[UNDEFINED] = table[UNDEFINED].fillna(0).astype(int)
    return table.reset_index(drop=True).assign(note=note(dataset.attrs))


def headline_table(summary: pd.DataFrame, attrs: Mapping, narrow: bool = False) -> pd.DataFrame:
    """Text: the median and the 80% interval in the `table_years`."""
    shown, rows = table_years(summary["year"].unique()), summary.set_index(["indicator", "year"])

    def cell(name: str, year: int) -> str:
        values = rows.loc[(name, year), list(STATISTICS[:3])].tolist()
        parts = interval(values, NAMED[name].decimals, "-" if narrow else " to ")
        return "\n".join(filter(None, parts))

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
