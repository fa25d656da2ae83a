"""Plots over years and cohorts. Each takes and returns Matplotlib axes."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayespop.errors import InputError, suggest
from bayespop.reporting.figures import BLUE, GREEN, ORANGE, PURPLE, RED, SKY
from bayespop.reporting.places import places_of
from bayespop.reporting.results import Results
from bayespop.reporting.style import (
    INK,
    SEX_STYLES,
    axes_or_new,
    band_opacities,
    finish,
    finish_panel,
    finish_panels,
    in_round_units,
    new_panels,
    whole_numbers,
)
from bayespop.reporting.summary import NAMED, baseline_beside, note
from bayespop.results.statistics import LEVELS, Levels, Statistics, percentages

_RUN_COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
_MOST_PANELS = 120


def fan(
    forecast: Results | Sequence[Results] | Mapping[str, Results],
    indicator: str = "population",
    *,
    ax: Axes | None = None,
    levels: Levels | None = None,
    paths: int | None = None,
    history: int = 40,
    title: str | None = None,
    scenarios: Any = None,
    **people: Any,
) -> Any:
    """Plot an indicator's median and intervals, joined to the observed years.

    Parameters
    ----------
    forecast : Forecast, or a list of them, or a mapping from their names
        Up to six runs, each in a colour of its own. A what-if alone has its baseline beside it.
    indicator : str, default "population"
        As in `Forecast.draws`. Of an indicator by age, choose one with `ages`.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    levels : float or iterable of float, optional
        The intervals' probabilities, in per cent: by default 80 and 95, or 80 for several runs.
    paths : int, optional
        How many sample paths to draw: by default 3, or none for several runs.
    history : int, default 40
        How many observed years to show.
    title : str, optional
    scenarios : Scenarios, optional
        Alternatives to draw on top.
    **people
        The arguments of `Forecast.draws`, such as `ages`, `sex` and `years`. There is a panel for
        each region or group that `by` splits off, and for each of the `bands`.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them where there are panels

    Examples
    --------
    >>> bp.plots.fan(forecast, "population", ages="80+")  # doctest: +SKIP
    >>> bp.plots.fan({"Main": forecast, "Low": other}, "tfr")  # doctest: +SKIP
    >>> bp.plots.fan(forecast, by="region")  # doctest: +SKIP
    """
    runs = _named(forecast)
    several = len(runs) > 1
    if several and scenarios is not None:
        raise InputError("Scenarios are drawn on the fan of one run.")
    drawing = _Drawing(
        sorted(percentages(((80,) if several else (80, 95)) if levels is None else levels)),
        (0 if several else 3) if paths is None else max(paths, 0),
    )
    fans = [
        _Fan.of(run, indicator, history, people, *((name, colour) if several else ()))
        for (name, run), colour in zip(runs.items(), _RUN_COLOURS, strict=False)
    ]
    attrs, panels = fans[0].draws.attrs, _panels(fans)
    notes = [part for one in fans for part in one.draws.attrs["note"].split("; ")]
    # The legend names each what-if among several runs.
    note = "; ".join(dict.fromkeys(n for n in notes if n and not (several and "what-if:" in n)))
    time = str(fans[0].draws.dims[1])
    x = "year" if time == "year" else "year of birth"

    def draw(ax: Axes, panel: Mapping[str, str]) -> None:
        for one in fans:
            drawing.draw(ax, one.at(panel))
        whole_numbers(ax.xaxis)

    if panels:
        if ax is not None or scenarios is not None:
            raise InputError("A fan with panels makes its own figure. Leave out ax and scenarios.")
        axes = new_panels(len(panels))
        for one, (name, panel) in zip(axes, panels, strict=True):
            draw(one, panel)
            finish_panel(one, name, attrs["units"])
        finish_panels(axes, title or attrs["long_name"], x, attrs["units"], note)
        return axes
    draw(ax := axes_or_new(ax), {})
    if scenarios is not None:
        values = scenarios.values(indicator, **(people | {"years": None}))
        _alternatives(ax, values.sel({time: np.intersect1d(values[time], fans[0].draws[time])}))
    y = in_round_units(ax.yaxis, attrs["units"])
    return finish(ax, title or attrs["long_name"], x, y, note)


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
    y = in_round_units(ax.yaxis, NAMED[name].units)
    return finish(ax, title or NAMED[name].title, "year", y, note(forecast.dataset.attrs))


def _named(forecast: Any) -> dict[str, Results]:
    """Runs in a list go by their what-if's name, or else their folder's or their data's."""
    if isinstance(forecast, Mapping):
        runs = {str(name): run for name, run in forecast.items()}
    else:
        runs = {}
        for run in forecast if isinstance(forecast, list | tuple) else [forecast]:
            attrs, source = run.dataset.attrs, run.dataset.encoding.get("source")
            name = Path(source).parent.name if source else attrs["title"].removeprefix("bayespop: ")
            name = attrs.get("what_if") or name
            runs[f"{name} ({len(runs) + 1})" if name in runs else name] = run
    if not 0 < len(runs) <= len(_RUN_COLOURS):
        raise InputError(f"A fan shows 1 to {len(_RUN_COLOURS)} runs, and not {len(runs)}.")
    return runs


def _panels(fans: list["_Fan"]) -> list[tuple[str, dict[str, str]]]:
    """The name and the labels of each. All runs must have them."""
    draws, dataset = fans[0].draws, fans[0].dataset
    dims: list[str] = [dim for dim in ("region", "group") if dim in draws.dims]
    dims += ["age"] * (draws.sizes.get("age", 1) > 1)
    for one, dim in product(fans[1:], dims):
        if set(draws[dim].to_numpy()) != set(one.draws[dim].to_numpy()):
            raise InputError(f"The runs have different {dim}s. Choose those that all have.")
    found = [dict(zip(dims, at, strict=True)) for at in product(*(draws[d].data for d in dims))]
    if len(found) > _MOST_PANELS:
        raise InputError(
            f"{len(found)} panels are too many: a figure holds {_MOST_PANELS}. Choose some with "
            "--region, or draw them by parent."
        )
    names = {place.key: place.name for place in places_of(dataset)}
    return [
        (", ".join(f"aged {v}" if k == "age" else str(names.get(v, v)) for k, v in at.items()), at)
        for at in found
        if at
    ]


@dataclass(frozen=True)
class _Fan:
    """Of one run. It has a name and a colour if it is one of several."""

    dataset: xr.Dataset
    draws: xr.DataArray
    past: xr.DataArray | None
    baseline: pd.DataFrame | None
    name: str = ""
    colour: str = ""

    @classmethod
    def of(cls, run: Results, indicator: str, history: int, people: dict, *style: str) -> Self:
        draws, past = run.draws(indicator, **people), None
        if "column" in draws.dims:
            raise InputError("A life table has no fan chart. Plot death_rate or life_expectancy.")
        if draws.sizes.get("age", 1) > 1 and not people.get("bands"):
            raise InputError(f"A fan chart shows one age of '{indicator}'. Choose it with ages.")
        if people.get("minus") is None:
            chosen = {k: v for k, v in people.items() if k not in ("years", "given", "minus")}
            # The data may have nothing of the chosen cohorts.
            with suppress(InputError):
                past = run.observed(indicator, **chosen)
                past = past.sel(year=slice(int(run.dataset["year"][0]) - history, None))
        baseline = baseline_beside(run.dataset, draws.attrs["long_name"], draws.dims)
        return cls(run.dataset, draws, past, None if style else baseline, *style)

    def at(self, panel: Mapping[str, str]) -> Self:
        past = None if self.past is None else self.past.sel(panel)
        return replace(self, draws=self.draws.sel(panel), past=past)


@dataclass(frozen=True)
class _Drawing:
    levels: list[float]
    paths: int

    def draw(self, ax: Axes, fan: _Fan) -> None:
        sexes = list(fan.draws["sex"].to_numpy()) if "sex" in fan.draws.dims else [None]
        for sex in sexes:
            colour, name = SEX_STYLES[sex][:2] if sex else (BLUE, "median")
            if fan.name:
                colour, name = fan.colour, fan.name + f", {name}" * bool(sex)
            own = (fan.draws.sel(sex=sex) if sex else fan.draws).isel(age=0, missing_dims="ignore")
            table = Statistics(self.levels).table(own).set_index(own.dims[1])
            samples = pd.DataFrame(own[: self.paths].to_numpy().T, table.index)
            seen = _seen(fan.past, sex, table)
            before = seen[seen.index < table.index[0]].iloc[-1:]
            if len(before) and table.index[0] <= fan.dataset["year"][0]:
                table, samples = (_joined(before, frame) for frame in (table, samples))
            last = sex == sexes[-1]
            dashes = "--" if fan.name and sex == "male" and len(sexes) > 1 else "-"
            # Matplotlib leaves a label that starts with an underscore out of the legend.
            label = " " * name.startswith("_") + name
            ax.plot(table["median"], dashes, color=colour, linewidth=2, label=label, zorder=3)
            shade(ax, table, self.levels, colour, labelled=last)
            for i, (_, path) in enumerate(samples.items()):
                label = "sample paths" if last and not i else "_path"
                # An artist, unlike a plotted line, leaves the limits to the intervals.
                line = Line2D(path.index, path, lw=0.6, color=colour, alpha=0.8, label=label)
                ax.add_artist(line)
            if fan.baseline is not None:
                rows = fan.baseline[fan.baseline["sex"] == sex] if sex else fan.baseline
                _baseline(ax, rows[rows["year"].isin(table.index)].set_index("year"))
            if len(seen):
                gapped = seen.reindex(range(seen.index[0], seen.index[-1] + 1))
                label = "observed" if last else "_observed"
                ax.plot(gapped, color=INK, marker=".", markersize=2, label=label, zorder=4)


def _baseline(ax: Axes, rows: pd.DataFrame) -> None:
    style: dict = {"color": "0.3", "zorder": 3}
    ax.plot(rows["median"], "--", lw=1.4, label="baseline", **style)
    for end in ("lower_80", "upper_80"):
        ax.plot(rows[end], ":", lw=1, label="baseline, 80%", **style)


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
