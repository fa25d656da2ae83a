"""The back-test of the default model, with its priors pooled up to each origin.

    python reports/backtest.py DATA WORK

It scores the national series and the UN's countries by single ages, and beside them `fixed-priors`
on the seven for which those were chosen. Writes backtest*.csv and backtest.png beside this script,
and the whole study to the work folder, from which a stopped study, or the scorecard, goes on.
"""

import sys
from pathlib import Path

import pandas as pd
from studies import HERE, folders, national, verdicts, world, write

import bayespop as bp
from bayespop.reporting.backtest_page import by_age_and_lead, by_lead
from bayespop.reporting.figures import png

ORIGINS, LEADS, FAR = (1985, 1995, 2005), (5, 10, 15, 20), (25, 30, 35)


def study(data: Path, work: Path, models: list, origins: tuple, scored: dict) -> bp.Backtest:
    options = {"inference": "laplace", "pool": world(data), "out": work / "backtest"}
    found = bp.backtest(scored, origins, models, leads=LEADS + FAR, **options).dataset
    return bp.Backtest(found.assign_attrs(pooled_leads=",".join(map(str, LEADS))))


def seven(data: Path, work: Path, model: str, origins: tuple) -> bp.Backtest:
    """With the priors that ship, which have seen the outcomes."""
    countries, models = folders(data, "countries"), [model, "fixed-priors"]
    return bp.backtest(countries, origins, models, inference="laplace", out=work / "seven")


def all_scored(data: Path) -> dict[str, Path]:
    return national(data) | folders(data, "world/single_ages")


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    result = study(data, work, ["default", "classical", "scaled-error"], ORIGINS, all_scored(data))
    print(result, end="\n\n", flush=True)
    by_country = result.table("data").query("indicator == 'overall'").dropna(axis="columns")
    write(result.table(), "backtest", index=False)
    write(by_country, "backtest_countries", index=False)
    write(result.jobs.query("model == 'default'"), "backtest_jobs", index=False)
    (HERE / "backtest.png").write_bytes(png(by_lead(result.dataset, "crps")))

    write(result.table(leads=FAR), "backtest_far", index=False)

    own = bp.Backtest(result.dataset.sel(data=list(national(data))))
    ages = {"5-20": own.by_age(), "1": own.by_age(leads=1), "25-35": own.by_age(leads=FAR)}
    write(pd.concat(ages, names=["leads"]).droplevel(1), "backtest_ages")
    first_year = own.by_age("data", 1).query("model == 'default' and measure == 'population'")
    write(first_year.query("ages == 'all'").dropna(axis="columns"), "backtest_first_year", False)
    write(own.table(), "backtest_national", index=False)
    (HERE / "backtest_ages.png").write_bytes(png(by_age_and_lead(own.dataset)))

    write(seven(data, work, "default", ORIGINS).table(), "backtest_seven", index=False)
    verdicts({"every fit passes its check": (result.jobs["status"] == "ok").all()})
