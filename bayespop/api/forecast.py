"""`Forecast`. Whatever a query does not need is imported only when it is used."""

import os
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.dataset import Data
from bayespop.data.io.reading.tidy import Table
from bayespop.data.selection import Selection, select
from bayespop.errors import InputError
from bayespop.reporting.assumptions import describe
from bayespop.reporting.summary import flags, headline_table, note, summary_table
from bayespop.results.indicators import indicator_draws
from bayespop.results.query_files import read_range
from bayespop.results.question import Question
from bayespop.results.statistics import LEVELS, Levels, Statistics, percentages

if TYPE_CHECKING:
    from bayespop.api.checking import Comparison
    from bayespop.official.scenarios import Scenarios

_PLUG_IN_DRAWS = 1000


class Forecast:
    """All draws of a forecast, in `dataset`. Made by `Fit.forecast` or `bayespop.open`."""

    def __init__(
        self, dataset: xr.Dataset, fit: Callable[[], Any], data: Callable[[], Data]
    ) -> None:
        self.dataset, self._read_fit, self._read_data = dataset, fit, data

    @cached_property
    def fit(self) -> Any:
        """The `Fit` behind the forecast, from which others can be made without sampling."""
        return self._read_fit()

    def draws(
        self,
        indicator: str,
        *,
        ages: Selection = None,
        sex: str | None = None,
        years: Selection = None,
        cohorts: Selection = None,
        per_ages: Selection = None,
        per_sex: str | None = None,
        weights: Table | None = None,
        by: str | None = None,
    ) -> xr.DataArray:
        """An indicator in every draw, by (draw, year or cohort[, sex][, age]).

        Ages, years and `cohorts` of birth are numbers, lists, or text such as "6-12", "67+" or
        "2030,2050". The population is summed over the chosen people, unless `by` is "age", "sex"
        or "age,sex". `weights`, a table or CSV file of age, weight and perhaps sex, multiply
        them. `per_ages` and `per_sex` divide by the count of another group, which by default has
        all ages and the same sex; `per_sex="both"` gives a sex's share.
        """
        question = Question(indicator, ages, sex, years, cohorts, per_ages, per_sex, weights, by)
        values = indicator_draws(self.dataset, question, lambda: self._data.observations)
        return values.assign_attrs(note=note(self.dataset.attrs))

    def query(
        self,
        indicator: str,
        *,
        years: Selection = None,
        levels: Levels = LEVELS,
        relative: bool = False,
        simultaneous: bool = False,
        above: float | None = None,
        below: float | None = None,
        between: tuple[float, float] | Table | None = None,
        first_above: float | None = None,
        first_below: float | None = None,
        peak: bool = False,
        cost_too_few: float | None = None,
        cost_too_many: float | None = None,
        **people: Any,
    ) -> pd.DataFrame:
        """The columns year, median, mean, lower_80, upper_80, ... of an indicator.

        `people` are the arguments of `draws`: ages, sex, cohorts, per_ages, per_sex, weights and
        by. The others add columns:

        - `relative`: relative_width_80, the width over the median.
        - `simultaneous`: band_lower_80 and band_upper_80, which hold 80% of the paths in all the
          chosen years at once.
        - `above`, `below`: p_above and p_below.
        - `between`, two numbers or a table of year, low and high: p_between, and
          p_between_so_far for all the chosen years up to the row's.
        - `first_above`, `first_below`, `peak`: p_peak that it happens in the row's year and
          p_peak_by that it has happened by then, and so on, counting all years of the forecast.
        - `cost_too_few`, `cost_too_many`, of a plan that is one short or one over (1 if left
          out): plan, the number with the least expected cost.
        """
        if isinstance(between, str | os.PathLike | pd.DataFrame):
            between = ends = read_range(between)
            if years is None and not str(indicator).startswith("cohort"):
                years = np.intersect1d(ends.index, self.dataset["year"])
        statistics = Statistics(
            levels=percentages(levels),
            relative=relative,
            simultaneous=simultaneous,
            above=above,
            below=below,
            between=between,
            first_above=first_above,
            first_below=first_below,
            peak=peak,
            cost_too_few=cost_too_few,
            cost_too_many=cost_too_many,
        )
        shown = None
        if statistics.needs_all_years and years is not None:
            draws = self.draws(indicator, **people)
            shown = select(years, draws[draws.dims[1]].to_numpy(), str(draws.dims[1]))
        else:
            draws = self.draws(indicator, years=years, **people)
        table = statistics.table(draws, shown)
        table.attrs = dict(draws.attrs)
        return table

    def observed(self, indicator: str, **people: Any) -> xr.DataArray:
        """The same indicator in the data, by (year[, sex][, age]), for the years that have it."""
        if str(indicator).startswith("cohort"):
            raise InputError(f"'{indicator}' already holds the observed past. Use `query`.")
        values = indicator_draws(self._history, Question(indicator, **people))
        return values.isel(draw=0, drop=True).dropna("year", how="all")

    def export(
        self,
        file: str | os.PathLike[str],
        indicator: str,
        *,
        all_draws: bool = False,
        overwrite: bool = False,
        **options: Any,
    ) -> Path:
        """Write the table of `query`, or `all_draws`, as .csv, .parquet or .xlsx."""
        from bayespop.reporting.export import check_file, export_draws, export_table

        path = check_file(file, overwrite)
        if all_draws:
            export_draws(self.draws(indicator, **options), path, self.dataset)
        else:
            export_table(self.query(indicator, **options), path, self.dataset)
        return path

    def compare(
        self, levels: Levels = (80, 95), draws: int | None = None, *, progress: bool = True
    ) -> "Comparison":
        """Widths under plug-in, each source of uncertainty, and the two-stage estimator."""
        from bayespop.api.checking import Comparison
        from bayespop.evaluation.compare import compare
        from bayespop.progress import progress_bars

        with progress_bars(progress) as bars:
            fits, observations, settings = self.fit._with_draws(draws)
            result = compare(fits, observations, settings, percentages(levels), bars)
        return Comparison(result, self.dataset.attrs)

    def summary(self) -> pd.DataFrame:
        """The intervals of the headline indicators in every year, as in summary.csv."""
        return self._summary.copy()

    def report(
        self, file: str | os.PathLike[str], *, title: str | None = None, overwrite: bool = False
    ) -> Path:
        """Write the report as one HTML file."""
        from bayespop.reporting.export import check_file
        from bayespop.reporting.page import render_report
        from bayespop.results.atomic import write_file

        path = check_file(file, overwrite, (".html", ".htm"))
        page = render_report(self, title).encode(errors="replace")
        write_file(path, partial(Path.write_bytes, data=page))
        return path

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = True
    ) -> Path:
        """Write the run folder, whole or not at all. Only `overwrite` replaces an earlier run.

        Without `report` it lacks report.html, which takes most of the time.
        """
        return self._save(folder, overwrite, report)

    def _save(
        self, folder: str | os.PathLike[str], overwrite: bool, report: bool, run: Path | None = None
    ) -> Path:
        """The fits are copied from `run`, if they have just been read from there."""
        from bayespop.results import store

        path, fit = store.check_destination(folder, overwrite), self.fit
        documents = {"summary.csv": lambda: self._summary.to_csv(index=False, lineterminator="\n")}
        if report:
            from bayespop.reporting.page import render_report

            documents["report.html"] = lambda: render_report(self)
        if not fit.converged:
            documents["NOT-CONVERGED.txt"] = lambda: "\n".join(flags(self.dataset.attrs)) + "\n"
        store.write_run(path, self.dataset, fit.trees, fit.data, fit.model, documents, run)
        return path

    def __repr__(self) -> str:
        attrs, table = self.dataset.attrs, headline_table(self._summary, self.dataset.attrs)
        table = table.map(lambda cell: cell.replace("\n", " (") + ")" * ("\n" in cell))
        lines = [attrs["title"], *flags(attrs), describe(self.dataset)]
        return "\n".join(
            [*lines, table.rename_axis(index=None, columns=table.index.name).to_string()]
        )

    def _repr_html_(self) -> str:
        from bayespop.reporting.html import notebook_summary

        attrs, table = self.dataset.attrs, headline_table(self._summary, self.dataset.attrs)
        return notebook_summary(attrs["title"], flags(attrs), [describe(self.dataset)], table)

    @cached_property
    def against_plug_in(self) -> pd.DataFrame:
        """The table of `compare` for those two arms alone, from few enough paths to be quick."""
        from bayespop.evaluation.compare import FEWEST_DRAWS, against_plug_in

        draws = int(np.clip(self.dataset.sizes["draw"], FEWEST_DRAWS, _PLUG_IN_DRAWS))
        fits, observations, settings = self.fit._with_draws(draws)
        return against_plug_in(fits, observations, settings, LEVELS).assign(paths=draws)

    @cached_property
    def alternatives(self) -> "Scenarios | None":
        """Of the forecast's own model, where that has assumptions with a range."""
        if not self.fit.model.assumptions:
            return None
        try:
            found = self.fit.scenarios()
        except InputError:
            # A forecast that does not use the assumptions may run past their end.
            return None
        return found if found.ranges else None

    @cached_property
    def _data(self) -> Data:
        return self.fit.data if "fit" in vars(self) else self._read_data()

    @cached_property
    def _history(self) -> xr.Dataset:
        from bayespop.results.history import history

        fit = self.fit
        migrants = fit.migration["observed_data"].to_dataset()["migrants"]
        return history(fit.data.observations, fit.model.fertility.ages, migrants)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summary_table(self.dataset)
