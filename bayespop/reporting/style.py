"""The one style of all plots."""

import math
import textwrap
from collections.abc import Collection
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
        size = min(8, 105 * ax.bbox.width / ax.figure.dpi / len(note))
        place: dict = {"xycoords": "axes fraction", "textcoords": "offset points"}
        style: dict = {"fontsize": size, "color": "#b3261e", "parse_math": False}
        ax.annotate(note.upper(), (0, 1), (0, 4), **style, **place).set_in_layout(False)
    ax.set(xlabel=x, ylabel=y)
    _plain(ax)
    _legend(ax, ax, **legend)
    return ax


def new_panels(count: int) -> Any:
    """An array of axes in one figure."""
    import matplotlib.pyplot as plt

    columns = min(count, max(math.ceil(math.sqrt(count)), 3))
    rows = math.ceil(count / columns)
    size = max(2.7 * columns, SIZE[0]), 2.1 * rows + 1.2
    axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].ravel()
    for unused in axes[count:]:
        unused.remove()
    return axes[:count]


def finish_panel(ax: Axes, name: str, units: str) -> None:
    """Each has its own scale, as places differ in size."""
    ax.set_title(textwrap.fill(name, 28), loc="left", fontsize=10, parse_math=False)
    ax.set_ylabel(in_round_units(ax.yaxis, units).removeprefix(units).strip(" ()"), fontsize=8)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))
    ax.tick_params(labelsize=8)
    _plain(ax)


def finish_panels(axes: Any, title: str, x: str, y: str, note: str) -> None:
    figure = axes[0].figure
    heading = textwrap.fill(title + f", by {x}" * (x != "year"), int(9 * figure.get_figwidth()))
    figure.suptitle(f"{heading}\n{note.upper()}".strip(), fontweight="bold", parse_math=False)
    figure.supylabel(y, fontsize=10, parse_math=False)
    _legend(figure, axes[0], loc="outside lower center", ncols=5)


def _plain(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)


def _legend(holder: Any, ax: Axes, **options: Any) -> None:
    """Each label once. A run's name is the user's text too."""
    handles, labels = ax.get_legend_handles_labels()
    if first := {label: handles[labels.index(label)] for label in labels}:
        legend = holder.legend(first.values(), first, frameon=False, fontsize=8.5, **options)
        for text in legend.get_texts():
            text.set_parse_math(False)


def keep_in_legend(ax: Axes, labels: Collection[str]) -> None:
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        if label not in labels:
            handle.set_label(f"_{label}")
    ax.legend_ = None
    _legend(ax, ax)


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
