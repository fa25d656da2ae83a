"""The result of `Forecast.diagnose_derived`."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from bayespop.api.deriving import hierarchy_of
from bayespop.evaluation.checks import learning, prior_scale_draws
from bayespop.evaluation.derived import fit_of_layers
from bayespop.inference.diagnostics import diagnose
from bayespop.reporting.derived_checks import fit_lines, rates_figure
from bayespop.reporting.diagnostic_plots import chain_plots, prior_and_posterior
from bayespop.reporting.figures import png
from bayespop.reporting.html import render
from bayespop.reporting.summary import note
from bayespop.reporting.verdict import verdict
from bayespop.results.atomic import write_results
from bayespop.results.derived import RATE, Derived


class DerivedDiagnostics:
    """Convergence and fit of a derived indicator's rates. Made by `Forecast.diagnose_derived`.

    Attributes
    ----------
    converged : bool
        Whether the fit meets the run's convergence thresholds.
    table : pandas.DataFrame
        One row, as those of `Fit.diagnose`.
    """

    def __init__(self, forecast: Any, derived: Derived) -> None:
        self._forecast, self._derived, self._name = forecast, derived, derived.name + RATE
        self._model, self._note = hierarchy_of(derived), note(forecast.dataset.attrs)
        self._diagnosis = diagnose(derived.fit, forecast.fit.model)
        self.converged = self._diagnosis.converged
        layers = fit_of_layers(self._model, derived.fit)
        self._lines = verdict(self._name, self._diagnosis, None) + fit_lines(layers)
        row = {"component": self._name, **self._diagnosis.summary(), **layers.mean()}
        self.table = pd.DataFrame([row | {"note": self._note}])

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write index.html with its plots, and every parameter's diagnostics as parameters.csv.

        Parameters
        ----------
        folder : path
            New, empty, or from an earlier call, in which case it is replaced.

        Returns
        -------
        pathlib.Path
        """
        name, fit, title = self._name, self._derived.fit, f"{self._derived.title}, the rates"
        plots = dict(chain_plots(title, fit, self._diagnosis, self._note))
        priors = learning(self._model, fit), prior_scale_draws(self._model, fit)
        plots["prior-posterior"] = png(prior_and_posterior(title, *priors, self._note))
        plots["paths"] = png(rates_figure(self._forecast, self._derived, self._note))
        files: dict[str, bytes | str] = {f"{name}-{kind}.png": one for kind, one in plots.items()}
        files["parameters.csv"] = self._diagnosis.parameters.assign(note=self._note).to_csv()
        files["index.html"] = render(
            "diagnosis.html",
            title=f"Diagnosis of {title}",
            flags=self._derived.flags,
            verdicts={name: [*self._lines, *self._derived.sentences]},
            kinds=list(plots),
            plotted=[name],
        )
        return write_results(folder, files, "parameters.csv")

    def printout(self) -> list[str | pd.DataFrame]:
        """What ``bayespop diagnose`` prints of it.

        Returns
        -------
        list of str
        """
        return [repr(self)]

    def __repr__(self) -> str:
        return "\n  ".join(self._lines)
