"""The one style of all plots."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayespop.reporting.figures import BLUE, RED

SIZE = (6.0, 3.8)
INK = "#222222"
SEX_STYLES = {"female": (RED, "women", "o"), "male": (BLUE, "men", "^")}
"""Colour, name and marker."""


def band_opacities(bands: int) -> list[float]:
    """Of nested intervals, the narrowest first."""
    return np.linspace(0.28, 0.13, bands).tolist()


def axes_or_new(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def finish(ax: Axes, title: str, x: str, y: str, note: str, **legend: Any) -> Axes:
    """Labels and legend. The title may be the user's, so it is never read as mathematics."""
    # Matplotlib's own wrapping reads dollar signs as mathematics, whatever it is told.
    ax.set_title(
        textwrap.fill(title, max(int(10 * ax.bbox.width / ax.figure.dpi), 20)),
        loc="left",
        fontsize=11,
        fontweight="bold",
        parse_math=False,
        pad=16 if note else 6,
    )
    if note:
        place: dict = {"xycoords": "axes fraction", "textcoords": "offset points"}
        ax.annotate(note.upper(), (0, 1), (0, 4), fontsize=8, color="#b3261e", **place)
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=8.5, **legend)
    return ax


def whole_numbers(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:.0f}")


def in_round_units(axis: Axis, units: str, signed: bool = True) -> str:
    """Ticks in thousands or millions where they are long. Gives the label for them."""
    reach = max(abs(end) for end in axis.get_view_interval())
    scale, word = next(
        (
            pair
            for pair in ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))
            if reach >= 2 * pair[0]
        ),
        (1, ""),
    )
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{(x if signed else abs(x)) / scale:g}"))
    return f"{units} ({word})" if word else units
