"""Checking what was read against the totals that the file itself gives."""

from collections import defaultdict

import numpy as np
import pandas as pd

from bayespop.data.io.importing.choices import MissingOption
from bayespop.data.selection import written

TOLERANCE = 0.005
_COARSEST_ROUNDING = 0.03
"""As a share of the total. Round figures in a small table need not have been rounded."""


class Totals:
    def __init__(self, source: str, values: pd.Series, stock: bool, ignored: bool) -> None:
        self.source, self.stock, self.ignored = source, stock, ignored
        sample = values.dropna().to_numpy()[:10_000]
        whole = len(sample) and (sample % 1 == 0).all() and sample.max() < 2**53
        self._rounded_to = int(np.gcd.reduce(sample.astype(np.int64))) if whole else 1
        self.years: dict[str, set[int]] = defaultdict(set)
        """By the note that tells what was found or done in them."""

    def compare(
        self, what: str, year: int, total: float, parts: float, count: int, lacking: bool = False
    ) -> None:
        """`parts` is the sum of `count` figures, and may fall short if others are `lacking`."""
        rounding = self._rounded_to * np.sqrt(count) if self._rounded_to > 1 else 1
        if self._rounded_to > 10:
            rounding = min(rounding, _COARSEST_ROUNDING * total)
        if abs(total - parts) <= TOLERANCE * total + rounding:
            return
        if not (self.ignored or (lacking and parts < total)):
            when = f"for 1 January {year}" if self.stock else f"for {year}"
            raise MissingOption(
                f"{self.source}: the {what} do not add up to the file's total. {parts:,.0f} were "
                f"read {when}, where the file has {total:,.0f}. Rows may be missing, or the layout "
                "misread. If the figures are right as they are, add --ignore-totals.",
                {"ignore_totals": True},
            )
        self.years[f"WARNING: the {what} do not add up to the file's total"].add(year)

    def notes(self) -> list[str]:
        return [f"{what} ({in_words(years)})." for what, years in self.years.items()]


def in_words(numbers: set[int]) -> str:
    """Such as "1990-1995, 2001"."""
    runs = written(np.array(sorted(numbers))).split(", ")
    return ", ".join(runs if len(runs) <= 8 else [*runs[:6], "...", runs[-1]])
