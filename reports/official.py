"""Statistics Norway's projection of 2020 made again, and how its interval depends on our choices.

    python reports/official.py NORWAY_FOLDER

Writes official.csv and official.png beside this script.
"""

import sys
from pathlib import Path

import pandas as pd

import bayespop as bp
from bayespop.official.plots import overview

HERE = Path(__file__)
RANGE = {"scales": "range", "limit": {"after_years": 40}}
CHOICES = {
    "ssb2020": {},
    "errors of 30 years": {"years": 30},
    "errors of 60 years": {"years": 60},
    "no larger errors in 2020-2023": {"larger": False},
    "larger errors that last": {"larger_lasts": True},
    "gross flows": {"migration": {"flows": "gross"}},
    "ranges as 67% intervals": {
        "fertility": RANGE,
        "mortality": RANGE,
        "migration": RANGE | {"flows": "gross"},
    },
}

if __name__ == "__main__":
    fit = bp.fit(bp.load(sys.argv[1]), "ssb2020", last_year=2019)
    scenarios, rows = fit.scenarios(2060), {}
    for name, errors in CHOICES.items():
        forecast = fit.forecast(2060, model={"scaled_error": errors})
        if not errors:
            HERE.with_suffix(".png").write_bytes(overview(forecast, scenarios))
            print(scenarios.chances(forecast, years=2060))
        for what, table in {
            "population": forecast.query("population", years=2060),
            "65+ over 20-64": forecast.query(
                "population", years=2060, ages="65+", per_ages="20-64"
            ),
            "tfr": forecast.query("tfr", years=2060),
        }.items():
            rows[name, what] = table.iloc[0][["median", "lower_80", "upper_80"]]
    for row in scenarios.query(years=2060).itertuples():
        rows[row.scenario, "population"] = pd.Series({"median": row.population})
    table = pd.DataFrame(rows).T.rename_axis(["choice", "indicator"])
    table.to_csv(HERE.with_suffix(".csv"), float_format="%.4g")
    print(table.to_string())
