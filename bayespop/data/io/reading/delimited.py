"""Rows of cells from text whose columns are parted by a mark, or by spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from bayespop.data.io.reading import limits
from bayespop.errors import InputError

SPACES = " "
USUAL_DECIMALS = {",": ".", SPACES: "."}
"""Where commas or spaces part the columns, a point marks decimals."""
_MARKS = "\t;|,"
_SAMPLE_LINES = 200

type Rows = Iterator[tuple[int, list[str]]]
"""Each with its line number."""


def split(text: str, source: str) -> tuple[str, Rows]:
    """The delimiter, and the rows. Lines that start with # are comments."""
    limits.require_at_most(text.count("\n"), limits.MOST_ROWS, "rows", source)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.I):
        return declared[1], _rows(text[declared.end() - 1 :], declared[1], source)
    delimiter = _delimiter(text)
    return delimiter, _spaced(text) if delimiter == SPACES else _rows(text, delimiter, source)


def _delimiter(text: str) -> str:
    """Commas come last, as they may also be decimal marks, or part Eurostat's first column."""
    unquoted = re.sub(r'"[^"\n]*"', "x", text[:1_000_000])
    lines = [line for line in unquoted.split("\n") if re.search(r"\d", line)][:_SAMPLE_LINES]
    lines = lines or unquoted.split("\n")[:_SAMPLE_LINES]
    shares = Counter({mark: sum(mark in line for line in lines) / len(lines) for mark in _MARKS})
    best = shares.most_common(1)[0][1]
    if best < 0.5 and sum(len(re.findall(r"(?<!\S)\d\S*", line)) > 1 for line in lines) > max(
        best * len(lines), len(lines) / 2
    ):
        return SPACES
    return next(mark for mark in _MARKS if shares[mark] >= 0.8 * best) if best else ","


def _rows(text: str, delimiter: str, source: str) -> Rows:
    if delimiter in '"\n':
        raise InputError(f"{source}, line 1: {delimiter!r} cannot part columns.")
    # As bytes, because a StringIO takes four for each letter.
    lines = io.TextIOWrapper(io.BytesIO(re.sub("(?m)^#.*", "", text).encode()), "utf-8")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != SPACES)
    last = 0
    try:
        for row in reader:
            if reader.line_num - last > _SAMPLE_LINES:
                raise csv.Error("a quotation mark is never closed")
            last = reader.line_num
            yield last, row
    except csv.Error as error:
        raise InputError(f"{source}, line {last + 1}: this is not CSV ({error}).") from None


def _spaced(text: str) -> Rows:
    """The header is the line before the first with numbers; those before it stay whole."""
    lines = text.split("\n")
    rows = (
        n for n, line in enumerate(lines) if re.search(r"(^\s*\d\S*\s+|\s\d\S*\s+)[\d.]+\s*$", line)
    )
    first = next(rows, 0)
    header = max((n for n in range(first) if lines[n].strip()), default=0)
    for n, line in enumerate(lines):
        yield n + 1, [line] if n < header else [cell.strip('"') for cell in line.split()]
