"""Every country and national series to 2100 on the default.

    python reports/world.py DATA WORK

Writes world.csv and world.png beside this script, and the fans of all, beside the UN's of 2024, to
the work folder.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import HARD, HERE, effort, folder_for, folders, kept, national, run_of, verdicts, write

import bayespop as bp
from bayespop.model.dynamics.recursion import spectral_radius
from bayespop.reporting.figures import BLUE, png, titled

QUANTILES = {"lowest": 0, "lower_80": 0.1, "median": 0.5, "upper_80": 0.9, "highest": 1}
SHOWN = {
    "population": ("population", None),
    "tfr": ("tfr", None),
    "e0_female": ("e0", "female"),
    "net_migration": ("net_migration", None),
}


def fans(folder: Path, model: str) -> pd.DataFrame:
    """Some indicators by year. Each row also has the run's `checks`."""
    began = time.process_time()
    with run_of(folder, model, inference="laplace", to=2100, draws=2000) as forecast:
        tables, took = [], effort(forecast, began)
        for name, (indicator, sex) in SHOWN.items():
            draws = forecast.draws(indicator, sex=sex)
            table = draws.quantile(list(QUANTILES.values()), "draw").to_pandas().T
            seen = forecast.observed(indicator, sex=sex).to_series().dropna().rename("observed")
            table = table.set_axis(list(QUANTILES), axis=1).join(seen, how="outer")
            tables.append(table.reset_index().assign(indicator=name))
        return pd.concat(tables).assign(**took, **checks(forecast))


def checks(forecast: bp.Forecast) -> dict:
    """What tells whether the long run is credible. e0 is the mean of the sexes'."""
    fit, people = forecast.fit, forecast.draws("population").to_numpy()
    tfr, e0 = forecast.draws("tfr").to_numpy(), forecast.dataset["e0"].to_numpy()
    working = forecast.draws("population", ages="20-66").to_numpy()
    on_edge = []
    for name, tree in fit.trees.items():
        radius = spectral_radius(tree["posterior"]["phi"].to_numpy())
        on_edge.append(np.mean(radius > getattr(fit.model, name).coupling.highest_modulus - 0.015))
    return {
        "rejected": float(forecast.dataset["rejected_share"].max()),
        "first_tfr": np.median(tfr[:, 0]),
        "tfr_ends_ratio": np.divide(*np.quantile(tfr[:, 25], [0.9, 0.1])),
        "first_e0": np.median(e0[:, 0].mean(axis=-1)),
        "e0_fall": (np.median(e0[:, 0], axis=0) - e0).max(),
        "e0_width": np.ptp(np.quantile(e0[:, 30], [0.1, 0.9], axis=0), axis=0).mean(),
        "least_working": (working / working[:, :1]).min(),
        "highest_over_median": people[:, -1].max() / np.median(people[:, -1]),
        "lowest_percent": np.quantile(people / people[:, :1], 0.01, axis=0).min(),
        "phi_on_edge": max(on_edge),
    }


def study(data: Path, work: Path, model: str = "default", only: tuple = ()) -> pd.DataFrame:
    series = folders(data, "world/wpp2024") | {f"{n} own": p for n, p in national(data).items()}
    jobs = {name: partial(fans, series[name], model) for name in only or series}
    return kept(jobs, folder_for(work, model) / "fans")


def by_series(curves: pd.DataFrame) -> pd.DataFrame:
    last = curves.query("year == 2100").pivot(index="name", columns="indicator", values="median")
    each = curves.loc[:, "converged":].drop(columns="problems").groupby("name").first()
    return each.join(last.add_suffix("_2100"))


def page_of(curves: pd.DataFrame, un: pd.DataFrame, names: list[str], across: int) -> bytes:
    heading = "Medians and 80% intervals: bayespop (blue), and the UN's of 2024 (grey)"
    rows = -(-len(names) // across)
    page = titled(heading, "", (10 * across, 1.6 * rows + 0.5))
    panels = iter(page.subplots(rows, across * len(SHOWN)).flat)
    for name in names:
        for indicator in SHOWN:
            axes, unit = next(panels), {"population": 1e6, "net_migration": 1e3}.get(indicator, 1)
            own = curves[(curves["name"] == name) & (curves["indicator"] == indicator)]
            theirs = un[(un["country"] == name[:3]) & (un["indicator"] == indicator)]
            for table, columns, colour in (
                (theirs, ("value", "lo80", "hi80"), "0.4"),
                (own, ("median", "lower_80", "upper_80"), BLUE),
            ):
                middle, low, high = (table[column] / unit for column in columns)
                axes.plot(table["year"], middle, color=colour, linewidth=1)
                axes.fill_between(table["year"], low, high, color=colour, alpha=0.2, linewidth=0)
            axes.plot(own["year"], own["observed"] / unit, "k.", markersize=1.5)
            units = {1e6: ", millions", 1e3: ", thousands"}.get(unit, "")
            axes.set_title(f"{name}: {indicator}{units}", fontsize=8, pad=2)
            axes.set_xlim(1970, 2100)
            axes.tick_params(labelsize=7)
    return png(page)


def main(data: Path, work: Path) -> None:
    curves = study(data, work)
    un, names = (
        pd.read_csv(data / "world" / "wpp2024_projections.csv.gz"),
        list(curves["name"].unique()),
    )
    un = un.replace("population_1jan", "population")
    (HERE / "world.png").write_bytes(page_of(curves, un, list(HARD[:6]), 1))
    for at in range(0, len(names), 22):
        (work / f"fans-{at // 22 + 1}.png").write_bytes(page_of(curves, un, names[at : at + 22], 2))
    last = curves.query("year == 2100").pivot(index="name", columns="indicator", values="median")
    write(table := by_series(curves), "world")
    theirs = un.query("year == 2100").pivot(index="country", columns="indicator", values="value")
    apart = (last - theirs).assign(population=np.log(last["population"] / theirs["population"]))
    print(
        "Our median for 2100 less the UN's",
        apart.describe().dropna(axis="columns").round(2),
        sep="\n",
    )
    print(table.sort_values("highest_over_median").tail(8), curves["problems"].dropna().unique())
    verdicts({"every fit passes its check": table["converged"].all()})


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
