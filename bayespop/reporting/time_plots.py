"""Plots over years and cohorts. Each takes and returns Matplotlib axes."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayespop.errors import InputError, suggest
from bayespop.reporting.figures import BLUE, RED
from bayespop.reporting.results import Results
from bayespop.reporting.style import (
    INK,
    SEX_STYLES,
    axes_or_new,
    band_opacities,
    finish,
    in_round_units,
    whole_numbers,
)
from bayespop.reporting.summary import NAMED, note
from bayespop.results.question import INDICATORS
from bayespop.results.statistics import LEVELS, Levels, Statistics, percentages


def fan(
    forecast: Results,
    indicator: str = "population",
    *,
    ax: Axes | None = None,
    levels: Levels = (80, 95),
    paths: int = 3,
    history: int = 40,
    title: str | None = None,
    scenarios: Any = None,
    **people: Any,
) -> Axes:
    """Plot an indicator's median and intervals, joined to the observed years.

    Parameters
    ----------
    forecast : Forecast
    indicator : str, default "population"
        As in `Forecast.draws`. Of an indicator by age, choose one with `ages`.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    levels : float or iterable of float, default (80, 95)
        The intervals' probabilities, in per cent.
    paths : int, default 3
        How many sample paths to draw.
    history : int, default 40
        How many observed years to show.
    title : str, optional
    scenarios : Scenarios, optional
        Alternatives to draw on top.
    **people
        The arguments of `Forecast.draws`, such as `ages`, `sex` and `years`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> bp.plots.fan(forecast, "population", ages="80+")  # doctest: +SKIP
    """
    draws, levels = forecast.draws(indicator, **people), sorted(percentages(levels))
    if "region" in draws.dims:
        raise InputError("A fan chart shows one region, or the sum of several. Leave out by.")
    if "column" in draws.dims:
        raise InputError("A life table has no fan chart. Plot death_rate or life_expectancy.")
    if draws.sizes.get("age", 1) > 1:
        raise InputError(f"A fan chart shows one age of '{indicator}'. Choose it with ages.")
    time, past = str(draws.dims[1]), None
    # The data may have nothing of the chosen cohorts.
    with suppress(InputError):
        past = forecast.observed(indicator, **(people | {"years": None}))
        past = past.sel(year=slice(int(forecast.dataset["year"][0]) - history, None))
    ax = axes_or_new(ax)
    sexes = list(draws["sex"].to_numpy()) if "sex" in draws.dims else [None]
    for sex in sexes:
        colour, name = SEX_STYLES[sex][:2] if sex else (BLUE, "median")
        own = draws.sel(sex=sex) if sex else draws
        own = own.isel(age=0, missing_dims="ignore")
        table = Statistics(levels).table(own).set_index(time)
        samples = pd.DataFrame(own[: max(paths, 0)].to_numpy().T, table.index)
        seen = _seen(past, sex, table)
        before = seen[seen.index < table.index[0]].iloc[-1:]
        if len(before) and table.index[0] <= forecast.dataset["year"][0]:
            table, samples = (_joined(before, frame) for frame in (table, samples))
        last = sex == sexes[-1]
        ax.plot(table["median"], color=colour, linewidth=2, label=name, zorder=3)
        shade(ax, table, levels, colour, labelled=last)
        for i, (_, path) in enumerate(samples.items()):
            label = "sample paths" if last and not i else "_path"
            # An artist, unlike a plotted line, leaves the limits to the intervals.
            ax.add_artist(Line2D(path.index, path, lw=0.6, color=colour, alpha=0.8, label=label))
        if len(seen):
            gapped = seen.reindex(range(seen.index[0], seen.index[-1] + 1))
            label = "observed" if last else "_observed"
            ax.plot(gapped, color=INK, marker=".", markersize=2, label=label, zorder=4)
    if scenarios is not None:
        values = scenarios.values(indicator, **(people | {"years": None}))
        _alternatives(ax, values.sel({time: np.intersect1d(values[time], draws[time])}))
    whole_numbers(ax.xaxis)
    x = "year" if time == "year" else "year of birth"
    y = in_round_units(ax.yaxis, draws.attrs["units"])
    return finish(ax, title or draws.attrs["long_name"], x, y, draws.attrs["note"])


def cohort_fertility(
    forecast: Results,
    *,
    ax: Axes | None = None,
    levels: Levels = (80, 95),
    title: str | None = None,
) -> Axes:
    """Plot completed fertility by year of birth: observed, and then more and more forecast.

    Parameters
    ----------
    forecast : Forecast
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    levels : float or iterable of float, default (80, 95)
        The intervals' probabilities, in per cent.
    title : str, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return fan(forecast, "cohort_fertility", ax=ax, levels=levels, paths=0, title=title)


def plug_in(
    forecast: Results,
    indicator: str = "population",
    *,
    ax: Axes | None = None,
    sex: str | None = None,
    level: int = 80,
    title: str | None = None,
) -> Axes:
    """Plot the posterior's interval beside that with the time-series parameters taken as known.

    Both come from up to 1,000 new paths with the same shocks.

    Parameters
    ----------
    forecast : Forecast
    indicator : {"population", "tfr", "mean_age", "e0", "net_migration", "old_age_ratio"}
        By default the population. Mortality alone has those of its summary, such as "e65".
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    sex : {"female", "male"}, optional
        "e0" needs it, and no other indicator takes it.
    level : {67, 80, 95}, default 80
        The intervals' probability, in per cent.
    title : str, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    name = f"{indicator}_{sex}" if sex else indicator
    if level not in LEVELS:
        raise InputError(f"The level {level!r} is not one of 67, 80 and 95.")
    table = forecast.against_plug_in
    if name not in (compared := list(table["indicator"].unique())):
        raise InputError(f"'{name}' is not compared. {suggest(name, compared)}")
    table = table[(table["indicator"] == name) & (table["level"] == level)].set_index("year")
    full, known = (table[table["arm"] == arm] for arm in ("posterior", "plug-in"))
    ax = axes_or_new(ax)
    label = f"posterior, {level:g}%"
    ax.fill_between(
        full.index, full["lower"], full["upper"], color=BLUE, alpha=0.3, lw=0, label=label
    )
    ax.plot(full["median"], color=BLUE, linewidth=2, label="posterior median")
    ax.plot(known["lower"], "--", color=RED, label=f"plug-in, {level:g}%")
    ax.plot(known["upper"], "--", color=RED)
    ax.plot(known["median"], ":", color=RED, label="plug-in median")
    whole_numbers(ax.xaxis)
    y = in_round_units(ax.yaxis, INDICATORS.get(NAMED[name].indicator, INDICATORS["e0"]).units)
    return finish(ax, title or NAMED[name].title, "year", y, note(forecast.dataset.attrs))


def shade(
    ax: Axes, table: pd.DataFrame, levels: list[float], colour: str, labelled: bool = True
) -> None:
    """Nested intervals over the table's index. `levels` ascend."""
    for level, alpha in zip(levels, band_opacities(len(levels)), strict=True):
        bounds = table[f"lower_{level:g}"], table[f"upper_{level:g}"]
        label = f"{level:g}% interval" if labelled else None
        ax.fill_between(table.index, *bounds, color=colour, alpha=alpha, lw=0, label=label)


def _alternatives(ax: Axes, values: xr.DataArray) -> None:
    """The main alternative and the two outermost that are only low, medium or high, by name."""
    names = [str(name) for name in values["scenario"].to_numpy()]
    plain = [i for i, name in enumerate(names) if set(name) <= set("LMH")] or [0]
    times, lines = values[values.dims[1]].to_numpy(), values.to_numpy()
    label: str | None = "scenarios"
    for series in np.moveaxis(lines.reshape(*lines.shape[:2], -1), -1, 0):
        ends = series[plain, -1].round(6)
        outer = {plain[0], plain[ends.argmin()], plain[ends.argmax()]}
        for i in plain:
            width, alpha = (1.1, 1.0) if i in outer else (0.5, 0.5)
            ax.plot(times, series[i], "--", color=INK, lw=width, alpha=alpha, label=label, zorder=4)
            label = None
        for i in outer:
            place = (times[-1], series[i, -1])
            ax.annotate(names[i], place, (2, -2), textcoords="offset points", fontsize=7)


def _seen(past: xr.DataArray | None, sex: str | None, table: pd.DataFrame) -> pd.Series:
    """The observed values. Of cohorts, those are the ones that are the same in every draw."""
    if table.index.name == "cohort":
        return table["median"][np.ptp(table.drop(columns="mean").to_numpy(), axis=1) == 0]
    if past is None:
        return pd.Series(index=pd.Index([], dtype=int), dtype=float)
    own = past.sel(sex=sex) if sex else past
    return own.isel(age=0, missing_dims="ignore").to_series().dropna()


def _joined(point: pd.Series, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype(float).reindex([*point.index, *frame.index], fill_value=point.iloc[0])
