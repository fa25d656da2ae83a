"""`growth`: a forecast from totals alone."""

import os
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Literal, get_args

import numpy as np
import pandas as pd

from bayespop.data.dataset import Data, load
from bayespop.data.io.reading.tidy import Table
from bayespop.data.selection import Selection, select
from bayespop.data.totals import read_totals
from bayespop.errors import InputError, suggest
from bayespop.model.settings import LONGEST_HORIZON
from bayespop.official import growth_methods as methods
from bayespop.reporting.summary import flags
from bayespop.results.statistics import (
    LEVELS,
    Levels,
    log_normal_table,
    normal_reach,
    percentages,
)

GrowthMethod = Literal[
    "random-walk", "arima", "regression", "volatility", "judgement", "random-line"
]
_JUDGED = ("judgement", "random-line")
_FEWEST_YEARS = 5


def growth(
    totals: Table | Data,
    method: GrowthMethod = "random-walk",
    *,
    to: int | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    levels: Levels = LEVELS,
    target: tuple[float, float] | None = None,
    target_level: float = 67,
    order: tuple[int, int, int] = (0, 1, 1),
    constant: bool = False,
    other_starts: Selection = None,
    jump_off_sd: float = 0.0,
) -> pd.DataFrame:
    """Forecast the total population from its growth rate alone.

    Parameters
    ----------
    totals : path, pandas.DataFrame or Data
        A table with the columns year and population, or a data folder.
    method : {"random-walk", "arima", "regression", "volatility", "judgement", "random-line"}
        The growth rate is a random walk (the default), follows an ARIMA model, follows a fitted
        line, or stays, with the errors that this forecast has had at each lead. In the last two it
        goes straight to the middle of `target`, with a random walk or a random slope as its error.
    to : int, optional
        The last year to forecast, by default 30 years after the last total.
    first_year, last_year : int, optional
        The first and last totals to use.
    levels : float or iterable of float, default (67, 80, 95)
        The intervals' probabilities, in per cent.
    target : (float, float), optional
        A low and a high growth rate for the year `to`, in per cent. "judgement" and "random-line"
        need it, and no other method takes it.
    target_level : float, default 67
        The probability, in per cent, that `target` holds the growth rate.
    order : (int, int, int), default (0, 1, 1)
        For "arima": p, d and q of the growth rate.
    constant : bool, default False
        For "arima": include a constant.
    other_starts : int, str or iterable of int, optional
        Other years in which the data might as well start. They add the column bias_bound, the
        farthest that they move the median's logarithm, and widen the intervals by it.
    jump_off_sd : float, default 0
        The relative error of the last total.

    Returns
    -------
    pandas.DataFrame
        The columns year, median, log_sd, lower_80, upper_80 and so on.

    Examples
    --------
    >>> bp.growth(bp.example(), "judgement", to=2050, target=(0, 0.8))  # doctest: +SKIP
    """
    if method not in get_args(GrowthMethod):
        raise InputError(f"'{method}' is no method. {suggest(str(method), get_args(GrowthMethod))}")
    if not (isinstance(jump_off_sd, Real) and 0 <= jump_off_sd <= 1):
        raise InputError(f"jump_off_sd is {jump_off_sd!r}. It must be from 0 to 1.")
    series, simulated = _totals(totals)
    series = series.loc[:last_year]
    used = series.loc[first_year:]
    if len(used) < (fewest := 2 if method in _JUDGED else _FEWEST_YEARS):
        raise InputError(
            f"'{method}' needs at least {fewest} years of totals, and has {len(used)}."
        )
    if not (series > 0).all():
        raise InputError(f"The population of {series.idxmin()} is 0, which has no growth rate.")
    last = int(series.index[-1])
    to = last + 30 if to is None else to
    if not (isinstance(to, Integral) and last < to <= last + LONGEST_HORIZON):
        raise InputError(f"The last year must be from {last + 1} to {last + LONGEST_HORIZON}.")

    forecast = _method(method, target, target_level, order, constant)
    mean, variance = forecast(np.log(used.to_numpy()), to - last)
    sd, bias = np.sqrt(variance + jump_off_sd**2), np.zeros(len(mean))
    if other_starts is not None:
        starts = select(other_starts, series.index.to_numpy()[: len(series) - fewest + 1], "year")
        logs = np.log(series.to_numpy())
        bias = methods.period_bias(forecast, logs, starts - series.index[0], mean)
    years, median = np.arange(last + 1, to + 1), used[last] * np.exp(mean)
    table = log_normal_table(years, median, np.hypot(sd, bias), levels).assign(log_sd=sd)
    if other_starts is not None:
        table.insert(3, "bias_bound", bias)
    table.attrs |= {"simulated": simulated, "years_of_data": len(used)}
    table.attrs["flags"] = flags(table.attrs | {"converged": True})
    return table


def _method(
    method: str, target: tuple[float, float] | None, level: float, order: tuple, constant: bool
) -> methods.Method:
    if (target is not None) != (method in _JUDGED):
        raise InputError(
            f"The methods {' and '.join(_JUDGED)} need a target, and no other takes one."
        )
    if method != "arima" and (tuple(order) != (0, 1, 1) or constant):
        raise InputError("Only the method arima takes an order or a constant.")
    if target is not None:
        if not (len(target) == 2 and -20 <= target[0] <= target[1] <= 20):
            raise InputError("The target is a low and a high growth rate in per cent, as in 0,0.8.")
        sd = (target[1] - target[0]) / (200 * normal_reach(percentages(level)[0]))
        line = method == "random-line"
        return partial(methods.judgement, target=sum(target) / 200, sd=sd, random_line=line)
    if method == "arima":
        if not (len(order) == 3 and all(n in range(6) for n in order) and order[1] <= 2):
            raise InputError("The order is p, d and q, as in 0,1,1: each 0 to 5, and d at most 2.")
        p, d, q = map(int, order)
        return partial(methods.arima, order=(p, d, q), constant=constant)
    plain = {"regression": methods.regression, "volatility": methods.volatility}
    return plain.get(method, methods.random_walk)


def _totals(totals: Table | Data) -> tuple[pd.Series, bool]:
    if isinstance(totals, str | os.PathLike) and Path(totals).is_dir():
        totals = load(totals)
    if not isinstance(totals, Data):
        return read_totals(totals, ["population"])["population"], False
    series = totals.observations.population.sum(["sex", "age"], skipna=False).to_series()
    # The years since the last gap.
    return series[series[::-1].notna().cummin()[::-1]], totals.simulated
