"""Does each named model forecast as an earlier release did, and as fast?

    python reports/releases.py DATA WORK CHECKOUT [CASE...]

CHECKOUT holds the earlier release, which makes each run. Then it and this code each forecast
again from that fit. Writes releases.csv beside this script.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp
from studies import HERE, verdicts, write

import bayespop as bp

DRAWS, REPEATS = 2000, 3
NORWAY, SWEDEN = "countries/NOR", "regions/SWE --to 2040"
CASES = {
    "default": NORWAY,
    "default-NGA": "world/wpp2024/NGA",
    "default-ISL": "countries/ISL",
    "default-regions": SWEDEN,
    "hamilton-perry": f"{SWEDEN} --model hamilton-perry",
    **{
        model: f"{NORWAY} --model {model}"
        for model in ("classical", "naive", "scaled-error", "fixed-priors", "vague")
    },
    "ssb2020": f"{NORWAY} --model ssb2020 --last-year 2019",
    "keilman2001": f"{NORWAY} --model keilman2001 --last-year 1995",
}
ASKED = [
    *({"indicator": name} for name in ("population", "births", "deaths", "net_migration", "tfr")),
    {"indicator": "mean_age"},
    {"indicator": "e0"},
    *({"indicator": "population", "ages": ages} for ages in ("0", "20", "45", "70", "90+")),
    *({"indicator": name, "ages": "80-84"} for name in ("deaths", "net_migration")),
]
BY_REGION = [
    *({"indicator": name, "by": "region"} for name in ("population", "births", "deaths", "tfr")),
    *(
        {"indicator": "population", "by": "region", "ages": ages}
        for ages in ("0-4", "20-24", "85+")
    ),
]


def seconds(checkout: Path, *arguments: object) -> float:
    """Processor time of the command `forecast`."""
    command = [sys.executable, "-m", "bayespop", "forecast", *map(str, arguments)]
    before = sum(os.times()[2:4])
    options = ["--no-report", "--quiet", "--overwrite"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    subprocess.run([*command, *options], cwd=checkout, env=environment, check=True)
    return sum(os.times()[2:4]) - before


def differences(then: bp.Forecast, now: bp.Forecast) -> pd.DataFrame:
    years, rows = then.dataset["year"].to_numpy(), []
    for question in ASKED + BY_REGION * ("region" in then.dataset.dims):
        both = (one.draws(years=years[[1, 10, -1]], **question) for one in (then, now))
        for old, new in zip(*(one.data.reshape(len(one), -1).T for one in both), strict=True):
            ends = np.quantile([old, new], [0.1, 0.5, 0.9], axis=1)
            if (width := ends[2, 0] - ends[0, 0]) > 1e-6 * abs(ends[1, 0]):
                moved = np.abs(np.diff(ends)).max() / width
                rows.append((str(question), moved, ks_2samp(old, new).pvalue))
    return pd.DataFrame(rows, columns=["question", "moved", "p"])


def case(name: str, data: Path, work: Path, checkout: Path) -> dict:
    folder, *options = CASES[name].split()
    if not (fitted := work / name).exists():
        options += ["--inference", "laplace", "--draws", str(DRAWS)]
        seconds(checkout, data / folder, *options, "--out", fitted)
    codes = {"then": checkout, "now": HERE.parent}
    times = np.median(
        [
            [seconds(code, fitted, "--out", work / when) for when, code in codes.items()]
            for _ in range(REPEATS)
        ],
        axis=0,
    )
    found = differences(*(bp.open(work / when) for when in codes))
    worst = found.loc[found["p"].idxmin()]
    row = {
        "case": name,
        "comparisons": len(found),
        "largest_move": found["moved"].max(),
        "least_p_bonferroni": min(worst["p"] * len(found), 1),
        "seconds_then": times[0],
        "seconds_now": times[1],
    }
    print(row, worst["question"], flush=True)
    return row


if __name__ == "__main__":
    paths = [Path(argument).resolve() for argument in sys.argv[1:4]]
    table = pd.DataFrame([case(name, *paths) for name in sys.argv[4:] or CASES])
    if not sys.argv[4:]:
        write(table, "releases", index=False)
    verdicts(
        {
            "no distribution differs, at 5% over all cases": (
                table["least_p_bonferroni"] * len(table) > 0.05
            ).all(),
            "none is slower": (table["seconds_now"] <= table["seconds_then"]).all(),
        }
    )
