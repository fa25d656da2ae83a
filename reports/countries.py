"""Forecast each country with the command line, and measure the runs.

    python reports/countries.py COUNTRIES_FOLDER WORK_FOLDER

Writes countries.csv beside this script, and the runs and plots of fit to the work folder. A run
that is already there is measured and not made again.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayespop as bp
from bayespop.demography.life_table import life_table
from bayespop.model.migration_schedule import age_shares

FIRST_CHECKED_YEAR = 1990


def make_run(data: Path, run: Path) -> dict[str, float]:
    cost = run.with_suffix(".json")
    if not cost.exists():
        began = time.monotonic()
        command = [sys.executable, "-m", "bayespop", "forecast", data, "--out", run, "--overwrite"]
        _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
        if status:
            raise SystemExit(f"The forecast of {data} failed.")
        seconds, peak = time.monotonic() - began, usage.ru_maxrss * 1024 / 1e9
        cost.write_text(json.dumps({"seconds": round(seconds), "peak_gb": round(peak, 2)}))
    return json.loads(cost.read_text())


def measure(forecast: bp.Forecast, plot: Path) -> dict[str, float]:
    fit, first = forecast.fit, forecast.dataset.isel(year=0)
    fertility = (
        fit.fertility["observed_data"]["births"] / fit.fertility["constant_data"]["exposure"]
    )
    deaths = fit.mortality["observed_data"]["deaths"]
    mortality = deaths / fit.mortality["constant_data"]["exposure"]
    fitted_tfr = fit.fertility["posterior"]["tfr"].median(["chain", "draw"])
    fitted_e0 = fit.mortality["posterior"]["e0"].median(["chain", "draw"])
    # A year in which no centenarian lived or died has no life table without the fitted rate.
    rates = mortality.where((mortality > 0) | (mortality["age"] < 100))
    rates = rates.fillna(fit.mortality["constant_data"]["fitted_rate"])
    e0 = fitted_e0.copy(data=life_table(rates.to_numpy()).e0)

    figure = Figure(figsize=(16, 8), layout="constrained")
    figure.suptitle(f"{fit.data.label}: observed (dots), fitted and forecast (lines)")
    panels = iter(figure.subplots(2, 4).flat)
    migrants = fit.migration["observed_data"]["migrants"]
    net = migrants[:, 0] - migrants[:, 1] if migrants.sizes["flow"] == 2 else migrants[:, 0]
    for name, observed, fitted in (
        ("tfr", fertility.sum("age"), fitted_tfr),
        ("e0", e0, fitted_e0),
        ("net_migration", net, net),
        ("deaths", deaths.sum(["sex", "age"]), deaths.sum(["sex", "age"])),
    ):
        axes = next(panels)
        axes.set_title(name)
        axes.plot(observed["year"], observed, "k.", fitted["year"], fitted, "C0")
        for bound in forecast.dataset[name].quantile([0.1, 0.5, 0.9], "draw"):
            axes.plot(bound["year"], bound, "C1")
    by_age = [("fertility", fertility[-1], first["fertility_rate"].median("draw"))]
    by_age += [
        (
            f"{sex} mortality",
            mortality[-1].sel(sex=sex),
            first["death_rate"].sel(sex=sex).median("draw"),
        )
        for sex in ("female", "male")
    ]
    for title, observed, ahead in by_age:
        axes = next(panels)
        axes.set_title(f"{title}: last data, first forecast")
        axes.semilogy(observed["age"], observed, "k.", observed["age"], ahead, "C1")
    axes = next(panels)
    axes.set_title("migrants' ages")
    axes.plot(fit.migration["observed_data"]["age_share"][0].T, ".")
    axes.plot(
        age_shares(
            fit.migration["posterior"]["log_shape"].mean(["chain", "draw"])[0].to_numpy(), 90
        ).T
    )
    figure.savefig(plot, dpi=80)

    checked = {"year": slice(FIRST_CHECKED_YEAR, None)}
    diagnostics = fit.diagnostics()
    return {
        "converged": fit.converged,
        "retries": sum(t.attrs["retries"] for t in (fit.fertility, fit.mortality, fit.migration)),
        "r_hat": round(diagnostics["r_hat"].max(), 4),
        "ess_bulk": round(diagnostics["ess_bulk"].min()),
        "ess_tail": round(diagnostics["ess_tail"].min()),
        "divergences": diagnostics["divergences"].sum(),
        "tfr_error_percent": round(
            float(abs(fitted_tfr / fertility.sum("age") - 1).sel(checked).max()) * 100, 2
        ),
        "e0_error_years": round(float(abs(fitted_e0 - e0).sel(checked).max()), 2),
        "first_deaths_change_percent": round(
            float(np.median(first["deaths"]) / deaths[-1].sum() - 1) * 100, 1
        ),
    }


if __name__ == "__main__":
    countries, work = map(Path, sys.argv[1:])
    work.mkdir(parents=True, exist_ok=True)
    rows = {}
    for data in sorted(path for path in countries.iterdir() if path.is_dir()):
        run = work / data.name
        cost = make_run(data, run)
        rows[data.name] = measure(bp.open(run), run.with_suffix(".png")) | cost
        print(data.name, rows[data.name], flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("country")
    table.to_csv(Path(__file__).with_suffix(".csv"))
