"""Which series of a curve move another a year later, pooled over the 17 national series.

    python reports/cross_effects.py DATA WORK

Each series is fitted with every element of phi free, under a prior of mean 0 and sd s. With the
posterior means m and variances v, the world's mean is sum(m) / sum(1 - v / s^2). It is left out
where all the data say less than that prior. An effect counts as real where the m differ from 0 by a
t-test, at 5% over all of a component's elements. Writes cross_effects.csv beside this script.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from scipy import stats
from studies import folder_for, kept, national, write

import bayespop as bp

SD = 0.1
FREE = {"coupling": {"diagonal": False, "phi_sd": SD}}
MODEL = {"fertility": FREE, "mortality": FREE, "inference": "laplace"}


def effects(folder: Path, component: str) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        fit = bp.fit(bp.load(folder), MODEL, only=component, progress=False)
    draws = fit.trees[component]["posterior"]["phi_scaled"]
    over = ("chain", "draw")
    table = pd.DataFrame({"m": draws.mean(over).to_series(), "v": draws.var(over).to_series()})
    table = table.reset_index().query("series != other_series")
    return table.assign(component=component, converged=fit.converged)


def pooled(fits: pd.DataFrame) -> pd.Series:
    information = (1 - fits["v"] / SD**2).sum()
    test = stats.ttest_1samp(fits["m"], 0)
    mean = fits["m"].sum() / information if information > 1 else float("nan")
    return pd.Series({"mean": mean, "t": test.statistic, "p": test.pvalue})


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    jobs = {
        f"{name} {component}": partial(effects, folder, component)
        for component in ("fertility", "mortality")
        for name, folder in national(data).items()
    }
    fits = kept(jobs, folder_for(work, MODEL) / "cross-effects")
    table = fits.groupby(["component", "series", "other_series"]).apply(pooled)
    table["real"] = table["p"] * table.groupby("component")["p"].transform("size") < 0.05
    write(table, "cross_effects")
    print(table.sort_values("p").head(15).round(4), fits.query("not converged")["name"].unique())
