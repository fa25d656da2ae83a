"""`Forecast`. Whatever a query does not need is imported only when it is used."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.dataset import Data, load
from bayespop.data.io.reading.tidy import Table
from bayespop.data.selection import Selection, select
from bayespop.errors import FewDrawsWarning, InputError
from bayespop.reporting.assumptions import assumptions, describe
from bayespop.reporting.summary import (
    convergence_table,
    flags,
    headline_table,
    note,
    summary_table,
    usual_years,
)
from bayespop.results.answers import FEW_DRAWS, among, composed, difference
from bayespop.results.baseline import with_baseline
from bayespop.results.derived import FOLDER, Derived, checked_name, named, stored_derived
from bayespop.results.derived_draws import derived_draws, derived_history, derived_of, with_flags
from bayespop.results.indicators import answered, indicator_draws
from bayespop.results.query_files import read_range
from bayespop.results.question import Question
from bayespop.results.statistics import LEVELS, Levels, Statistics, left_out, percentages
from bayespop.results.stored import Stamp, is_run, open_forecast, require_unchanged, stamp_of

if TYPE_CHECKING:
    from bayespop.api.checking import Comparison
    from bayespop.api.derived_checking import DerivedDiagnostics
    from bayespop.api.monitoring import Monitoring
    from bayespop.official.scenarios import Scenarios

_PLUG_IN_DRAWS = 1000


class Forecast:
    """All draws of a forecast. Made by `Fit.forecast` or `bayespop.open`.

    Attributes
    ----------
    dataset : xarray.Dataset
        The population, events and rates in every draw.
    derived : dict of Derived
        What `derive` has added, by name.
    """

    def __init__(
        self, dataset: xr.Dataset, fit: Callable[[], Any], data: Callable[[], Data]
    ) -> None:
        self.dataset, self._read_fit, self._read_data = dataset, fit, data
        self._stored: tuple[Path, Stamp] | None = None
        self.derived = dict[str, Derived]()
        if (run := Path(dataset.encoding.get("source", "")).parent).is_absolute() and is_run(run):
            self._kept_in(run)
            self.derived = stored_derived(self._folder)

    def close(self) -> None:
        """Let go of a stored run's file, so that its folder can be moved or replaced on Windows.

        A ``with`` block does so at its end. A later question opens the file again.
        """
        # A shallow copy, as xarray closes a dataset only once.
        self.dataset.copy().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def fit(self) -> Any:
        """The `Fit` behind the forecast, from which others can be made without sampling."""
        return self._read_fit()

    def _kept_in(self, run: Path) -> None:
        """From here on `derive` writes into that folder."""
        self._stored = run, stamp_of(run)

    def _folder(self) -> Path:
        assert self._stored
        require_unchanged(*self._stored)
        return self._stored[0]

    @property
    def flags(self) -> list[str]:
        """The warnings that nobody should read the results without."""
        failed = [one.flags[0] for one in self.derived.values() if not one.converged]
        return flags(self.dataset.attrs) + failed

    @property
    def headline_years(self) -> list[int]:
        """The years that short tables show: 5, 10 and 25 years ahead, and the last."""
        return usual_years(self.dataset["year"].to_numpy())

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
        abridged: bool = False,
        interest: float | str | None = None,
        region: str | Iterable[str] | None = None,
        yield_curve: Table | None = None,
        deferred: int | None = None,
        group: str | Iterable[str] | None = None,
        bands: str | Iterable[str] | None = None,
        per: str | None = None,
        given: str | Iterable[str] | None = None,
        minus: "Forecast | str | os.PathLike[str] | None" = None,
    ) -> xr.DataArray:
        """Work out an indicator in every draw.

        Parameters
        ----------
        indicator : str
            "population", "change", "share", "births", "deaths", "immigration", "emigration",
            "net_migration", "natural_increase", "growth", "growth_rate", "tfr", "mean_age", "e0",
            "life_expectancy", "median_age", "old_age_ratio", "youth_ratio", "dependency_ratio",
            "fertility_rate", "death_rate", "life_table", "survival", "annuity", "cohort_fertility"
            or "cohort_life_expectancy". "e65" is short for "life_expectancy" at that age. Or NAME
            or NAME_rate, from `derive`.
        ages : int, str or iterable of int, optional
            Numbers, or text such as "6-12" or "67+". Age 100 is 100 and over. Those of births are
            the mothers', and "survival" is from the first to the last.
        sex : {"female", "male", "both"}, optional
        years : int, str or iterable of int, optional
            Written like `ages`, as in "2030,2050". By default all.
        cohorts : int, str or iterable of int, optional
            Years of birth, written like `ages`. They turn death rates, and what follows from them,
            from a year's into a cohort's.
        per_ages : int, str or iterable of int, optional
            Divide the population by the count of a group of these ages, by default of the same sex.
        per_sex : {"female", "male", "both"}, optional
            The sex of that group, which by default has all ages. "both" gives a sex's share.
        weights : path or pandas.DataFrame, optional
            The columns age, weight and perhaps sex, year and region. They multiply the chosen
            people, and change linearly between the years that are given.
        by : str, optional
            Any of "region", "parent", "group", "sex" and "age", with commas between. It splits
            what is otherwise summed.
        abridged : bool, default False
            Give a life table for the ages 0, 1-4, 5-9 and so on.
        interest : float or str, optional
            An annuity's yearly interest rate, as in 0.03 or "3%".
        region : str or iterable of str, optional
            Codes or names of regions or their parents, which are summed unless `by` has "region".
        yield_curve : path or pandas.DataFrame, optional
            In place of `interest`: the columns term, in years, and rate, the yearly spot rate.
        deferred : int, optional
            The years until an annuity's first payment.
        group : str or iterable of str, optional
            As `region`, for a forecast of population groups.
        bands : str or list of str, optional
            In place of `ages`, as in "0-5,6-15,16+": a value for each band.
        per : str, optional
            Divide by this indicator, whose own ages and sex are `per_ages` and `per_sex`.
        given : str or list of str, optional
            Keep only the draws that meet these conditions, as in "tfr@2040<1.3" or
            "population[region=Coast,ages=80+]@2050>5000".
        minus : Forecast or path, optional
            Take that run's value from this one's, draw by draw.

        Returns
        -------
        xarray.DataArray
            By (draw, year or cohort[, region][, sex][, age]). A life table has `column` too. A
            ratio is NaN in a draw that has nobody to divide by. ``attrs["remarks"]`` says how many
            draws are `given`, and whether a difference is of shared random numbers.

        Raises
        ------
        InputError
            Where the forecast lacks the indicator, or the indicator does not take an argument.

        Warns
        -----
        FewDrawsWarning
            Where under 200 draws meet the conditions.

        Examples
        --------
        >>> forecast.draws("population", ages="67+", per_ages="20-66")  # doctest: +SKIP
        """
        people = ages, sex, years, cohorts, per_ages, per_sex, weights
        question = Question(
            indicator,
            *people,
            by,
            abridged,
            interest,
            region,
            yield_curve,
            deferred,
            group,
            bands,
            per,
        )
        values = composed(self._draws, question)
        values = values.assign_attrs(
            {"remarks": "", "note": note(self.dataset.attrs)} | values.attrs
        )
        values = with_flags(values, self.derived, (indicator, per, given))
        if minus is not None:
            other = self._other(minus)
            values = with_flags(values, other.derived, (indicator, per))
            others = composed(other._draws, question)
            notes = (*values.attrs["note"].split("; "), *note(other.dataset.attrs).split("; "))
            values.attrs["note"] = "; ".join(filter(None, dict.fromkeys(notes)))
            values = difference(values, others, self.dataset.attrs, other.dataset.attrs)
        if given is not None and given != []:
            values = among(values, given, self._draws)
        for line in values.attrs["remarks"].splitlines():
            if line.startswith(FEW_DRAWS):
                warnings.warn(f"Only {len(values)} draws. {line}", FewDrawsWarning, stacklevel=2)
        return values

    def _draws(self, question: Question) -> xr.DataArray:
        """One indicator, without bands or a divisor."""
        answer = partial(
            indicator_draws, self.dataset, observations=lambda: self._data.observations
        )
        if derived := derived_of(question, self.derived):
            answer = partial(derived_draws, self.dataset, derived, people=answer)
        return answered(self.dataset, question, answer)

    def _observed(self, question: Question) -> xr.DataArray:
        """As `_draws`, with the data as the one draw."""
        answer: Callable = partial(indicator_draws, self._history)
        if derived := derived_of(question, self.derived):
            years = self._history["year"].to_numpy()
            answer = partial(derived_history, self.dataset, derived, people=answer, known=years)
        return answered(self.dataset, question, answer)

    @staticmethod
    def _other(run: "Forecast | str | os.PathLike[str]") -> "Forecast":
        """Of a stored run, only what its draws need, which is no fit."""
        if isinstance(run, Forecast):
            return run
        if not isinstance(run, str | os.PathLike):
            raise InputError(f"Give a forecast or a run's folder, not {type(run).__name__}.")
        return Forecast(open_forecast(Path(run)), lambda: None, partial(load, Path(run, "data")))

    def _continued(self, baseline: "Forecast") -> None:
        """Take over what goes with the run from which this one was forecast again."""
        self.dataset = with_baseline(self.dataset, baseline.dataset, lambda: baseline._summary)
        if baseline.derived:
            from bayespop.api.deriving import again

            self.derived = again(baseline.derived, self.dataset)

    def derive(
        self,
        rates: Table,
        name: str,
        model: str | os.PathLike[str] | Mapping[str, Any] = "default",
        *,
        kind: str | None = None,
        breaks: Selection = None,
        title: str | None = None,
        inference: str | None = None,
        overwrite: bool = False,
        progress: bool = True,
    ) -> Self:
        """Fit and forecast rates per person, and add the indicators NAME and NAME_rate.

        NAME is the rates times the people, in every draw. A forecast from `open` or
        `write_run` writes it into its run at once, and any other when it is saved.

        Parameters
        ----------
        rates : path or pandas.DataFrame
            The columns year, age, and rate or count, and perhaps sex and region. Ages may be
            groups, and need not cover all. Years after the run's last are not used. Simulated
            examples are "example:participation", "example:care" and "example:pupils".
        name : str
            Of letters, digits and underscores, as in "labour_force".
        model : str, path or mapping, default "default"
            "default", "participation", or the keys of a model file of rates, which may hold
            targets and paths.
        kind : {"share", "amount"}, optional
            Shares stay between 0 and 1, and amounts above 0. By default the rates are shares
            unless some exceed 1.
        breaks : int, str or iterable of int, optional
            The first years of new definitions. The step into each is no change of the rates.
        title : str, optional
            For plots and pages. By default it is made of the name.
        inference : {"nuts", "laplace"}, optional
            By default the run's.
        overwrite : bool, default False
            Replace an indicator of this name.
        progress : bool, default True
            Show progress bars.

        Returns
        -------
        Forecast
            This one. Its ``derived[name]`` says what was fitted and assumed.

        Raises
        ------
        InputError
            Where the table or the name cannot be used. Nothing is then added or replaced.

        Warns
        -----
        ConvergenceWarning
            Where the fit misses the run's thresholds. Every answer about it is then flagged.

        Examples
        --------
        >>> forecast.derive("participation.csv", "workers", "participation")  # doctest: +SKIP
        >>> forecast.query("population", ages="67+", per="workers")  # doctest: +SKIP
        """
        from bayespop.api.deriving import derive
        from bayespop.results.atomic import occupant, write_folder

        known = stored_derived(self._folder) if self._stored else self.derived
        name = checked_name(name, () if overwrite else known)
        found = occupant(self._folder() / FOLDER / name) if name in known and self._stored else None
        how: dict[str, Any] = {"kind": kind, "breaks": breaks, "inference": inference}
        made = derive(self, rates, name, model, title=title, progress=progress, **how)
        if self._stored:
            write_folder(self._folder() / FOLDER / name, made.writers(), replacing=found)
        self.derived = stored_derived(self._folder) if self._stored else known | {name: made}
        return self

    def diagnose_derived(self, name: str) -> "DerivedDiagnostics":
        """Judge the convergence of a derived indicator's rates, and their fit to the data.

        Parameters
        ----------
        name : str
            As it was given to `derive`.

        Returns
        -------
        DerivedDiagnostics
            Verdicts in words, a table, and plots.
        """
        from bayespop.api.derived_checking import DerivedDiagnostics

        return DerivedDiagnostics(self, named(self.derived, name))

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
        observed: bool = False,
        **people: Any,
    ) -> pd.DataFrame:
        """Summarise an indicator's draws by their median, mean and intervals.

        Parameters
        ----------
        indicator : str
            As in `Forecast.draws`.
        years : int, str or iterable of int, optional
            By default all, or those of a table in `between`.
        levels : float or iterable of float, default (67, 80, 95)
            The intervals' probabilities, in per cent.
        relative : bool, default False
            Add relative_width_80 and so on: the width over the median.
        simultaneous : bool, default False
            Add band_lower_80 and band_upper_80, which hold 80% of the paths in all the chosen years
            at once, and so on.
        above, below : float, optional
            Add p_above or p_below, the probability of a value above or below this one.
        between : (float, float), path or pandas.DataFrame, optional
            Two numbers, or a table of year, low and high. Add p_between for the row's year, and
            p_between_so_far for all the chosen years up to it.
        first_above, first_below : float, optional
            Add p_first_above that this value is first passed in the row's year, and
            p_first_above_by that it has been by then, or the same for below. All years of the
            forecast count.
        peak : bool, default False
            Add p_peak and p_peak_by, likewise, for a path's highest value.
        cost_too_few, cost_too_many : float, optional
            The costs of a plan that is one short or one over; the one left out is 1. Add plan, the
            number with the least expected cost.
        observed : bool, default False
            Put the observed years first, with their values in the column observed. `years` may
            then be past ones too.
        **people
            The arguments of `draws`, such as `ages`, `sex`, `cohorts` and `by`.

        Returns
        -------
        pandas.DataFrame
            The columns year or cohort, perhaps sex and age, median, mean, lower_80, upper_80 and so
            on, and those added. A life table has the medians mx, qx, lx, Lx and ex, and then
            qx_lower_80 and so on. Draws in which a ratio is undefined are left out of it, and the
            column undefined_draws then counts them. The column draws counts those that are `given`.

        Examples
        --------
        >>> forecast.query("population", ages="6-12", years=[2030, 2040])  # doctest: +SKIP
        >>> forecast.query("tfr", below=1.3)  # doctest: +SKIP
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
        past = None
        if observed:
            past, years = self._past_rows(indicator, years, people)
        shown, blocks, tables = None, [years], []
        if statistics.needs_all_years and years is not None:
            shown, blocks = select(years, self.dataset["year"].to_numpy(), "year"), [None]
        elif "table" in str(indicator) and people.get("cohorts") is None and statistics.is_yearly:
            # The life tables of all years at once would take gigabytes.
            blocks = list(select(years, self.dataset["year"].to_numpy(), "year"))
        for block in blocks:
            draws = self.draws(indicator, years=block, **people)
            if shown is not None and "year" not in draws.dims:
                raise InputError(f"'{indicator}' is of years or of cohorts. Choose one of the two.")
            tables.append(statistics.table(draws, shown))
        table = pd.concat(tables, ignore_index=True)
        if people.get("given"):
            table["draws"] = len(draws)
        if past is not None:
            table = pd.concat([past, table], ignore_index=True)
        table.attrs = dict(draws.attrs)
        return table

    def _past_rows(
        self, indicator: str, years: Selection, people: dict[str, Any]
    ) -> tuple[pd.DataFrame, Any]:
        """Those of the `years` before the forecast's, and the rest of the `years`."""
        if people.get("minus") is not None or "table" in str(indicator):
            raise InputError("Observed years go with neither a difference nor a life table.")
        chosen = {key: value for key, value in people.items() if key not in ("given", "minus")}
        past, ahead = self.observed(indicator, **chosen), self.dataset["year"].to_numpy()
        first = min([*past["year"].to_numpy(), ahead[0]])
        years = select(years, np.arange(first, ahead[-1] + 1), "year")
        if years[-1] < ahead[0]:
            raise InputError(f"Choose some year of the forecast too, from {ahead[0]}.")
        past = past.sel(year=np.intersect1d(past["year"], years[years < ahead[0]]))
        return past.to_series().rename("observed").reset_index(), years[years >= ahead[0]]

    def observed(self, indicator: str, **people: Any) -> xr.DataArray:
        """Work out an indicator in the data, for the years that have it.

        Parameters
        ----------
        indicator : str
            As in `draws`, but not those of cohorts, which already hold the observed past.
        **people
            The arguments of `Forecast.draws`, such as `ages`, `sex` and `years`.

        Returns
        -------
        xarray.DataArray
            By (year[, sex][, age]).
        """
        values = composed(self._observed, Question(indicator, **people))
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
        """Write the table of `query`, or all draws, to a file.

        Parameters
        ----------
        file : path
            It must end in .csv, .parquet or .xlsx.
        indicator : str
            As in `Forecast.draws`.
        all_draws : bool, default False
            Write a row for each draw and cell, in place of the summary.
        overwrite : bool, default False
            Replace a file that is there.
        **options
            The arguments of `query`, or with `all_draws` those of `draws`.

        Returns
        -------
        pathlib.Path
        """
        from bayespop.reporting.export import check_file, export_draws, export_table

        path = check_file(file, overwrite)
        if all_draws:
            export_draws(self.draws(indicator, **options), path, self.dataset)
        else:
            export_table(self.query(indicator, **options), path, self.dataset)
        return path

    def what_if(self, model: Any, *, progress: bool = True) -> "Forecast":
        """Forecast again under other judgement, with the same random numbers.

        Parameters
        ----------
        model : path or mapping
            As in `Fit.forecast`. Its `name` is that of the what-if.
        progress : bool, default True
            Show progress bars.

        Returns
        -------
        Forecast
            It has this forecast as its baseline.

        Examples
        --------
        >>> low = forecast.what_if({"fertility": {"paths": {"tfr": {2030: 1.2}}}})  # doctest: +SKIP
        >>> low.query("population", minus=forecast)  # doctest: +SKIP
        """
        made: Forecast = self.fit.forecast(model=model, progress=progress)
        made._continued(self)
        return made

    def compare(
        self, levels: Levels = (80, 95), draws: int | None = None, *, progress: bool = True
    ) -> "Comparison":
        """Compare widths under plug-in, each source of uncertainty, and the two-stage estimator.

        Each of these arms is forecast from the same fit, with the same random numbers. A
        derived indicator is split into the population's part and the rates', in the run's draws.

        Parameters
        ----------
        levels : float or iterable of float, default (80, 95)
            The intervals' probabilities, in per cent.
        draws : int, optional
            The number of paths in each arm, at least 100. By default the forecast's.
        progress : bool, default True
            Show progress bars.

        Returns
        -------
        Comparison

        Raises
        ------
        InputError
            Where the forecast uses the scaled model of error, which has no posterior.
        """
        from bayespop.api.checking import Comparison
        from bayespop.evaluation.compare import compare
        from bayespop.evaluation.regional import regional_widths
        from bayespop.progress import progress_bars

        with progress_bars(progress) as bars:
            fits, observations, settings = self.fit._with_draws(draws)
            result = compare(fits, observations, settings, percentages(levels), bars)
        if self.derived:
            from bayespop.api.deriving import compared

            rows = [result.table, *compared(self, percentages(levels))]
            result = replace(result, table=pd.concat(rows, ignore_index=True))
        if "regional_total" not in self.dataset:
            return Comparison(result, self.dataset.attrs)
        posterior, plug_in = (
            self.fit.forecast(draws=draws, uncertainty=arm, progress=progress).dataset[
                "regional_total"
            ]
            for arm in ("posterior", "plug-in")
        )
        regions = regional_widths(posterior, plug_in, percentages(levels))
        return Comparison(result, self.dataset.attrs, regions)

    def monitor(
        self,
        data: "Data | Forecast | str | os.PathLike[str]",
        *,
        year: int | None = None,
        alpha: float = 0.05,
        rates: Mapping[str, Table] | None = None,
    ) -> "Monitoring":
        """Say whether the forecast is on track, and why it missed or changed.

        Parameters
        ----------
        data : Data, Forecast or path
            Data with years after the jump-off, or a newer forecast, or the folder of either.
        year : int, optional
            The year whose population the verdict splits, by default the last. Tables have all.
        alpha : float, default 0.05
            The chance of a false alarm, over all indicators, years, ages and regions together.
        rates : mapping of paths or pandas.DataFrame, optional
            Newer rates of derived indicators, by name. A newer forecast brings its own.

        Returns
        -------
        Monitoring

        Raises
        ------
        InputError
            Where the data hold nothing new, or are of another day of the year.

        Examples
        --------
        >>> bp.open("norway-2005").monitor("norway/").on_track  # doctest: +SKIP
        False
        """
        from bayespop.api.monitoring import Monitoring

        if isinstance(data, str | os.PathLike):
            data = self._other(data) if is_run(Path(data)) else load(data)
        newer = data if isinstance(data, Forecast) else None
        if not isinstance(data := newer._data if newer else data, Data):
            raise InputError(f"Give data, a forecast or a folder, not {type(data).__name__}.")

        def derived() -> tuple[dict, list[str]]:
            from bayespop.api.deriving import newer_outcomes

            return newer_outcomes(self, data, newer.derived if newer else {}, rates or {})

        more = derived if self.derived or rates else None
        doubts = [flag for one in self.derived.values() for flag in one.flags]
        parts = self.dataset, self._data, data, newer.dataset if newer else None
        return Monitoring(*parts, year, alpha, more, doubts)

    def summary(self) -> pd.DataFrame:
        """The intervals of the headline indicators in every year, as in summary.csv.

        Returns
        -------
        pandas.DataFrame
            The columns indicator, year, median, mean, lower_80, upper_80 and so on. Its
            ``attrs["flags"]`` has `flags`, and tells of any draws that a ratio leaves out.
        """
        table = self._summary.copy()
        table.attrs = {"flags": self.flags + left_out(table)}
        return table

    def printout(self) -> list[str | pd.DataFrame]:
        """What ``bayespop forecast`` prints.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        headlines = headline_table(self._summary, self.dataset.attrs, narrow=True)
        diagnostics = self.fit.diagnostics()
        return [
            f"Forecast of {self.fit.data.label}\n{describe(self.dataset)}",
            headlines,
            *([convergence_table(diagnostics)] if len(diagnostics) else []),
            "\n".join(assumptions(self.dataset, self.fit.trees)),
        ]

    def report(
        self,
        file: str | os.PathLike[str],
        *,
        title: str | None = None,
        geojson: str | os.PathLike[str] | None = None,
        region: str | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the report as one HTML file, or as a workbook.

        Parameters
        ----------
        file : path
            It must end in .html, .htm or .xlsx.
        title : str, optional
            In place of the forecast's own.
        geojson : path, optional
            The regions' borders, for a map. Some property of each feature has its code or name.
        region : str, optional
            The region, parent, country or group that it is of. By default the whole.
        overwrite : bool, default False
            Replace a file that is there.

        Returns
        -------
        pathlib.Path
        """
        from bayespop.reporting.files import write_report

        return write_report(self, file, title, geojson, region, overwrite)

    def save(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, report: bool = True
    ) -> Path:
        """Write the run folder, whole or not at all.

        Parameters
        ----------
        folder : path
            `bayespop.open` reads it.
        overwrite : bool, default False
            Replace an earlier run. A folder that holds anything else is never replaced.
        report : bool, default True
            Include report.html, which takes most of the time.

        Returns
        -------
        pathlib.Path
        """
        from bayespop.results import atomic, store

        path = store.check_destination(folder, overwrite)
        return self._save(path, atomic.occupant(path), report)

    def _save(self, path: Path, found: int | None, report: bool, run: Path | None = None) -> Path:
        """The fits are copied from `run`, if they have just been read from there."""
        from bayespop.results import store

        fit = self.fit
        documents = {"summary.csv": lambda: self._summary.to_csv(index=False, lineterminator="\n")}
        if report:
            from bayespop.reporting.page import render_report

            documents["report.html"] = lambda: render_report(self)
        if not fit.converged:
            documents["NOT-CONVERGED.txt"] = lambda: "\n".join(flags(self.dataset.attrs)) + "\n"
        more = {
            f"{FOLDER}/{name}/{file}": write
            for name, one in self.derived.items()
            for file, write in one.writers().items()
        }
        parts = self.dataset, fit.trees, fit.data, fit.model
        store.write_run(path, *parts, documents, run, found, more)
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
        """The table of `compare` for the posterior and plug-in alone, from at most 1,000 paths."""
        from bayespop.evaluation.compare import FEWEST_DRAWS, against_plug_in

        draws = int(np.clip(self.dataset.sizes["draw"], FEWEST_DRAWS, _PLUG_IN_DRAWS))
        fits, observations, settings = self.fit._with_draws(draws)
        return against_plug_in(fits, observations, settings, LEVELS).assign(paths=draws)

    @cached_property
    def alternatives(self) -> "Scenarios | None":
        """The `Scenarios` of the forecast's own model, or None if no assumptions give a range."""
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
        from bayespop.results.history import history, with_regional_history

        fit = self.fit
        if fit.data.only:
            return history(fit.data.observations, fit.model.fertility.ages)
        migrants = fit.migration["observed_data"].to_dataset()["migrants"]
        past = history(fit.data.observations, fit.model.fertility.ages, migrants)
        if "region" not in self.dataset.dims:
            return past
        return with_regional_history(past, fit.data.regions, self.dataset)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summary_table(self.dataset)
