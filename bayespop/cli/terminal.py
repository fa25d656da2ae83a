"""Tables and warnings in the terminal. Users' text is never read as markup."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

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


def print_data(frame: "pd.DataFrame", form: str) -> None:
    if form == "json":
        print(frame.to_json(orient="records", double_precision=15))
    else:
        print(frame.to_csv(index=False, lineterminator="\n"), end="")
