"""The cells of a sheet, with each distinct text held once, so that large files stay small."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import batched, chain, count, islice

import numpy as np
import pandas as pd

from bayespop.data.io.reading import limits
from bayespop.data.io.reading.delimited import Rows
from bayespop.data.io.reading.numbers import NIL, is_number, is_unobserved
from bayespop.errors import InputError

MOST_HEADER_LINES = 100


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
    source: str

    @classmethod
    def of(cls, rows: Rows, source: str) -> "Grid":
        index = defaultdict(count(1).__next__, {"": 0})
        flat, lines, counts, width = array("i"), array("i"), array("i"), 0
        for batch in batched(rows, 100):
            numbers, cells = zip(*batch, strict=True)
            lines.extend(numbers)
            counts.extend(map(len, cells))
            width = max(width, *counts[-len(cells) :])
            limits.require_at_most(width * len(lines), limits.MOST_CELLS, "cells", source)
            flat.extend(map(index.__getitem__, chain.from_iterable(cells)))
        # Cells that differ only in the spaces around them are one word.
        word_of, words = pd.factorize(np.fromiter(map(str.strip, index), object, len(index)))
        if len(words) == 1:
            raise InputError(f"{source} is empty.")
        lengths, codes = np.asarray(counts), np.zeros((len(lines), width), np.int32)
        codes[np.arange(width) < lengths[:, None]] = word_of.astype(np.int32)[flat]
        places = np.flatnonzero(codes.any(axis=0))
        return cls(codes[:, places], words, np.asarray(lines), lengths, places, source)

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
        lines, lengths = self.lines[rows], self.lengths[rows]
        part = Grid(codes[:, used], self.words, lines, lengths, used, self.source)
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
