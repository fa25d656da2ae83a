"""The scores of a back-test as tables: case by case, and pooled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.evaluation.backtest.indicators import MIGRATION
from bayespop.evaluation.backtest.scores import LEVELS
from bayespop.evaluation.backtest.study import JOB_DIMS

OVERALL = "overall"
"""All indicators but net migration."""
HINDSIGHT = ["later_targets", "later_priors"]
ARM = ["model", "uncertainty"]
_COVERAGE = [f"coverage_{level}" for level in LEVELS]
_CASE = ["data", "origin", "indicator", "lead"]


def case_table(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each forecast that has an outcome."""
    names = [name for name in dataset if "lead" in dataset[name].dims]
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

    def common(groups: pd.api.typing.DataFrameGroupBy) -> pd.DataFrame:
        return groups[_COVERAGE].mean().join(groups[marks].any()).assign(outcomes=groups.size())

    groups = cases.groupby([*keys, "indicator"], sort=False)
    each = common(groups).join(groups[means].mean())
    each["crps_ratio"] = groups["paired"].mean() / groups["baseline"].mean()
    each = each.reset_index()

    overall = common(cases[cases["indicator"] != MIGRATION].groupby(keys, sort=False))
    ratios = each[each["indicator"] != MIGRATION].groupby(keys, sort=False)["crps_ratio"]
    overall["crps_ratio"] = ratios.agg(lambda ratio: np.exp(np.log(ratio).mean(skipna=False)))
    table = pd.concat([each, overall.reset_index().assign(indicator=OVERALL)], ignore_index=True)

    def rank(column: pd.Series) -> pd.Series:
        labels = [*dataset[column.name].to_numpy().tolist(), OVERALL]
        return column.map(labels.index)

    columns = [*keys, "indicator", "outcomes", "crps", "crps_ratio", *means[1:], *_COVERAGE, *marks]
    return table.sort_values([*keys, "indicator"], key=rank, ignore_index=True)[columns]
