"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from bayespop.errors import InputError

Run = Annotated[Path, Argument(help="A run folder.")]
Format = Annotated[
    Literal["table", "csv", "json"],
    Option("--format", help="With csv or json, standard output holds data alone."),
]
Levels = Annotated[str, Option(metavar="80,95", help="Of the intervals, in per cent.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


def parse_levels(text: str) -> list[float]:
    try:
        return [float(part.strip().removesuffix("%")) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--levels is '{text}'. Write percentages, as in 80,95.") from None
