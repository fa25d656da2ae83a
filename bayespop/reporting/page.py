"""report.html: one page that needs no other file."""

import base64
import io
from collections.abc import Mapping

import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayespop.reporting.assumptions import assumptions, describe
from bayespop.reporting.summary import HEADLINES, convergence_table, flags, headline_table, note

_BLUE = "#0072b2"


def render_report(
    dataset: xr.Dataset,
    fits: Mapping[str, xr.DataTree],
    label: str,
    summary: pd.DataFrame,
    diagnostics: pd.DataFrame,
) -> str:
    templates = Environment(
        loader=PackageLoader("bayespop.reporting"), autoescape=True, undefined=StrictUndefined
    )
    return templates.get_template("report.html").render(
        label=label,
        flags=flags(dataset.attrs),
        description=describe(dataset),
        headlines=headline_table(summary),
        figure=_data_url(_fans(summary, note(dataset.attrs))),
        convergence=convergence_table(diagnostics),
        assumptions=assumptions(dataset, fits),
        source=dataset.attrs["source"],
        versions=dataset.attrs["versions"],
    )


def _fans(summary: pd.DataFrame, warning: str) -> Figure:
    figure = Figure(figsize=(9, 10), layout="constrained")
    figure.suptitle(f"Median, 80% and 95% intervals{f' ({warning})' if warning else ''}")
    for axes, (name, headline) in zip(figure.subplots(4, 2).flat, HEADLINES.items(), strict=True):
        rows = summary[summary["indicator"] == name]
        for level in (80, 95):
            low, high = rows[f"lower_{level}"], rows[f"upper_{level}"]
            axes.fill_between(rows["year"], low, high, color=_BLUE, alpha=0.2, linewidth=0)
        axes.plot(rows["year"], rows["median"], color=_BLUE)
        axes.set_title(headline.title, loc="left")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(StrMethodFormatter(f"{{x:,.{headline.decimals}f}}"))
    return figure


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
