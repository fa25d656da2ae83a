"""The page's tables that need no script: text to read, and numbers to download."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from bayespop.reporting.profiles import Profile
from bayespop.reporting.rounding import chance, interval
from bayespop.reporting.summary import HEADLINES, NAMED, convergence_table, note
from bayespop.spreadsheets import inert_csv

MORE_DECIMALS = 2
"""That the numbers of a rate keep, beyond those that its text may have."""


@dataclass(frozen=True)
class Table:
    name: str
    """Of its file."""
    caption: str
    text: pd.DataFrame
    numbers: pd.DataFrame
    note: str = ""
    """In place of the run's."""

    def csv_url(self, place: str, attrs: Mapping) -> str:
        flagged = self.note or note(attrs)
        numbers = self.numbers.assign(**({"note": flagged} if flagged else {}))
        numbers.insert(0, "place", place)
        content = inert_csv(numbers)
        # Without the mark, Excel takes UTF-8 for a local code page.
        mark = b"" if content.isascii() else "\ufeff".encode()
        return "data:text/csv;charset=utf-8," + quote(mark + content, safe=",")


def listed(items: Iterable[Any]) -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def series_table(
    profile: Profile, names: Iterable[str], years: list[int], file: str, caption: str
) -> Table:
    """A what-if has its baseline under each row."""
    text, numbers = {}, []
    for series in (profile.series[name] for name in names):
        label = series.title + f" ({series.units})" * (series.units != "people")
        runs = {label: series.bounds, f"{series.title}: baseline": series.baseline}
        for title, bounds in ((k, v.reindex(years)) for k, v in runs.items() if v is not None):
            cells = (interval(row, series.decimals) for row in bounds.to_numpy().tolist())
            text[title] = ["\n".join(filter(None, cell)) for cell in cells]
            kept = bounds.round(series.decimals and series.decimals + MORE_DECIMALS)
            measure = series.title if title == label else title
            numbers += [
                {"measure": measure, "units": series.units, "year": year}
                | {key: value if series.decimals else int(value) for key, value in row.items()}
                for year, row in kept.dropna().iterrows()
            ]
    frame = pd.DataFrame.from_dict(text, "index", columns=years).rename_axis("Measure")
    return Table(file, caption, frame, pd.DataFrame(numbers, dtype=object), series.note)


def plug_in_table(table: pd.DataFrame, year: int, place: str) -> Table:
    """The widths of the 80% intervals in that year, from a table of `compare`."""
    rows = table[(table["year"] == year) & (table["level"] == 80)]
    full, known = (
        rows[rows["arm"] == arm].set_index("indicator") for arm in ("posterior", "plug-in")
    )
    cells = {
        f"{headline.title} ({headline.units})": [
            *(headline.format(*[arm.loc[name, "width"]] * 2) for arm in (full, known)),
            "-"
            if np.isnan(ratio := known.loc[name, "ratio"])
            else f"{ratio:.2f} ± {known.loc[name, 'ratio_se']:.2f}",
        ]
        for name, headline in NAMED.items()
        if name in full.index
    }
    text = pd.DataFrame.from_dict(cells, "index", columns=["Posterior", "Plug-in", "Ratio"])
    columns = ["indicator", "year", "arm", "median", "lower", "upper", "width", "ratio", "ratio_se"]
    return Table(
        "plug-in",
        f"Widths of the 80% intervals: {place}, {year}, both sexes unless named.",
        text.rename_axis("Measure"),
        rows[columns].rename(columns={"lower": "lower_80", "upper": "upper_80"}),
    )


def chance_table(table: pd.DataFrame, year: int, place: str) -> Table:
    """One year of a table of `Scenarios.chances`."""
    rows = table[table["year"] == year]
    cells = {
        f"{HEADLINES[row.indicator].title}, {row.range}": [
            *map(HEADLINES[row.indicator].format, (row.low, row.high)),
            *map(chance, (row.p_between, row.p_between_so_far)),
        ]
        for row in rows.itertuples()
    }
    columns = ["Low", "High", f"Holds in {year}", "Holds in every year until then"]
    return Table(
        "scenarios",
        f"Ranges between scenarios, and their chances: {place}, {year}, both sexes unless named.",
        pd.DataFrame.from_dict(cells, "index", columns=columns).rename_axis("Range"),
        rows,
    )


def sampling_table(diagnostics: pd.DataFrame, place: str) -> Table:
    return Table(
        "convergence",
        f"Convergence of each component: {place}, all fitted years, both sexes.",
        convergence_table(diagnostics),
        diagnostics.reset_index(),
    )
