"""The scores of a back-test as tables: case by case, and pooled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayespop.evaluation.backtest.indicators import MIGRATION
from bayespop.evaluation.backtest.scores import LEVELS
from bayespop.evaluation.backtest.study import JOB_DIMS

OVERALL = "overall"
"""All indicators but net migration."""
HINDSIGHT = ["later_targets", "later_priors"]
ARM = ["model", "uncertainty"]
_COVERAGE = [f"coverage_{level}" for level in LEVELS]
_BOUNDS = [f"{name}_{end}" for name in _COVERAGE for end in ("lower", "upper")]
BAND = 20
"""Years of age. The last band has the open age too."""
_CASE = ["data", "origin", "indicator", "lead"]


def case_table(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each forecast that has an outcome."""
    names = [name for name in dataset if "indicator" in dataset[name].dims]
    table = dataset[[*names, "status", *HINDSIGHT]].to_dataframe(dataset["crps"].dims)
    return table.dropna(subset="crps").reset_index()


def job_table(dataset: xr.Dataset) -> pd.DataFrame:
    names = [name for name in dataset if "lead" not in dataset[name].dims]
    return dataset[names].to_dataframe(JOB_DIMS).reset_index()


def pooled(dataset: xr.Dataset, leads: Sequence[int], by: Sequence[str] = ()) -> pd.DataFrame:
    """Mean scores by model, uncertainty, the dimensions `by` and indicator.

    `crps_ratio` is to the baseline's CRPS in the same cases, so that a failed job favours nobody.
    """
    cases = case_table(dataset.sel(lead=list(leads)))
    own = cases[cases["model"] == dataset.attrs["baseline"]].drop_duplicates(_CASE)
    cases = cases.join(own.set_index(_CASE)["crps"].rename("baseline"), on=_CASE)
    cases = cases.assign(
        paired=cases["crps"].where(cases["baseline"].notna()),
        absolute_error=cases["error"].abs(),
        not_converged=cases["status"] == "not converged",
    )
    keys = [*ARM, *by]
    means = ["crps", "error", "absolute_error", *(f"interval_score_{n}" for n in LEVELS)]
    marks = [*HINDSIGHT, "not_converged"]

    def common(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        return _coverage(rows.assign(outcomes=1), keys).join(rows.groupby(keys)[marks].any())

    groups = cases.groupby([*keys, "indicator"], sort=False)
    each = common(cases, [*keys, "indicator"]).join(groups[means].mean())
    each["crps_ratio"] = groups["paired"].mean() / groups["baseline"].mean()
    each = each.reset_index()

    overall = common(cases[cases["indicator"] != MIGRATION], keys)
    ratios = each[each["indicator"] != MIGRATION].groupby(keys, sort=False)["crps_ratio"]
    overall["crps_ratio"] = ratios.agg(lambda ratio: np.exp(np.log(ratio).mean(skipna=False)))
    table = pd.concat([each, overall.reset_index().assign(indicator=OVERALL)], ignore_index=True)

    def rank(column: pd.Series) -> pd.Series:
        labels = [*dataset[column.name].to_numpy().tolist(), OVERALL]
        return column.map(labels.index)

    columns = [*keys, "indicator", "outcomes", "crps", "crps_ratio", *means[1:], *_COVERAGE, *marks]
    columns += _BOUNDS
    return table.sort_values([*keys, "indicator"], key=rank, ignore_index=True)[columns]


def pooled_by_age(
    dataset: xr.Dataset, leads: Sequence[int], by: Sequence[str] = ()
) -> pd.DataFrame:
    """Mean scores of one sex and single age, by model, the dimensions `by`, measure and ages."""
    scores = dataset[[f"{name}_by_age" for name in ("crps", *_COVERAGE)]].sel(lead=list(leads))
    scores = scores.rename({name: str(name).removesuffix("_by_age") for name in scores})
    crps = scores["crps"]
    baseline = crps.sel(model=dataset.attrs["baseline"], drop=True)
    scores = scores.assign(
        outcomes=crps.notnull(), paired=crps + 0 * baseline, baseline=0 * crps + baseline
    )
    bands = {f"{a}-{a + BAND - 1}": slice(a, a + BAND - 1) for a in range(0, 80, BAND)}
    bands |= {"80+": slice(80, None), "all": slice(None)}
    kept = list(dict.fromkeys(["model", *by, "measure", "data"]))
    summed = [dim for dim in crps.dims if dim not in kept]
    sums = {name: scores.sel(age=at).sum(summed).to_dataframe(kept) for name, at in bands.items()}
    sums = pd.concat(sums, names=["ages"]).query("outcomes > 0").reset_index()
    keys = ["model", *by, "measure", "ages"]
    totals, table = sums.groupby(keys, sort=False).sum(numeric_only=True), _coverage(sums, keys)
    table.insert(1, "crps", totals["crps"] / totals["outcomes"])
    table.insert(2, "crps_ratio", totals["paired"] / totals["baseline"])
    order = {dim: list(dataset[dim].values) for dim in keys[:-1]} | {"ages": list(bands)}
    return table.reset_index().sort_values(
        keys, key=lambda column: column.map(order[column.name].index), ignore_index=True
    )


def _coverage(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """With a 95% interval in which each population, and not each outcome, is one observation.

    Each row has a number of `outcomes`, and those of them that were covered.
    """
    own = rows.groupby(list(dict.fromkeys([*keys, "data"])))[["outcomes", *_COVERAGE]].sum()
    groups = own.groupby(keys)
    table, n = groups.sum(), groups.size().where(groups.size() > 1)
    for name in _COVERAGE:
        table[name] /= table["outcomes"]
        share = groups[name].transform("sum") / groups["outcomes"].transform("sum")
        squares = ((own[name] - share * own["outcomes"]) ** 2).groupby(keys).sum()
        error = np.sqrt(squares * n / (n - 1)) / table["outcomes"]
        reach = scipy.special.stdtrit(n - 1, 0.975) * error
        table[f"{name}_lower"] = (table[name] - reach).clip(0, 1)
        table[f"{name}_upper"] = (table[name] + reach).clip(0, 1)
    return table
