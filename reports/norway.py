"""Norway: the README's figure, the long run, and a monitored forecast.

    python reports/norway.py RUN_OF_NORWAY

Writes norway.png, long_run.csv, monitor.png and monitor.csv beside this script.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from studies import HERE, write

import bayespop as bp

QUANTILES = {"lower_80": 0.1, "median": 0.5, "upper_80": 0.9}


def two_panels():
    return Figure(figsize=(10, 3.8), layout="constrained").subplots(1, 2)


def headline(forecast: bp.Forecast) -> None:
    left, right = two_panels()
    bp.plots.fan(forecast, "population", ax=left, title="Population of Norway")
    bp.plots.pyramid(forecast, 2050, ax=right)
    bp.plots.save(left, HERE / "norway.png")


def long_run(fit: bp.Fit) -> None:
    """The most extreme paths, and the years that official forecasts publish."""
    forecast = fit.forecast(to=2100)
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
    write(table := pd.DataFrame(rows).rename_axis("figure").round(2), "long_run")
    print(table.to_string(), forecast.dataset.attrs["judgement"], sep="\n")


def monitored(forecast: bp.Forecast) -> None:
    """From 1 January 2005, after each later year, and against the run itself."""
    data = forecast.fit.data
    earlier = bp.fit(data, last_year=2004, inference="laplace").forecast(2050, 2000)
    looks = {year: earlier.monitor(data.through(year)).p_value for year in range(2005, 2024)}
    write(pd.Series(looks, name="p").rename_axis("last_year"), "monitor")
    print(looks, earlier.monitor(forecast, year=2050), sep="\n")
    with tempfile.TemporaryDirectory() as scratch:
        folder = earlier.monitor(data).save(Path(scratch) / "monitor")
        (HERE / "monitor.png").write_bytes((folder / "monitor.png").read_bytes())


if __name__ == "__main__":
    run = bp.open(sys.argv[1])
    for part in (headline, monitored):
        part(run)
    long_run(run.fit)
