"""The colours of all figures, and turning figures into images."""

import base64
import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from bayespop.reporting.export import check_file
from bayespop.results.atomic import write_file

SUFFIXES = (".png", ".svg", ".pdf")

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, RED, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
)


def titled(title: str, note: str, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(f"{title} ({note})" if note else title)
    return figure


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, bbox_inches="tight")
    return image.getvalue()


def svg_url(figure: Figure) -> str:
    image = io.BytesIO()
    # Without a date or random names, the same run gives the same page.
    with rc_context({"svg.hashsalt": "bayespop"}):
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def save(ax: Any, file: str | os.PathLike[str], *, overwrite: bool = True) -> Path:
    """Write a plot's figure.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, or the array of a figure's panels
    file : path
        It must end in .png, .svg or .pdf.
    overwrite : bool, default True
        Replace a file that is there.

    Returns
    -------
    pathlib.Path
    """
    path, figure = check_file(file, overwrite, SUFFIXES), np.ravel(ax)[0].get_figure(root=True)
    write_file(path, lambda new: figure.savefig(new, format=path.suffix[1:].lower(), dpi=150))
    return path
