"""`Fit`."""

import os
from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr

from bayespop.api.forecast import Forecast
from bayespop.components import registry
from bayespop.components.base import was_sampled
from bayespop.errors import InputError, suggest
from bayespop.forecasting import store
from bayespop.forecasting.forecast import forecast_dataset, start_of
from bayespop.forecasting.statistics import LEVELS, Levels, log_normal_table
from bayespop.inference.diagnostics import SUMMARY, Diagnosis, diagnose, parameter_table
from bayespop.inputs.data import Data
from bayespop.inputs.model_file import Changes, override, with_judgement
from bayespop.inputs.settings import LONGEST_HORIZON, Settings, Uncertainty
from bayespop.progress import progress_bars
from bayespop.reporting.assumptions import fitted_spans
from bayespop.reporting.html import notebook_summary
from bayespop.reporting.summary import convergence_table, flags

if TYPE_CHECKING:
    from bayespop.api.checking import Diagnostics
    from bayespop.api.scenarios import Scenarios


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
        """Each sampled component's worst R-hat, ESS and BFMI and divergences, or each number's."""
        if by == "parameter":
            return parameter_table(self._diagnoses)
        if by != "component":
            raise InputError(f"by='{by}' is unknown. {suggest(by, ['component', 'parameter'])}")
        rows = {name: diagnosis.summary() for name, diagnosis in self._diagnoses.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=SUMMARY).rename_axis("component")

    def diagnose(self) -> "Diagnostics":
        """Verdicts in words, posterior predictive checks, and plots."""
        from bayespop.api.checking import Diagnostics

        if not self._diagnoses:
            raise InputError(
                f"The model '{self._settings.name}' samples nothing, so it has no diagnosis."
            )
        components = {n: registry.component(n, self.data, self._settings) for n in self._diagnoses}
        trees = {name: self._trees[name] for name in components}
        return Diagnostics(components, trees, self._diagnoses, self._attrs())

    def forecast(
        self,
        to: int | None = None,
        draws: int | None = None,
        *,
        seed: int | None = None,
        uncertainty: Uncertainty | None = None,
        model: Changes | None = None,
        progress: bool = True,
    ) -> "Forecast":
        """Simulate and project through the year `to`. Arguments left out are the model's.

        With `uncertainty="plug-in"` the time-series parameters stay at their posterior means.
        `model` changes targets, bounds or held widths: a model file, or a mapping with its keys.
        """
        settings = forecast_settings(
            self.data,
            with_judgement(self._settings, model or {}),
            to,
            draws=draws,
            seed=seed,
            uncertainty=uncertainty,
        )
        return self._forecast(settings, progress)

    def scenarios(
        self, to: int | None = None, *, groups: str | os.PathLike[str] | None = None
    ) -> "Scenarios":
        """The alternatives of the model's assumptions, as `bayespop.scenarios` gives them."""
        from bayespop.api.scenarios import Scenarios

        return Scenarios(self, forecast_settings(self.data, self._settings, to), groups)

    def renewal(self, to: int | None = None, levels: Levels = LEVELS) -> pd.DataFrame:
        """Births under the scaled errors of fertility alone, by the linear renewal approximation.

        Gives year, median, log_sd, lower_80, upper_80, ..., without simulating.
        """
        from bayespop.forecasting.official.central import Central
        from bayespop.forecasting.official.renewal import renewal
        from bayespop.forecasting.official.scales import Scales

        settings = forecast_settings(self.data, self._settings, to)
        if not settings.scaled_error:
            raise InputError(f"The model '{settings.name}' has no [scaled_error].")
        central = Central(self._trees, self.data, settings, start_of(self.data, settings))
        births, sd = renewal(Scales(central, self.data, settings))
        return log_normal_table(central.start.years, births, sd, levels)

    def _forecast(
        self, settings: Settings, progress: bool, scratch: Path | None = None
    ) -> Forecast:
        with progress_bars(progress) as bars:
            dataset = forecast_dataset(self._trees, self.data, settings, bars, scratch)
        dataset.attrs |= self._attrs() | {
            "forecast_seed": settings.forecast_seed,
            "uncertainty": "scaled-error"
            if settings.scaled_error
            else settings.forecast.uncertainty,
            "jump_off": self.data.jump_off,
        }
        fitted = Fit(self._trees, self.data, settings, self._diagnoses)
        return Forecast(dataset, lambda: fitted, lambda: self.data)

    def _with_draws(self, draws: int | None) -> tuple[dict[str, xr.DataTree], Data, Settings]:
        settings = forecast_settings(self.data, self._settings, None, draws=draws)
        return self._trees, self.data, settings

    def __repr__(self) -> str:
        title, warnings, spans, table = self._described()
        text = table.rename_axis(index=None, columns=table.index.name).to_string()
        return "\n".join([title, *warnings, *spans, *[text] * (not table.empty)])

    def _repr_html_(self) -> str:
        return notebook_summary(*self._described())

    def _described(self) -> tuple[str, list[str], list[str], pd.DataFrame]:
        return (
            f"Fit of the model '{self._settings.name}' to {self.data.label}",
            flags(self._attrs()),
            fitted_spans(self._trees),
            convergence_table(self.diagnostics()),
        )

    @cached_property
    def _diagnoses(self) -> Mapping[str, Diagnosis]:
        return self._known_diagnoses or {
            name: diagnose(tree, self._settings.convergence)
            for name, tree in self._trees.items()
            if was_sampled(tree)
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
