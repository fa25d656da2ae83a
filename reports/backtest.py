"""The back-test of the default model, with its priors pooled up to each origin.

    python reports/backtest.py DATA WORK

It scores the national series and the UN's countries by single ages, and beside them `fixed-priors`
on the seven for which those were chosen. Writes backtest*.csv and backtest.png beside this script,
and the whole study to the work folder, from which a stopped study goes on.
"""

import sys
from pathlib import Path

import pandas as pd
import xarray as xr
from studies import HERE, folders, national, verdicts, world, write

import bayespop as bp
from bayespop.reporting.backtest_page import by_age_and_lead, by_lead
from bayespop.reporting.figures import png

ORIGINS, LEADS, FAR = (1985, 1995, 2005), (5, 10, 15, 20), (25, 30, 35)
DEFAULT = "model == 'default' and uncertainty == 'posterior'"

if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    options = {"inference": "laplace", "pool": world(data), "out": work}
    scored = national(data) | folders(data, "world/single_ages")
    bp.backtest(scored, ORIGINS, "default,classical,scaled-error", leads=LEADS + FAR, **options)
    result = bp.Backtest(
        xr.load_dataset(work / "backtest.nc").assign_attrs(pooled_leads="5,10,15,20")
    )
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

    countries = folders(data, "countries")
    fixed = bp.backtest(countries, ORIGINS, "fixed-priors", inference="laplace", out=work / "fixed")
    pooled = result.dataset.sel(data=list(countries), model=["default"], lead=slice(20))
    seven = bp.Backtest(xr.concat([fixed.dataset, pooled], "model", data_vars="minimal"))
    print(seven, end="\n\n")
    write(seven.table(), "backtest_seven", index=False)
    overall, beside = (
        study.table().query(DEFAULT).set_index("indicator").loc["overall"]
        for study in (result, seven)
    )
    bands = ages["5-20"].query("model == 'default' and measure == 'population'").set_index("ages")
    verdicts(
        {
            "every band of ages holds 73-88%": bands["coverage_80"].between(0.73, 0.88).all(),
            "95% intervals by age hold 90%": bands.loc["all", "coverage_95"] >= 0.9,
            "no indicator is worse than classically": own.table().query(DEFAULT)["crps_ratio"].max()
            <= 1,
            "CRPS at most 0.8 of the classical": overall["crps_ratio"] <= 0.8,
            "80% intervals hold 74-86%": 0.74 <= overall["coverage_80"] <= 0.86,
            "at most 5% worse than fixed-priors on the seven": beside["crps_ratio"] <= 1.05,
            "every fit passes its check": (result.jobs["status"] == "ok").all(),
        }
    )
