"""Forecasts from Laplace fits against those from NUTS, on the national series.

    python reports/laplace.py DATA WORK

Writes laplace.csv beside this script: for each series, the worst of its indicators and leads.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import kept, national, run_of, verdicts, write

import bayespop as bp
from bayespop.evaluation.backtest.indicators import MIGRATION, by_year

LEADS = (5, 30)
MODELS = {"nuts": {"sampler": {"draws": 400, "retries": 0}}, "laplace": {}}
"""The chains of NUTS are short, as only their quantiles are needed."""
STUCK = 1.05
"""Above this R-hat, NUTS runs again with its usual chains and retries."""


def both(folder: Path) -> pd.DataFrame:
    data, quantiles, about = bp.load(folder), {}, {}
    for inference in ("nuts", "laplace"):
        began = time.process_time()
        size = {"inference": inference, "to": data.jump_off + 31, "draws": 4000}
        for model in (MODELS[inference], None):
            with run_of(folder, model, **size) as run:
                checks, draws = run.fit.diagnostics(), by_year(run.dataset)
            if not checks["r_hat"].max() > STUCK:
                break
        about[f"{inference}_seconds"] = time.process_time() - began
        if inference == "nuts":
            about["nuts_r_hat"] = checks["r_hat"].max()
        else:
            about["laplace_converged"] = checks["converged"].all()
        draws = draws.isel(year=list(LEADS)).drop_sel(indicator=MIGRATION)
        quantiles[inference] = draws.quantile([0.1, 0.5, 0.9], "draw")
    (low, median, high), (near_low, near, near_high) = quantiles.values()
    shift, width = (near - median) / (high - low), (near_high - near_low) / (high - low)
    table = pd.DataFrame({"shift": shift.to_series(), "width": width.to_series()})
    return table.reset_index().assign(**about)


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    cases = kept({name: partial(both, path) for name, path in national(data).items()}, work)
    each = cases.assign(shift=np.abs(cases["shift"])).groupby("name")
    table = each.agg(shift=("shift", "max"), narrowest=("width", "min"), widest=("width", "max"))
    write(table := table.join(each.first().filter(regex="^(nuts|laplace)_")), "laplace")
    print(table.round(3).to_string())
    verdicts(
        {
            "medians within 0.1 of the 80% interval's width": table["shift"].max() <= 0.1,
            "widths within 15%": cases["width"].between(0.85, 1.15).all(),
            "every fit passes its check": table.filter(like="converged").all(axis=None),
        }
    )
