"""Countries together: the back-test of their sums, their cost, and the world to 2100.

    python reports/together.py DATA WORK [PART ...]

The parts are backtest, components, which needs the backtest's fits, cost, which needs
Linux and a machine that does nothing else, and figure, which needs the cost's run. They write
together*.csv and together.png beside this script. A stopped back-test goes on from the work folder.
"""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import scipy
from studies import HERE, areas, folders, verdicts, world, write

import bayespop as bp
from bayespop.reporting.figures import BLUE, png, titled

ORIGINS, LEADS, DRAWS = (1985, 1995, 2005), (5, 15), 500
CONTINENTS = ("Africa", "Asia", "Europe", "Latin America and the Caribbean", "Northern America")
COMMAND = (sys.executable, "-m", "bayespop")


def backtest(data: Path, work: Path) -> None:
    found = bp.backtest_together(
        folders(data, "world/wpp2024"),
        ORIGINS,
        work / "backtest",
        areas=areas(data),
        leads="{}-{}".format(*LEADS),
        draws=DRAWS,
        inference="laplace",
        pool=world(data),
    )
    tables = [found.table().assign(origin="all"), found.table("origin")]
    write(pd.concat(tables), "together", index=False)
    print(found, found.table("origin").query("arm == 'together'").round(3).to_string(), sep="\n")
    own = tables[0].query("arm == 'together' and kind != 'whole'")
    verdicts(
        {
            "80% intervals hold 72 to 88%": own["coverage_80"].between(0.72, 0.88).all(),
            "better than independent countries": (own["crps_ratio"] < 1).all(),
        }
    )


def weighted_crps(draws: np.ndarray, weights: np.ndarray, outcome: float) -> float:
    order = np.argsort(draws)
    draws, weights = draws[order], weights[order] / weights.sum()
    spread = weights * (2 * weights.cumsum() - weights - 1) @ draws
    return weights @ np.abs(draws - outcome) - spread


def components(data: Path, work: Path) -> None:
    """Each country's draws, weighted so that its components have the pooled correlation."""
    rows, names = [], ("fertility", "mortality", "migration")
    for origin in ORIGINS:
        fits, last = work / "backtest" / "backtest-jobs" / f"fits-{origin}", origin + LEADS[-1]
        model, quiet = {"together": {"single_ages": False}}, {"report": False, "draws": DRAWS}
        run = bp.together(fits, work / "components", model, to=last, overwrite=True, **quiet)
        pooled, matrix = bp.open_fit(fits / "NOR").model.pooled.between_components, np.eye(3)
        for i, j in combinations(range(3), 2):
            matrix[i, j] = matrix[j, i] = pooled[f"{names[i]} ~ {names[j]}"].mean
        for code, folder in folders(data, "world/wpp2024").items():
            if code not in run.dataset["region"]:
                continue
            own = run.dataset.sel(region=code)
            # High mortality is a low e0.
            each = (
                own["regional_tfr"],
                -own["regional_e0"].mean("sex"),
                own["regional_net_migration"],
            )
            ranks = scipy.stats.rankdata([one.mean("year") for one in each], axis=1)
            z = scipy.special.ndtri((ranks - 0.5) / ranks.shape[1])
            weights = np.exp(-np.einsum("id,ij,jd->d", z, np.linalg.inv(matrix) - np.eye(3), z) / 2)
            people = bp.load(folder).observations.population.sum(["sex", "age"])
            for year in range(origin + LEADS[0], last + 1, 5):
                draws = np.log(own["regional_total"].sel(year=year).to_numpy())
                outcome = np.log(float(people.sel(year=year)))
                scores = (weighted_crps(draws, w, outcome) for w in (weights**0, weights))
                rows.append((origin, *matrix[np.triu_indices(3, 1)], *scores))
        run.close()
    pairs = [" ~ ".join(pair) for pair in combinations(names, 2)]
    table = pd.DataFrame(rows, columns=["origin", *pairs, "independent", "correlated"])
    table = table.groupby("origin").mean()
    table["ratio"] = table["correlated"] / table["independent"]
    write(table, "together_components")
    print(table)


def measured(*line: object, beside: tuple[subprocess.Popen, ...] = ()) -> dict[str, float]:
    """Of the command, its children, and the processes `beside` it."""
    began, child = time.monotonic(), subprocess.Popen([*COMMAND, *map(str, line)])
    roots, peak, seconds = [psutil.Process(one.pid) for one in (child, *beside)], 0, {}
    while child.poll() is None:
        with suppress(psutil.Error):
            every = [one for root in roots for one in (root, *root.children(recursive=True))]
            peak = max(peak, sum(one.memory_info().rss for one in every))
            seconds |= {one.pid: sum(one.cpu_times()[:2]) for one in every}
        time.sleep(0.2)
    if child.returncode:
        raise SystemExit(f"{line} failed.")
    took = {"seconds": time.monotonic() - began, "processor seconds": sum(seconds.values())}
    return took | {"GB": peak / 1e9}


@contextmanager
def scheduler() -> Iterator[tuple[str, tuple[subprocess.Popen, ...]]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ("--host", "127.0.0.1", "--no-dashboard")
    worker = ("worker", address, "--nthreads", "1", "--memory-limit", "3GB", *local)
    lines = ("scheduler", "--port", str(port), "--dashboard-address", "127.0.0.1:0", *local)
    started = tuple(
        subprocess.Popen([sys.executable, "-m", "dask", *line], stderr=subprocess.DEVNULL)
        for line in (lines, worker, worker)
    )
    try:
        yield address, started
    finally:
        for one in reversed(started):
            one.terminate()
            one.wait()


def cost(data: Path, work: Path) -> None:
    every, rows = list(folders(data, "world/wpp2024").values()), {}
    options = ("--together", "--to", 2100, "--draws", 1000, "--overwrite", "--quiet")
    fresh = ("--areas", data / "world" / "areas.csv", "--inference", "laplace", *options)

    def forecast(name: str, *line: object, beside: tuple = ()) -> None:
        rows[name] = measured("forecast", *line, "--out", work / name, beside=beside)
        rows[name]["GB on disk"] = sum(p.stat().st_size for p in (work / name).rglob("*")) / 1e9
        write(pd.DataFrame(rows).T.rename_axis("case"), "together_cost")

    # Both keep five-year groups, as the 111 do by themselves.
    (work / "groups.toml").write_text("[together]\nsingle_ages = false\n")
    few = (*every[5::10], *fresh, "--model", work / "groups.toml")
    forecast("111", *every, *fresh)
    for area in (None, "Africa", "Western Africa", "NGA"):
        where = ("--region", area) if area else ()
        question = ("query", work / "111", "population", "--ages", "6-12", "--years", 2100, *where)
        rows[f"query of {area or 'all'}"] = measured(*question)
    forecast("11", *few)
    with scheduler() as (address, started):
        forecast("11 through a scheduler", *few, "--scheduler", address, beside=started)
    print(table := pd.DataFrame(rows).T)
    verdicts(
        {
            "ten minutes": rows["111"]["seconds"] <= 600,
            "4 GB of memory": rows["111"]["GB"] <= 4,
            "3 GB on disk": rows["111"]["GB on disk"] <= 3,
            "queries in five seconds": table.filter(like="query", axis=0)["seconds"].max() < 5,
        }
    )


def figure(data: Path, work: Path) -> None:
    run, rows = bp.open(work / "111"), {}
    un = pd.read_csv(data / "world" / "wpp2024_projections.csv.gz")
    un = un.query("indicator == 'population_1jan'").pivot(index="year", columns="country")["value"]
    title = "Billions in the 111 countries: median, 80% and 95%, and the UN's medians (dashed)"
    page = titled(title, "", (11, 6))
    for axes, area in zip(page.subplots(2, 3).flat, (None, *CONTINENTS), strict=True):
        draws, known = run.draws("population", region=area), run.fit.areas
        theirs = un[[code for code in un if area in (None, *known.above(code))]].sum(axis=1)
        ends = draws.quantile([0.025, 0.1, 0.5, 0.9, 0.975], "draw") / 1e9
        for i in range(2):
            axes.fill_between(ends["year"], ends[i], ends[-1 - i], color=BLUE, alpha=0.2, lw=0)
        axes.plot(ends["year"], ends[2], color=BLUE)
        axes.plot(theirs / 1e9, "k--")
        axes.plot(run.observed("population", region=area).to_series() / 1e9, "k")
        peaks = draws.idxmax("year").to_numpy()
        peaked = peaks[peaks < 2100]
        rows[area or "All"] = row = {
            **dict(zip(("lower_80", "median", "upper_80"), ends[1:4, -1].data, strict=True)),
            "un": theirs[2100] / 1e9,
            "chance_of_peak": len(peaked) / len(peaks),
            **{f"peak_{q}": np.percentile(peaked, q) for q in (10, 50, 90)},
            "un_peak": theirs.idxmax(),
        }
        peak = f"Peaks before 2100: {row['chance_of_peak']:.0%}, in about {row['peak_50']:.0f}"
        axes.set_title(f"{area or 'All'}\n{peak}", fontsize=9)
        axes.set_ylim(0)
    (HERE / "together.png").write_bytes(png(page))
    write(table := pd.DataFrame(rows).T.rename_axis("area"), "together_world")
    print(table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (backtest, components, cost, figure)}
    for name in sys.argv[3:] or parts:
        parts[name](*map(Path, sys.argv[1:3]))
