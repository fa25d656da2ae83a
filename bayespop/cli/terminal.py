"""Tables and warnings in the terminal. Users' text is never read as markup."""

import io
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayespop.errors import CompilingWarning, ConvergenceWarning, DataWarning

if TYPE_CHECKING:
    import pandas as pd


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    Console(stderr=stderr).print(Text(text, style), soft_wrap=True)


def warn(lines: Iterable[str]) -> None:
    for line in lines:
        say(line, "bold red" if line.startswith(("NOT ", "FAILED")) else "yellow", stderr=True)


def show_table(frame: "pd.DataFrame", label_width: int | None = None) -> None:
    """A frame of text, with its index. It grows past the terminal's width before it cuts a cell."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(Text(str(frame.index.name or "")), max_width=label_width)
    for name in frame.columns:
        table.add_column(Text(str(name)), justify="right", no_wrap=True)
    for name, row in frame.iterrows():
        table.add_row(*(Text(str(cell)) for cell in (name, *row)))
    Console(width=1000).print(table)


def show_all(parts: "Iterable[str | pd.DataFrame]", label_width: int | None = None) -> None:
    for part in parts:
        say(part) if isinstance(part, str) else show_table(part, label_width)


def print_data(frame: "pd.DataFrame", form: str) -> None:
    """Data that go to a file or a pipe are UTF-8, whatever the system's code page."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    if form == "json":
        print(frame.to_json(orient="records", double_precision=15))
    elif {"region", "group"} & set(frame):
        from bayespop.spreadsheets import inert_csv

        print(inert_csv(frame).decode(), end="")
    else:
        print(frame.to_csv(index=False, lineterminator="\n"), end="")


def show(frame: "pd.DataFrame", form: str) -> None:
    if form == "table":
        show_table(as_text(frame))
    else:
        print_data(frame, form)


def as_text(frame: "pd.DataFrame", by_row: bool = False) -> "pd.DataFrame":
    """Numbers to four digits, by the largest of their column or each by itself. NaN is blank."""
    import numpy as np

    def number(value: float, size: float) -> str:
        decimals = int(np.clip(3 - np.floor(np.log10(size)), 0, 6)) if 0 < size < np.inf else 0
        return "" if np.isnan(value) else f"{value:,.{decimals}f}"

    text = frame.astype(object).where(frame.notna(), "").astype(str)
    for name, column in frame.select_dtypes("floating").items():
        if str(name).startswith("p_"):
            text[name] = column.map("{:.3f}".format)
        else:
            text[name] = [number(v, abs(v) if by_row else column.abs().max()) for v in column]
    return text.set_index(frame.columns[0])


@contextmanager
def warnings_shown() -> Iterator[None]:
    """Doubts about the data become plain lines. A miss of convergence is in the result's flags."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def shown(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if category in (DataWarning, CompilingWarning):
                warn([f"Warning: {message}"])
            else:
                usual(message, category, *place)

        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.showwarning = shown  # type: ignore[assignment]
        yield
