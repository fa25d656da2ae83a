"""The back-test of the named models: on seven countries, and with the 2001 model on Norway.

    python reports/backtest.py COUNTRIES_FOLDER WORK_FOLDER

Writes backtest*.csv and backtest.png beside this script, and the whole study to the work folder,
from which a stopped study goes on.
"""

import sys
from pathlib import Path

import pandas as pd

import bayespop as bp
from bayespop.reporting.backtest_page import by_lead
from bayespop.reporting.figures import png

ORIGINS = (1985, 1995, 2005)
PRODUCT_RATIO = {
    "name": "product-ratio",
    "base": "classical",
    "mortality": {"method": "product-ratio"},
}
MODELS = ("default", "classical", "naive", "scaled-error", PRODUCT_RATIO)
DEFAULT = "model == 'default' and uncertainty == 'posterior'"
HERE = Path(__file__)


def goals(result: bp.Backtest) -> dict[str, bool]:
    table = result.table().query(DEFAULT).set_index("indicator").drop("net_migration")
    overall, jobs = table.loc["overall"], result.jobs.query("model == 'default'")
    return {
        "CRPS at most 0.8 of the classical": overall["crps_ratio"] <= 0.8,
        "no indicator above 1.1": table["crps_ratio"].max() <= 1.1,
        "80% intervals hold 74-88%": 0.74 <= overall["coverage_80"] <= 0.88,
        "95% intervals hold 90-99%": 0.90 <= overall["coverage_95"] <= 0.99,
        "every fit converged": (jobs["status"] == "ok").all(),
    }


if __name__ == "__main__":
    countries, work = map(Path, sys.argv[1:])
    # The targets of keilman2001 are Norway's, and a fit of it can take half an hour.
    norway = bp.backtest(countries / "NOR", ORIGINS[:2], "default,keilman2001,classical", out=work)
    print(norway, end="\n\n")
    folders = sorted(path for path in countries.iterdir() if path.is_dir())
    result = bp.backtest(folders, ORIGINS, MODELS, out=work)
    by_country = result.table("data")
    for name, table in {
        "backtest": result.table(),
        "backtest_countries": by_country.query("indicator == 'overall'").dropna(axis="columns"),
        "backtest_norway": norway.table(),
        "backtest_jobs": pd.concat([result.jobs, norway.jobs.query("model == 'keilman2001'")]),
    }.items():
        table.to_csv(HERE.with_name(f"{name}.csv"), index=False, float_format="%.4g")
    HERE.with_suffix(".png").write_bytes(
        png(by_lead(result.dataset.sel(model=list(MODELS[:3])), "crps"))
    )
    print(result, end="\n\n")
    every_lead = result.table(leads="5-20").query(DEFAULT).query("indicator == 'overall'")
    print(f"Every lead from 5 to 20: a ratio of {every_lead['crps_ratio'].item():.2f}")
    population = by_country.query(DEFAULT).query("indicator == 'population'")
    print(population[["data", "outcomes", "error", "coverage_80"]], end="\n\n")
    for goal, met in goals(result).items():
        print(f"{'met' if met else 'MISSED'}: {goal}")
