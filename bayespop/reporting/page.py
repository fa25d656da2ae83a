"""report.html: one page that needs no other file."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayespop.reporting.assumptions import assumptions, describe
from bayespop.reporting.figures import BLUE, data_url, png, render, titled
from bayespop.reporting.summary import HEADLINES, convergence_table, flags, headline_table, note


def render_report(
    dataset: xr.Dataset,
    fits: Mapping[str, xr.DataTree],
    label: str,
    summary: pd.DataFrame,
    diagnostics: pd.DataFrame,
) -> str:
    return render(
        "report.html",
        title=f"Population forecast: {label}",
        flags=flags(dataset.attrs),
        description=describe(dataset),
        headlines=headline_table(summary),
        figure=data_url(png(_fans(summary, note(dataset.attrs)))),
        convergence=convergence_table(diagnostics),
        assumptions=assumptions(dataset, fits),
        source=dataset.attrs["source"],
        versions=dataset.attrs["versions"],
    )


def _fans(summary: pd.DataFrame, warning: str) -> Figure:
    figure = titled("Median, 80% and 95% intervals", warning, (9, 10))
    for axes, (name, headline) in zip(figure.subplots(4, 2).flat, HEADLINES.items(), strict=True):
        rows = summary[summary["indicator"] == name]
        for level in (80, 95):
            low, high = rows[f"lower_{level}"], rows[f"upper_{level}"]
            axes.fill_between(rows["year"], low, high, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(rows["year"], rows["median"], color=BLUE)
        axes.set_title(headline.title, loc="left")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(StrMethodFormatter(f"{{x:,.{headline.decimals}f}}"))
    return figure
