"""The errors of old forecasts by lead (Keilman, Pham and Hetland 2001, section 3.1.6)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def errors_by_lead(forecasts: pd.DataFrame, levels: Sequence[float]) -> pd.DataFrame:
    """An error is the forecast less the outcome, and a forecast's jump-off year has lead 0.

    An interval is NaN where the cases are too few for one to be expected in each of its tails.
    """
    errors = forecasts["predicted"] - forecasts["observed"]
    leads = (forecasts["year"] - forecasts["jump_off"]).rename("lead")
    by_lead = errors.groupby(leads)
    table = pd.DataFrame(
        {
            "cases": by_lead.size(),
            "jump_offs": forecasts["jump_off"].groupby(leads).nunique(),
            "mean_error": by_lead.mean(),
            "median_error": by_lead.median(),
            "rmse": np.sqrt((errors**2).groupby(leads).mean()),
        }
    )
    for level in levels:
        tail = (1 - level / 100) / 2
        enough = (table["cases"] + 1) * tail >= 1 - 1e-9
        low, high = (by_lead.quantile(part).where(enough) for part in (tail, 1 - tail))
        table[f"lower_{level:g}"], table[f"upper_{level:g}"] = low, high
        table[f"width_{level:g}"] = high - low
    return table
