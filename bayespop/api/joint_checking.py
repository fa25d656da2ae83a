"""The results of `diagnose` and `compare` for countries together."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayespop.reporting.figures import BLUE, RED, png, titled
from bayespop.reporting.summary import NAMED, as_plain_text, convergence_table, note
from bayespop.results.atomic import write_results
from bayespop.spreadsheets import inert_csv


class JointDiagnostics:
    """The convergence of each country's fit. Its plots and checks are those of its own folder.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each country and sampled component.
    converged : bool
    """

    def __init__(self, table: pd.DataFrame, folders: Mapping[str, Path]) -> None:
        self.table, self._folders = table.reset_index(), folders
        self.converged = bool(table["converged"].all())

    def printout(self) -> list[str | pd.DataFrame]:
        """What ``bayespop diagnose`` prints.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        if not len(table := self.table):
            return ["No country has a sampled component, so there is nothing to diagnose."]
        failed = list(table.loc[~table["converged"], "country"].unique())
        first = self._folders[next(iter([*failed, *self._folders]))]
        return [
            convergence_table(table.set_index(table["country"] + " " + table["component"])),
            f"NOT converged: {', '.join(failed)}." if failed else "Every fit has converged.",
            f"For a country's plots and checks, diagnose its own folder, as in {first}.",
        ]

    def __repr__(self) -> str:
        return as_plain_text(self.printout())


class JointComparison:
    """How much of each sum's interval comes from moving together, and from the parameters.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each level, arm, indicator, area and year. The arms are "together", "independent"
        and "plug-in", and `ratio` is the width over that of the first.
    left_out : list of str
        A sentence for each derived indicator, which has no rows.
    """

    def __init__(self, table: pd.DataFrame, attrs: Mapping[str, Any]) -> None:
        self.table, self.left_out = table.assign(note=note(attrs)), list[str]()

    def printout(self, years: Iterable[int] | None = None) -> list[str | pd.DataFrame]:
        """What ``bayespop compare`` prints.

        Parameters
        ----------
        years : iterable of int, optional
            By default the last.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        table, level = self.table, self.table["level"].iloc[0]
        chosen = list(years or [table["year"].max()])
        rows = table[
            table["year"].isin(chosen) & (table["level"] == level) & (table["countries"] > 1)
        ]
        found: list[str | pd.DataFrame] = [
            f"The share of the {level:g}% interval's width that comes from the countries' moving "
            "together. In brackets is the share that plug-in parameters would hide."
        ]
        for name, own in rows.groupby("indicator", sort=False):
            lost = 1 - own.pivot_table("ratio", "area", ["arm", "year"], sort=False, dropna=False)
            first, second = (lost[arm].map("{:z.0%}".format) for arm in ("independent", "plug-in"))
            found.append((first + " (" + second + ")").rename_axis(NAMED[name].title))
        return found

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write compare.csv and compare.png.

        Parameters
        ----------
        folder : path
            New, empty, or from an earlier call, in which case it is replaced.

        Returns
        -------
        pathlib.Path
        """
        table = self.table[self.table["level"] == self.table["level"].iloc[0]]
        title = f"Width of the sum's {table['level'].iloc[0]:g}% interval, over that of this run"
        figure, whole = (
            titled(title, table["note"].iloc[0], (10, 6)),
            table[table["area"] == table["area"].iloc[0]],
        )
        groups = whole.groupby("indicator", sort=False)
        for axes, (name, rows) in zip(figure.subplots(2, 2).flat, groups, strict=True):
            for arm, colour in (("independent", RED), ("plug-in", BLUE)):
                axes.plot("year", "ratio", data=rows[rows["arm"] == arm], color=colour, label=arm)
            axes.axhline(1, color="black", linewidth=1)
            axes.set(title=NAMED[name].title, ylim=(0, None))
        axes.legend()
        files = {"compare.csv": inert_csv(self.table), "compare.png": png(figure)}
        return write_results(folder, files, "compare.csv")

    def __repr__(self) -> str:
        return as_plain_text(self.printout())
