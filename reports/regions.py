"""The regional model against Hamilton-Perry, on five sets of regions.

    python reports/regions.py DATA WORK [scores|laplace]

WORK is that of backtest.py: ours has the priors that it pooled at the last origin before each of
these. `laplace` sets that inference beside NUTS on Iceland's regions, under a classical nation.
Writes regions.csv and regions_laplace.csv beside this script.
"""

import sys
import tomllib
from pathlib import Path

import pandas as pd
from studies import verdicts, write

import bayespop as bp

POPULATIONS_OF = {
    "SWE": (1986, 1996, 2006),
    "BAVARIA": (2012,),
    "NZL": (2006,),
    "SCO": (2008,),
    "ISL": (2008,),
}
CLASSICAL = {"base": "classical", "forecast": {"chance": True, "uncertainty": "posterior"}}
ALONE = "SWE, national events"


def scores(data: Path, work: Path) -> None:
    sets = {name: bp.load(data / "regions" / name) for name in POPULATIONS_OF}
    people = {"population": sets["SWE"].regional.tables["population"]}
    sets[ALONE], tables = bp.load({**sets["SWE"].tables, **people}), []
    pooled = [tomllib.loads(file.read_text()) for file in work.rglob("pooled-*.toml")]
    priors = {keys["pooled"]["last_year"]: keys | {"name": "regional"} for keys in pooled}
    options = {"leads": (5, 10, 15), "draws": 250, "inference": "laplace", "workers": 1}
    for name, one in sets.items():
        for year in POPULATIONS_OF[name.partition(",")[0]]:
            models = [priors[max(last for last in priors if last < year)], "hamilton-perry"]
            out = work / "regions" / f"{name} {year}"
            study = bp.backtest({name: one}, year - 1, models, out=out, **options)
            tables.append(study.by_region(["data", "lead"]).drop(columns="simulated"))
            print(name, year, study.jobs["status"].tolist(), flush=True)
    table = pd.concat(tables).groupby(["model", "scaling", "data", "lead"]).mean()
    write(table, "regions")
    ours, theirs = (
        table.loc[name, "to the true nation"] for name in ("regional", "hamilton-perry")
    )
    ratios = (ours / theirs).filter(like="error").groupby("data").mean()
    held = table.loc["regional"].filter(like="coverage").groupby(["scaling", "data"]).mean()
    five = ratios.drop(ALONE)
    print(ratios.round(2), five.mean().round(3), held.round(2), sep="\n")
    verdicts(
        {
            "errors at most 0.95 of Hamilton-Perry's": five.mean().max() <= 0.95,
            "no set above 1.1": five.max(axis=None) <= 1.1,
            "Sweden with national events does not lose": ratios.loc[ALONE].max() <= 1,
            "80% intervals hold 70-90%": held.drop(ALONE, level="data")
            .groupby("scaling")
            .mean()
            .stack()
            .between(0.7, 0.9)
            .all(),
        }
    )


def laplace(data: Path, work: Path) -> None:
    iceland, quantiles = bp.load(data / "regions" / "ISL"), []
    for inference in ("nuts", "laplace"):
        fit = bp.fit(iceland, CLASSICAL, inference=inference, progress=False)
        draws = fit.forecast(iceland.jump_off + 30, 2000, progress=False).dataset["regional_total"]
        quantiles.append(draws.isel(year=[5, 30]).quantile([0.1, 0.5, 0.9], "draw"))
        print(inference, "converged" if fit.converged else "NOT CONVERGED")
    (low, median, high), (near_low, near, near_high) = quantiles
    shift, width = (near - median) / (high - low), (near_high - near_low) / (high - low)
    table = pd.DataFrame({"shift": shift.to_series(), "width": width.to_series()})
    write(table, "regions_laplace")
    print(table.describe().round(3))


if __name__ == "__main__":
    for part in sys.argv[3:] or ("scores", "laplace"):
        {"scores": scores, "laplace": laplace}[part](*map(Path, sys.argv[1:3]))
