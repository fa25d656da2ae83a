"""The cells of a sheet, with each distinct text held once, so that large files stay small."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from bayespop.data.io.reading import limits
from bayespop.data.io.reading.delimited import Rows
from bayespop.data.io.reading.numbers import NIL, is_number, is_unobserved
from bayespop.errors import InputError

MOST_HEADER_LINES = 100


class _Index(dict[str, int]):
    """Numbers the texts of cells, without the spaces around them, as they come."""

    def __init__(self) -> None:
        self.words = [""]
        self[""] = 0

    def __missing__(self, cell: str) -> int:
        if (word := cell.strip()) not in self:
            self[word] = len(self.words)
            self.words.append(word)
        return self.setdefault(cell, self[word])


@dataclass(frozen=True)
class Grid:
    codes: np.ndarray
    """(row, column), indices into `words`. Zero is an empty cell. No column is all empty."""
    words: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    """How many cells each row had in the file."""
    places: np.ndarray
    """Which of the file's columns each column is."""

    @classmethod
    def of(cls, rows: Rows, source: str) -> "Grid":
        index, flat, lines, counts = _Index(), array("i"), array("i"), array("i")
        code_of = index.__getitem__
        for line, row in rows:
            flat.extend(map(code_of, row))
            lines.append(line)
            counts.append(len(row))
            if len(flat) > limits.MOST_CELLS:
                break
        width = max(counts, default=0)
        limits.require_at_most(width * len(lines), limits.MOST_CELLS, "cells", source)
        if len(index.words) == 1:
            raise InputError(f"{source} is empty.")
        lengths, codes = np.asarray(counts), np.zeros((len(lines), width), np.int32)
        codes[np.arange(width) < lengths[:, None]] = flat
        words = np.fromiter(index.words, object, len(index.words))
        places = np.flatnonzero(codes.any(axis=0))
        return cls(codes[:, places], words, np.asarray(lines), lengths, places)

    @cached_property
    def numeric(self) -> np.ndarray:
        """By word."""
        return self.each(is_number)

    @cached_property
    def value_like(self) -> np.ndarray:
        """By word: a number, or a mark for a missing one."""
        found = self.numeric.copy()
        for at in np.flatnonzero(~found)[1:]:
            found[at] = self.words[at] in NIL or is_unobserved(self.words[at])
        return found

    def with_codes(self, codes: np.ndarray, start: int = 0) -> "Grid":
        """A part from the row `start` on, which shares the words and what is known of them."""
        rows, used = slice(start, start + len(codes)), np.flatnonzero(codes.any(axis=0))
        part = Grid(codes[:, used], self.words, self.lines[rows], self.lengths[rows], used)
        vars(part).update(numeric=self.numeric, value_like=self.value_like)
        return part

    def row(self, at: int) -> list[str]:
        return self.words[self.codes[at]].tolist()

    def text(self, rows: Iterable[int]) -> str:
        lines = (" ".join(filter(None, self.row(at))) for at in islice(rows, MOST_HEADER_LINES))
        return "\n".join(filter(None, lines))

    def each(self, test: Callable[[str], object]) -> np.ndarray:
        """By word."""
        return np.fromiter((bool(test(word)) for word in self.words), bool, len(self.words))
