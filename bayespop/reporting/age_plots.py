"""Plots over ages. Each takes and returns Matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayespop.data.periods import population_day
from bayespop.data.selection import Selection, select
from bayespop.demography.grid import AGES, SEXES
from bayespop.errors import InputError
from bayespop.model.migration_schedule import age_shares
from bayespop.model.registry import require_component
from bayespop.reporting.figures import BLUE, GREEN, ORANGE, PURPLE, RED, SKY
from bayespop.reporting.results import Results
from bayespop.reporting.style import (
    INK,
    SEX_STYLES,
    axes_or_new,
    band_opacities,
    finish,
    in_round_units,
)
from bayespop.reporting.summary import note, usual_years
from bayespop.results.question import INDICATORS
from bayespop.results.statistics import Levels, percentages


def pyramid(
    forecast: Results,
    year: int | None = None,
    *,
    ax: Axes | None = None,
    levels: Levels = (80, 95),
    title: str | None = None,
    region: str | None = None,
    group: str | None = None,
) -> Axes:
    """Plot the population by sex and age, with intervals.

    Parameters
    ----------
    forecast : Forecast
    year : int, optional
        By default the last.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    levels : float or iterable of float, default (80, 95)
        The intervals' probabilities, in per cent.
    title : str, optional
    region, group : str, optional
        A region, a parent or a group, or several to be summed.

    Returns
    -------
    matplotlib.axes.Axes
    """
    years, levels = forecast.dataset["year"].to_numpy(), sorted(percentages(levels))
    year = _one_year(years[-1] if year is None else year, years)
    people = {"by": "age,sex", "region": region, "group": group}
    table = forecast.query("population", years=year, levels=levels, **people)
    start = forecast.draws("population", years=years[0], **people)[:, 0].median("draw")
    ax = axes_or_new(ax, (6.0, 5.5))
    for sex, side in zip(SEXES, (1, -1), strict=True):
        (colour, name, _), rows, last = SEX_STYLES[sex], table[table["sex"] == sex], side < 0
        ax.plot(side * rows["median"], AGES, color=colour, label="median" if last else None)
        for level, alpha in zip(levels, band_opacities(len(levels)), strict=True):
            bounds = (side * rows[f"{end}_{level:g}"] for end in ("lower", "upper"))
            label = f"{level:g}% interval" if last else None
            ax.fill_betweenx(AGES, *bounds, color=colour, alpha=alpha, lw=0, label=label)
        if year != years[0]:
            label = f"observed, {years[0]}" if last else None
            ax.plot(side * start.sel(sex=sex), AGES, color=INK, linewidth=0.7, label=label)
        ax.text(
            0.5 + side * 0.03, 0.55, name, transform=ax.transAxes, ha="right" if last else "left"
        )
    reach = max(map(abs, ax.get_xlim()))
    ax.set(xlim=(-reach, reach), ylim=(0, AGES[-1] + 1))
    ax.axvline(0, color=INK, linewidth=0.6)
    x = in_round_units(ax.xaxis, "people at each age", signed=False)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 4, "columnspacing": 1}
    where = f" of {region or group}" if region or group else ""
    title = title or f"Population{where} on {population_day(forecast.dataset.attrs)} {year}"
    return finish(ax, title, x, "age (100 is 100+)", table.attrs["note"], **below)


def relative_width(
    forecast: Results,
    years: Selection = None,
    *,
    ax: Axes | None = None,
    level: float = 80,
    sex: str | None = None,
    title: str | None = None,
) -> Axes:
    """Plot the width of each age's interval over its median.

    Parameters
    ----------
    forecast : Forecast
    years : int, str or iterable of int, optional
        By default 5, 10 and 25 years ahead, and the last.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    level : float, default 80
        The interval's probability, in per cent.
    sex : {"female", "male", "both"}, optional
        By default both together.
    title : str, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    years = usual_years(forecast.dataset["year"].to_numpy()) if years is None else years
    table = forecast.query(
        "population", years=years, sex=sex, by="age", levels=level, relative=True
    )
    ax = axes_or_new(ax)
    colours, dashes = (SKY, GREEN, ORANGE, BLUE, PURPLE, RED), (":", "-.", "--", "-")
    for i, (year, rows) in enumerate(table.groupby("year")):
        width = 100 * rows[f"relative_width_{level:g}"]
        ax.plot(rows["age"], width, dashes[i % 4], color=colours[i % 6], label=str(year))
    ax.set_ylim(0, None)
    title = title or f"Width of the {level:g}% interval by age"
    return finish(ax, title, "age (100 is 100+)", "per cent of the median", table.attrs["note"])


def age_curve(
    result: Any,
    component: str = "fertility",
    year: int | None = None,
    *,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Plot fitted against observed rates by age.

    Parameters
    ----------
    result : Fit or Forecast
    component : {"fertility", "mortality", "migration"}, default "fertility"
        For "migration", the shares by age of the immigrants, or net migrants, of the recent years.
    year : int, optional
        By default the last year of data. "migration" takes none.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.
    title : str, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_component(component)
    fit = getattr(result, "fit", result)
    tree = getattr(fit, component)
    if component == "migration":
        if year is not None:
            raise InputError(
                "Migrants' ages are fitted to recent years together. Leave the year out."
            )
        observed, fitted, heading, units = _migrants(fit)
    else:
        events, rate = ("births", "fertility") if component == "fertility" else ("deaths", "death")
        constant, about = tree["constant_data"], INDICATORS[f"{rate}_rate"]
        years = constant["year"].to_numpy()
        exposure = constant["exposure"].where(constant["exposure"] > 0)
        last = int(exposure.dropna("year", how="all")["year"][-1])
        year = _one_year(last if year is None else year, years)
        observed = (tree["observed_data"][events] / exposure).sel(year=year)
        fitted = constant["fitted_rate"].sel(year=year)
        heading, units = f"{about.title}s in {year}", about.units
    ax = axes_or_new(ax)
    if component == "mortality":
        observed = observed.where(observed > 0)
        ax.set_yscale("log")
    for sex in observed["sex"].to_numpy() if "sex" in observed.dims else [None]:
        colour, name, marker = SEX_STYLES[sex] if sex else (BLUE, "", "o")
        dots, line = (a.sel(sex=sex) if sex else a for a in (observed, fitted))
        ax.plot(dots["age"], dots, marker, color=colour, markersize=2.5, label=f"observed {name}")
        ax.plot(line["age"], line, color=colour, linewidth=1.2, label=f"fitted {name}")
    flagged = note(fit.attrs)
    return finish(ax, title or heading, "age", units, flagged)


def _migrants(fit: Any) -> tuple:
    observed = 100 * fit.migration["observed_data"]["age_share"][0]
    log_shape = fit.migration["posterior"]["log_shape"].mean(["chain", "draw"])[0].to_numpy()
    fitted = observed.copy(data=100 * age_shares(log_shape, fit.model.migration.schedule.last_age))
    flow = str(observed["schedule"].item()).replace("_", " ")
    return observed, fitted, f"Migrants' ages ({flow})", "per cent of each sex's migrants"


def _one_year(year: Any, available: np.ndarray) -> int:
    chosen = select(year, available, "year")
    if len(chosen) > 1:
        raise InputError("This plot shows one year.")
    return int(chosen[0])
