"""What NUTS takes on the national series and on hard cases, and `laplace` against it.

    python reports/laplace.py DATA WORK

Writes laplace.csv beside this script: for each series, each sampler's processor seconds and
verdict, and how far their forecasts differ in the worst of the indicators and leads.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import HARD, effort, folder_for, kept, national, run_of, verdicts, write

import bayespop as bp
from bayespop.evaluation.backtest.indicators import MIGRATION, by_year

LEADS = (5, 30)


def both(folder: Path, compared: bool, last_year: int | None = None) -> pd.DataFrame:
    """`laplace` runs first, so that building the models' graphs is not counted against NUTS."""
    quantiles, about, first = {}, {}, bp.load(folder).through(last_year).jump_off
    size = {"last_year": last_year, "to": first + 31, "draws": 4000}
    for inference in ("laplace", "nuts") if compared else ("nuts",):
        began = time.process_time()
        with run_of(folder, inference=inference, **size) as run:
            about |= {f"{inference}_{name}": one for name, one in effort(run, began).items()}
            checks, draws = run.fit.diagnostics(), by_year(run.dataset)
        about |= {f"{inference}_r_hat": checks["r_hat"].max()}
        about |= {f"{inference}_ess": checks["ess_bulk"].min()}
        draws = draws.isel(year=list(LEADS)).drop_sel(indicator=MIGRATION)
        quantiles[inference] = draws.quantile([0.1, 0.5, 0.9], "draw")
    if not compared:
        return pd.DataFrame([about])
    (near_low, near, near_high), (low, median, high) = quantiles.values()
    shift, width = (near - median) / (high - low), (near_high - near_low) / (high - low)
    figures = {"shift": np.abs(shift).max(), "narrowest": width.min(), "widest": width.max()}
    return pd.DataFrame([about | {name: float(one) for name, one in figures.items()}])


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    own = national(data)
    jobs = {f"{name} own": partial(both, path, True) for name, path in own.items()}
    jobs |= {name: partial(both, data / "world" / "wpp2024" / name, False) for name in HARD}
    jobs["ITA own, to 1985"] = partial(both, own["ITA"], False, 1985)
    table = kept(jobs, folder_for(work, "default") / "samplers").set_index("name")
    table["over_norway"] = table["nuts_seconds"] / table.loc["NOR own", "nuts_seconds"]
    write(table.dropna(axis="columns", how="all"), "laplace")
    print(table.round(3).to_string())
    verdicts(
        {
            "NUTS converges on all": table["nuts_converged"].all(),
            "none takes over 3 times Norway's time": table["over_norway"].max() <= 3,
            "at most a fifth need a retry": (table["nuts_retries"] > 0).mean() <= 0.2,
            "medians within 0.1 of the 80% interval's width": table["shift"].max() <= 0.1,
            "widths within 15%": table["narrowest"].min() >= 0.85 and table["widest"].max() <= 1.15,
            "every short fit passes its check": table["laplace_converged"].dropna().all(),
        }
    )
