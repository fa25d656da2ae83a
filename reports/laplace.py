"""Forecasts from Laplace fits against those from NUTS, on the national series.

    python reports/laplace.py DATA WORK

Writes laplace.csv beside this script: for each series, the worst of its indicators and leads.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import kept, national, verdicts, write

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
        with warnings.catch_warnings(action="ignore"):
            fit = bp.fit(data, MODELS[inference], inference=inference, progress=False)
            if inference == "nuts" and fit.diagnostics()["r_hat"].max() > STUCK:
                fit = bp.fit(data, progress=False)
        about[f"{inference}_seconds"] = time.process_time() - began
        if inference == "nuts":
            about["nuts_r_hat"] = fit.diagnostics()["r_hat"].max()
        else:
            about["laplace_converged"] = fit.converged
        draws = by_year(fit.forecast(data.jump_off + 31, 4000, progress=False).dataset)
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
