"""Time queries from the command line, start-up included.

    python reports/queries.py RUN

Writes the median of five times for each to queries.csv beside this script.
"""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import pandas as pd

QUERIES = (
    "tfr",
    "population --ages 6-12 --years 2030,2050",
    "population",
    "population --ages 67+ --per-ages 20-66 --simultaneous --peak",
    "population --cohorts 1990-1999",
    "median_age",
    "life_expectancy --ages 65",
    "fertility_rate",
    "cohort_fertility",
    "cohort_life_expectancy --ages 65 --sex female",
    "cohort_life_expectancy",
    "population --by age,sex",
    "death_rate",
)


def seconds(run: str, query: str) -> float:
    command = [sys.executable, "-m", "bayespop", "query", run, *query.split(), "--format", "csv"]
    began = time.monotonic()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - began


if __name__ == "__main__":
    times = {query: median(seconds(sys.argv[1], query) for _ in range(5)) for query in QUERIES}
    table = pd.Series(times, name="seconds").rename_axis("query").round(2)
    table.to_csv(Path(__file__).with_suffix(".csv"))
    print(table)
