"""`Fit` and `Forecast`, and `open`."""

import os
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr

from bayespop.components import registry
from bayespop.errors import InputError, suggest
from bayespop.forecasting import store
from bayespop.forecasting.forecast import forecast_dataset
from bayespop.forecasting.query import (
    LEVELS,
    Levels,
    Selection,
    cohort_draws,
    indicator_draws,
    intervals,
    percentages,
)
from bayespop.inference.diagnostics import Diagnosis, diagnose
from bayespop.inputs.data import Data
from bayespop.inputs.model_file import override, with_judgement
from bayespop.inputs.settings import LONGEST_HORIZON, Settings, Uncertainty
from bayespop.progress import progress_bars
from bayespop.reporting.assumptions import describe, fitted_span
from bayespop.reporting.summary import convergence_table, flags, note, summary_table

if TYPE_CHECKING:
    from bayespop.api.checking import Comparison, Diagnostics


class Fit:
    """The three fitted components. Made by `bayespop.fit`, or read as `bayespop.open(run).fit`."""

    def __init__(
        self,
        trees: Mapping[str, xr.DataTree],
        data: Data,
        settings: Settings,
        diagnoses: Mapping[str, Diagnosis] | None = None,
    ) -> None:
        self._trees, self._settings, self._known_diagnoses = dict(trees), settings, diagnoses
        self.data = data
        self.fertility, self.mortality = trees["fertility"], trees["mortality"]
        self.migration = trees["migration"]

    @property
    def converged(self) -> bool:
        return all(diagnosis.converged for diagnosis in self._diagnoses.values())

    def diagnostics(self, by: Literal["component", "parameter"] = "component") -> pd.DataFrame:
        """Each component's worst R-hat, ESS and BFMI and its divergences, or each number's."""
        if by == "parameter":
            tables = {name: diagnosis.parameters for name, diagnosis in self._diagnoses.items()}
            return pd.concat(tables, names=["component"])
        if by != "component":
            raise InputError(f"by='{by}' is unknown. {suggest(by, ['component', 'parameter'])}")
        rows = {name: diagnosis.summary() for name, diagnosis in self._diagnoses.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")

    def diagnose(self) -> "Diagnostics":
        """Verdicts in words, posterior predictive checks, and plots."""
        from bayespop.api.checking import Diagnostics

        components = {n: registry.component(n, self.data, self._settings) for n in self._trees}
        return Diagnostics(components, self._trees, self._diagnoses, self._attrs())

    def forecast(
        self,
        to: int | None = None,
        draws: int | None = None,
        *,
        seed: int | None = None,
        uncertainty: Uncertainty | None = None,
        model: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> "Forecast":
        """Simulate and project through the year `to`. Arguments left out are the model's.

        With `uncertainty="plug-in"` the time-series parameters stay at their posterior means.
        `model` changes targets, bounds or held widths, with a model file's keys.
        """
        settings = forecast_settings(
            self.data,
            with_judgement(self._settings, model or {}),
            to,
            draws=draws,
            seed=seed,
            uncertainty=uncertainty,
        )
        with progress_bars(progress) as bars:
            dataset = forecast_dataset(self._trees, self.data, settings, bars)
        dataset.attrs |= self._attrs() | {
            "forecast_seed": settings.forecast_seed,
            "uncertainty": settings.forecast.uncertainty,
            "jump_off": self.data.jump_off,
        }
        fitted = Fit(self._trees, self.data, settings, self._diagnoses)
        return Forecast(dataset, lambda: fitted)

    def __repr__(self) -> str:
        return "\n".join(
            [
                f"Fit of the model '{self._settings.name}' to {self.data.label}",
                *(f"{fitted_span(name, tree)}." for name, tree in self._trees.items()),
                convergence_table(self.diagnostics()).to_string(index_names=False),
            ]
        )

    @cached_property
    def _diagnoses(self) -> Mapping[str, Diagnosis]:
        return self._known_diagnoses or {
            name: diagnose(tree, self._settings.convergence) for name, tree in self._trees.items()
        }

    def _attrs(self) -> dict[str, Any]:
        verdict = {"converged": int(self.converged), "convergence_problems": self._problems()}
        return store.provenance(self.data, self._settings) | verdict

    def _problems(self) -> str:
        return ". ".join(
            f"{name.capitalize()}: {'; '.join(diagnosis.misses.values())}"
            for name, diagnosis in self._diagnoses.items()
            if diagnosis.misses
        )


class Forecast:
    """All draws of a forecast, in `dataset`. Made by `Fit.forecast` or `bayespop.open`."""

    def __init__(self, dataset: xr.Dataset, fit: Callable[[], Fit]) -> None:
        self.dataset, self._read_fit = dataset, fit

    @cached_property
    def fit(self) -> Fit:
        """The fit behind the forecast, from which others can be made without sampling."""
        return self._read_fit()

    def query(
        self,
        indicator: str,
        *,
        ages: Selection = None,
        sex: str | None = None,
        years: Selection = None,
        cohorts: Selection = None,
        levels: Levels = LEVELS,
    ) -> pd.DataFrame:
        """The columns year, median, mean, lower_80, upper_80, ... of an indicator.

        `ages` and `years` are numbers, lists, or text such as "6-12", "67+" or "2030,2050".
        Rates have a row for each age too. Cohort indicators have one for each of `cohorts`, the
        years of birth.
        """
        if str(indicator).startswith("cohort_"):
            if years is not None:
                raise InputError(
                    f"'{indicator}' is given by year of birth. Choose cohorts, not years."
                )
            draws = cohort_draws(self.dataset, self.fit.data, indicator, ages, sex, cohorts)
        elif cohorts is not None:
            raise InputError(f"'{indicator}' is not given by cohort. Leave the cohorts out.")
        else:
            draws = indicator_draws(self.dataset, indicator, ages, sex, years)
        table = intervals(draws, levels)
        table.attrs["note"] = note(self.dataset.attrs)
        return table

    def compare(
        self, levels: Levels = (80, 95), draws: int | None = None, *, progress: bool = True
    ) -> "Comparison":
        """Widths under plug-in, each source of uncertainty, and the two-stage estimator."""
        from bayespop.api.checking import Comparison
        from bayespop.evaluation.compare import compare

        fit = self.fit
        settings = forecast_settings(fit.data, fit._settings, None, draws=draws)
        with progress_bars(progress) as bars:
            result = compare(fit._trees, fit.data, settings, percentages(levels), bars)
        return Comparison(result, self.dataset.attrs)

    def summary(self) -> pd.DataFrame:
        """The intervals of the headline indicators in every year, as in summary.csv."""
        return self._summary.copy()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the run folder, whole or not at all. Only `overwrite` replaces an earlier run."""
        from bayespop.reporting.page import render_report

        path, fit = store.check_destination(folder, overwrite), self.fit
        documents = {
            "summary.csv": self._summary.to_csv(index=False, lineterminator="\n"),
            "report.html": render_report(
                self.dataset, fit._trees, fit.data.label, self._summary, fit.diagnostics()
            ),
        }
        if not fit.converged:
            documents["NOT-CONVERGED.txt"] = "\n".join(flags(self.dataset.attrs)) + "\n"
        store.write_run(path, self.dataset, fit._trees, fit.data, fit._settings, documents)
        return path

    def __repr__(self) -> str:
        attrs = self.dataset.attrs
        return "\n".join([attrs["title"], *flags(attrs), describe(self.dataset)])

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summary_table(self.dataset)


def open(folder: str | os.PathLike[str]) -> Forecast:
    """A stored run. Its arrays are read as they are used."""
    path = Path(folder)
    dataset, place = store.open_forecast(path), path.resolve()
    return Forecast(dataset, lambda: Fit(*store.read_fits(place)))


def forecast_settings(data: Data, settings: Settings, to: int | None, **changes: Any) -> Settings:
    """`settings` with the last year `to`, and other changes to the [forecast] section."""
    if to is not None:
        first, last = data.jump_off + 1, data.jump_off + LONGEST_HORIZON
        if not (isinstance(to, Integral) and first <= to <= last):
            raise InputError(
                f"The forecast cannot run to {to!r}: it starts from the population of "
                f"{data.jump_off}, so its last year must be a whole number from {first} to {last}."
            )
        changes["horizon"] = to - data.jump_off
    return override(settings, {"forecast": changes})
