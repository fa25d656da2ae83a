"""`past_errors`."""

import pandas as pd

from bayespop.data.io.reading.tidy import Table
from bayespop.errors import InputError
from bayespop.official.errors_by_lead import errors_by_lead
from bayespop.official.past_forecasts import read_past_forecasts
from bayespop.reporting.results import Results
from bayespop.reporting.summary import HEADLINES
from bayespop.results.statistics import (
    Levels,
    percentages,
)


def past_errors(
    table: Table,
    forecast: Results | None = None,
    *,
    indicator: str | None = None,
    levels: Levels = 67,
    last_year: int | None = None,
) -> pd.DataFrame:
    """Summarise the errors of earlier forecasts by lead.

    An error is the forecast less the outcome, and the jump-off year has lead 0.

    Parameters
    ----------
    table : path or pandas.DataFrame
        The columns jump_off, year, predicted and observed, and perhaps variant and indicator.
    forecast : Forecast, optional
        Add run_width_67 and so on: the width of its own interval at the same lead.
    indicator : str, optional
        What was forecast, where the table does not say or holds several.
    levels : float or iterable of float, default 67
        The empirical intervals' probabilities, in per cent.
    last_year : int, optional
        Later outcomes are left out.

    Returns
    -------
    pandas.DataFrame
        The columns lead, cases, jump_offs, mean_error, median_error, rmse, lower_67, upper_67,
        width_67 and so on. An interval is NaN where the cases are too few.
    """
    (cases, indicator), levels = read_past_forecasts(table, indicator), percentages(levels)
    cases = cases if last_year is None else cases[cases["year"] <= last_year]
    if cases.empty:
        until = "" if last_year is None else f" by {last_year}"
        raise InputError(f"No forecast in the table has an outcome{until}.")
    result = errors_by_lead(cases, levels)
    if forecast is not None:
        if indicator is None:
            raise InputError("The table does not say what was forecast. Name the indicator.")
        known = HEADLINES.get(indicator)
        name, sex = (known.indicator, known.sex) if known else (indicator, None)
        own, seen = forecast.query(name, sex=sex, levels=levels), forecast.observed(name, sex=sex)
        if own["year"].duplicated().any():
            raise InputError(f"'{indicator}' has several values a year. Try e0_female or e0_male.")
        # A stock is known on the jump-off's 1 January, and events are first forecast in that year.
        jump_off = int(forecast.dataset["year"][0])
        own = own.set_index(own["year"] - min(int(seen["year"][-1]) + 1, jump_off))
        for level in levels:
            result[f"run_width_{level:g}"] = own[f"upper_{level:g}"] - own[f"lower_{level:g}"]
    return result.reset_index()
