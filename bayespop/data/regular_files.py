"""A fast way to the cells of a data folder's file, where it is nothing but a regular table.

Thousands of regions make millions of rows, which take five times as long one by one.
"""

import io
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from bayespop.data.io.reading import delimited, limits
from bayespop.data.io.reading.columns import Columns
from bayespop.data.io.reading.text import read_text


def regular_columns(path: Path, named: Callable[[list[str]], list[str]]) -> Columns | None:
    """As `read_columns`, or None unless every line has as many cells as the first, the header."""
    text = read_text(path).rstrip("\n")
    delimiter, rows = delimited.split(text, str(path))
    line, first = next(rows, (0, []))
    lines, marks = text.count("\n") + 1, text.count(delimiter)
    if (
        delimiter == delimited.SPACES
        or "\n#" in text
        or not (line == 1 and all(map(str.strip, first)))
        or not lines * (len(first) - 1) == marks <= limits.MOST_CELLS - lines
    ):
        return None
    header = named(first)
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            dtype="category",
            na_filter=False,
            skipinitialspace=True,
        )
    except ValueError:
        return None
    # The parser refuses long rows. Without a mark inside quotes, the count then leaves none short.
    if len(frame) < lines or any(delimiter in "".join(frame[x].cat.categories) for x in frame):
        return None
    frame = frame.set_axis(header, axis="columns").set_axis(range(1, lines + 1))[1:]
    return Columns(frame, f"{path}, line", delimited.USUAL_DECIMALS.get(delimiter))
