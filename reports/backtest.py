"""The back-test of the default model, with its priors pooled up to each origin.

    python reports/backtest.py DATA WORK

It scores the national series and the UN's countries by single ages, and beside them `fixed-priors`
on the seven for which those were chosen. Writes backtest*.csv and backtest.png beside this script,
and the whole study to the work folder, from which a stopped study goes on.
"""

import sys
from pathlib import Path

from studies import HERE, folders, national, verdicts, world, write

import bayespop as bp
from bayespop.reporting.backtest_page import by_lead
from bayespop.reporting.figures import png

ORIGINS = (1985, 1995, 2005)
DEFAULT = "model == 'default' and uncertainty == 'posterior'"

if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    options = {"inference": "laplace", "pool": world(data), "out": work}
    scored = national(data) | folders(data, "world/single_ages")
    result = bp.backtest(scored, ORIGINS, "default,classical,scaled-error", **options)
    print(result, end="\n\n", flush=True)
    by_country = result.table("data").query("indicator == 'overall'").dropna(axis="columns")
    write(result.table(), "backtest", index=False)
    write(by_country, "backtest_countries", index=False)
    write(result.jobs.query("model == 'default'"), "backtest_jobs", index=False)
    (HERE / "backtest.png").write_bytes(png(by_lead(result.dataset, "crps")))

    seven = bp.backtest(folders(data, "countries"), ORIGINS, "default,fixed-priors", **options)
    print(seven, end="\n\n")
    write(seven.table(), "backtest_seven", index=False)
    overall, beside = (
        study.table().query(DEFAULT).set_index("indicator").loc["overall"]
        for study in (result, seven)
    )
    verdicts(
        {
            "CRPS at most 0.8 of the classical": overall["crps_ratio"] <= 0.8,
            "80% intervals hold 74-86%": 0.74 <= overall["coverage_80"] <= 0.86,
            "at most 5% worse than fixed-priors on the seven": beside["crps_ratio"] <= 1.05,
            "every fit passes its check": (result.jobs["status"] == "ok").all(),
        }
    )
