"""Sheets and native charts of a workbook. Every text is written as text, and never as a formula."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayespop.reporting.figures import BLUE
from bayespop.reporting.profiles import Series
from bayespop.reporting.summary import STATISTICS
from bayespop.reporting.tables import MORE_DECIMALS

_NAMES = dict(
    zip(STATISTICS, ("Median", "Lower 80%", "Upper 80%", "Lower 95%", "Upper 95%"), strict=True)
)
_LINES = {
    "Observed": ("#222222", 1.75, "solid"),
    "Median": (BLUE, 2.25, "solid"),
    **dict.fromkeys(("Lower 80%", "Upper 80%"), (BLUE, 1.25, "dash")),
    **dict.fromkeys(("Lower 95%", "Upper 95%"), (BLUE, 0.75, "square_dot")),
    "Baseline, median": ("#777777", 1.75, "solid"),
    **dict.fromkeys(("Baseline, lower 80%", "Baseline, upper 80%"), ("#777777", 1, "dash")),
}
"""The rows that are charted: colour, width and dashes."""
_PAST_YEARS = 10
"""At least. The first column is a round year, from which the charts' axes count."""
_HEADING_ROW = 3
_CHART_ROWS, _CHART_COLUMNS = 21, 10
_NOTES_WIDTH = 110
_FLAG = {"bold": True, "font_color": "#b3261e"}


class Book:
    """`flagged` is a line that stands on every sheet and chart."""

    def __init__(self, book: Any, title: str, flagged: str, ahead: Sequence[int]) -> None:
        self.book, self.title, self.flagged = book, title, flagged
        self.first_year = ahead[0]
        self.years = list(range((ahead[0] - _PAST_YEARS) // 10 * 10, ahead[-1] + 1))
        self.style = cache(lambda **properties: book.add_format(properties))
        book.set_properties({"title": title})

    def sheet(self, name: str, caption: str) -> Any:
        sheet = self.book.add_worksheet(name)
        sheet.write_string(0, 0, self.title, self.style(bold=True, font_size=14))
        sheet.write_string(1, 0, caption)
        if self.flagged:
            sheet.write_string(2, 0, self.flagged, self.style(**_FLAG))
        sheet.set_landscape()
        return sheet

    def notes(self, caption: str, sections: Mapping[str, Sequence[str]], red: str) -> None:
        """A row for each paragraph. Those of the section `red` stand out."""
        sheet, row = self.sheet("Notes", caption), _HEADING_ROW + 1
        sheet.set_column(0, 0, 22)
        sheet.set_column(1, 1, _NOTES_WIDTH)
        sheet.fit_to_pages(1, 0)
        for heading, lines in sections.items():
            style = self.style(text_wrap=True, valign="top", **(_FLAG if heading == red else {}))
            for i, line in enumerate(filter(None, lines)):
                if not i:
                    sheet.write_string(row, 0, heading, self.style(bold=True, valign="top"))
                sheet.write_string(row, 1, line, style)
                # Not every spreadsheet fits a row to its wrapped text.
                sheet.set_row(row, min(15 * len(textwrap.wrap(line, _NOTES_WIDTH - 10)) + 3, 409))
                row += 1

    def charts(self, caption: str, charted: Sequence["Charted"], place: str) -> None:
        """Two across, and six to a printed page."""
        sheet = self.sheet("Charts", caption)
        for i, (rows, at, series) in enumerate(charted):
            chart = self._chart(rows, at, series, f"{series.title}: {place}")
            corner = _HEADING_ROW + _CHART_ROWS * (i // 2), _CHART_COLUMNS * (i % 2)
            sheet.insert_chart(*corner, chart, {"description": series.title})
        end = _HEADING_ROW + _CHART_ROWS * math.ceil(len(charted) / 2)
        sheet.set_h_pagebreaks(list(range(_HEADING_ROW, end, 3 * _CHART_ROWS))[1:])
        sheet.set_portrait()
        sheet.fit_to_pages(1, 0)

    def _chart(self, rows: "YearsAcross", at: Mapping[str, int], series: Series, title: str) -> Any:
        chart, first = self.book.add_chart({"type": "line"}), len(rows.headings) + 1
        name, last = rows.sheet.name, first + len(rows.years) - 1
        for label in (label for label in at if label in _LINES):
            colour, width, dashes = _LINES[label]
            # A line would not show a year that has no neighbour, as a census has none.
            dots = {"type": "circle", "size": 3, "fill": {"color": colour}, "border": {"none": 1}}
            chart.add_series(
                {
                    "name": [name, at[label], first - 1],
                    "categories": [name, _HEADING_ROW, first, _HEADING_ROW, last],
                    "values": [name, at[label], first, at[label], last],
                    "line": {"color": colour, "width": width, "dash_type": dashes},
                    "marker": dots if label == "Observed" else {"type": "none"},
                }
            )
        title = "\n".join(filter(None, [title, series.note.upper() or self.flagged]))
        chart.set_title({"name": _no_address(title), "name_font": {"size": 11}})
        step = 10 if len(rows.years) > 40 else 5 if len(rows.years) > 10 else 1
        chart.set_x_axis({"interval_unit": step, "interval_tick": step, "label_position": "low"})
        chart.set_y_axis(
            {
                "name": _no_address(series.units),
                "name_font": {"bold": False},
                "min": _floor(series, rows.years),
                "num_format": _number_format(series.decimals),
                "major_gridlines": {"visible": True, "line": {"color": "#e6e6e6"}},
            }
        )
        chart.set_legend({"position": "bottom"})
        chart.set_size({"width": 64 * _CHART_COLUMNS - 10, "height": 20 * _CHART_ROWS - 10})
        return chart


class YearsAcross:
    """A sheet with a row for each statistic of each series, which can be filtered by its labels."""

    def __init__(self, book: Book, name: str, caption: str, headings: Mapping[str, int]) -> None:
        """`headings` are those of the labels, with their columns' widths."""
        self.book, self.headings, self.years = book, headings, book.years
        self.sheet, self._row = book.sheet(name, caption), _HEADING_ROW + 1
        style, labels = book.style(bold=True, bg_color="#e8f3fa"), len(headings) + 1
        for column, (heading, width) in enumerate({**headings, "Statistic": 19}.items()):
            self.sheet.write_string(_HEADING_ROW, column, heading, style)
            self.sheet.set_column(column, column, width)
        self.sheet.write_row(_HEADING_ROW, labels, self.years, style)
        self.sheet.set_column(labels, labels + len(self.years), 13.5)
        # It opens on the year before the forecast's first.
        opening = labels + self.years.index(book.first_year - 1)
        self.sheet.freeze_panes(_HEADING_ROW + 1, labels, _HEADING_ROW + 1, opening)
        self.sheet.set_print_scale(55)
        self.sheet.repeat_rows(_HEADING_ROW)
        self.sheet.repeat_columns(0, labels - 1)

    def add(self, labels: Sequence[str], series: Series) -> dict[str, int]:
        """Gives the row of each statistic."""
        rows = {"Observed": series.past} if series.past.index.isin(self.years).any() else {}
        rows |= {name: series.bounds[key] for key, name in _NAMES.items()}
        if series.baseline is not None:
            rows |= {f"Baseline, {v.lower()}": series.baseline[k] for k, v in _NAMES.items()}
        form, digits = _number_format(series.decimals), series.decimals + MORE_DECIMALS
        return {
            name: self.add_row(labels, name, row.round(series.decimals and digits), form)
            for name, row in rows.items()
        }

    def add_row(self, labels: Sequence[str], statistic: str, values: pd.Series, form: str) -> int:
        """`values` are by year."""
        row, bold = self._row, statistic == "Median"
        for column, label in enumerate([*labels, statistic]):
            self.sheet.write_string(row, column, label, self.book.style(bold=bold))
        style = self.book.style(bold=bold, num_format=form)
        for column, value in enumerate(values.reindex(self.years).tolist(), len(labels) + 1):
            if math.isfinite(value):
                self.sheet.write_number(row, column, value + 0, style)
        self.sheet.autofilter(_HEADING_ROW, 0, row, len(labels) + len(self.years))
        self._row += 1
        return row


type Charted = tuple[YearsAcross, dict[str, int], Series]
"""A series, with its sheet and the row of each statistic."""


def _floor(series: Series, years: Sequence[int]) -> float | None:
    """A round number under its lines. An axis from zero would flatten most of them."""
    parts = series.bounds, series.baseline, series.past.reindex(years)
    values = np.concatenate([np.ravel(part) for part in parts if part is not None])
    values = values[np.isfinite(values)]
    if not (len(values) and np.ptp(values)):
        return None
    step = 10 ** math.floor(math.log10(np.ptp(values)))
    return math.floor(values.min() / step) * step


def _number_format(decimals: int) -> str:
    return f"0.{'0' * decimals}" if decimals else "#,##0"


def _no_address(text: str) -> str:
    """XlsxWriter takes a chart's text such as "A!B1" for a cell's address, and has no escape."""
    return text.replace("!", "\N{LATIN LETTER RETROFLEX CLICK}")
