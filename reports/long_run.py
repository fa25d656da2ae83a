"""Norway to 2100: the most extreme paths, and the years that official forecasts publish.

    python reports/long_run.py RUN_OF_NORWAY

Writes long_run.csv beside this script.
"""

import sys
from pathlib import Path

import pandas as pd

import bayespop as bp

QUANTILES = {"lower_80": 0.1, "median": 0.5, "upper_80": 0.9}

if __name__ == "__main__":
    forecast = bp.open(sys.argv[1]).fit.forecast(to=2100)
    women, men = (forecast.draws("e0", sex=sex) for sex in ("female", "male"))
    indicators = {
        "millions": forecast.draws("population") / 1e6,
        "tfr": forecast.draws("tfr"),
        "e0_female": women,
        "e0_male": men,
        "sex_gap": women - men,
        "ratio_65_plus": forecast.draws("population", ages="65+", per_ages="20-64"),
    }
    rows = {
        name: {
            f"{label} {year}": float(draws.sel(year=year).quantile(share))
            for year in (2050, 2051, 2060, 2100)
            for label, share in QUANTILES.items()
        }
        | {"lowest": float(draws.min()), "highest": float(draws.max())}
        for name, draws in indicators.items()
    }
    table = pd.DataFrame(rows).rename_axis("figure").round(2)
    table.to_csv(Path(__file__).with_suffix(".csv"), lineterminator="\n")
    print(table, forecast.dataset.attrs["judgement"], sep="\n")
