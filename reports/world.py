"""Every country and national series to 2100 on the default, and NUTS on a dozen hard ones.

    python reports/world.py DATA WORK [laplace|nuts]

Writes world.csv, world_nuts.csv and world.png beside this script, and the fans of all, beside the
UN's of 2024, to the work folder.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import HERE, folders, kept, national, verdicts, write

import bayespop as bp
from bayespop.reporting.figures import BLUE, png, titled

HARD = ("NGA", "RWA", "ARE", "RUS", "KOR", "GMB", "ZWE", "SYR", "AFG", "BIH", "HTI", "CHN")
SHOWN = {
    "population": ("population", None),
    "tfr": ("tfr", None),
    "e0_female": ("e0", "female"),
    "net_migration": ("net_migration", None),
}


def fitted(folder: Path, inference: str) -> bp.Fit:
    with warnings.catch_warnings(action="ignore"):
        return bp.fit(bp.load(folder), inference=inference, progress=False)


def fans(folder: Path) -> pd.DataFrame:
    fit = fitted(folder, "laplace")
    forecast, tables = fit.forecast(2100, 1000, progress=False), []
    for name, (indicator, sex) in SHOWN.items():
        table = forecast.query(indicator, sex=sex, levels=80)[
            ["year", "median", "lower_80", "upper_80"]
        ]
        seen = forecast.observed(indicator, sex=sex).to_series().dropna().rename("observed")
        tables.append(table.merge(seen.reset_index(), how="outer").assign(indicator=name))
    last = forecast.draws("population", years=2100)
    return pd.concat(tables).assign(
        converged=fit.converged,
        problems=fit.attrs["convergence_problems"],
        rejected=float(forecast.dataset["rejected_share"].max()),
        highest_over_median=float(last.max() / last.median()),
    )


def nuts(folder: Path) -> pd.DataFrame:
    began, fit = time.monotonic(), fitted(folder, "nuts")
    table = fit.diagnostics().dropna(axis="columns").drop(columns=["inference", "chains"])
    return table.reset_index().assign(seconds=round(time.monotonic() - began))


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


def by_laplace(data: Path, work: Path) -> None:
    series = folders(data, "world/wpp2024") | {f"{n} own": p for n, p in national(data).items()}
    curves = kept({name: partial(fans, path) for name, path in series.items()}, work / "fans")
    un, names = pd.read_csv(data / "world" / "wpp2024_projections.csv.gz"), list(series)
    un = un.replace("population_1jan", "population")
    (HERE / "world.png").write_bytes(page_of(curves, un, list(HARD[:6]), 1))
    for at in range(0, len(names), 22):
        (work / f"fans-{at // 22 + 1}.png").write_bytes(page_of(curves, un, names[at : at + 22], 2))
    last = curves.query("year == 2100").pivot(index="name", columns="indicator", values="median")
    checks = curves.groupby("name")[["converged", "rejected", "highest_over_median"]].first()
    write(table := checks.join(last.add_suffix("_2100")), "world")
    theirs = un.query("year == 2100").pivot(index="country", columns="indicator", values="value")
    apart = (last - theirs).assign(population=np.log(last["population"] / theirs["population"]))
    print(
        "Our median for 2100 less the UN's",
        apart.describe().dropna(axis="columns").round(2),
        sep="\n",
    )
    print(table.sort_values("highest_over_median").tail(8), curves["problems"].dropna().unique())
    verdicts(
        {
            "every fit passes its check": table["converged"].all(),
            "under 5% of paths are rejected": table["rejected"].max() < 0.05,
            "no path ends above 8 times its median": table["highest_over_median"].max() <= 8,
        }
    )


def by_nuts(data: Path, work: Path) -> None:
    jobs = {name: partial(nuts, data / "world" / "wpp2024" / name) for name in HARD}
    write(table := kept(jobs, work / "nuts").set_index(["name", "component"]), "world_nuts")
    print(table.to_string())
    verdicts({"NUTS converges on all": table["converged"].all()})


if __name__ == "__main__":
    for part in sys.argv[3:] or ("laplace", "nuts"):
        {"laplace": by_laplace, "nuts": by_nuts}[part](*map(Path, sys.argv[1:3]))
