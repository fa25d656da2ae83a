"""The results of `Fit.diagnose` and `Forecast.compare`."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from bayespop.data.selection import Selection, select
from bayespop.evaluation import compare
from bayespop.evaluation.checks import check, prior_scale_draws
from bayespop.inference.diagnostics import Diagnosis, diagnostics_table
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.regions.hierarchy import NAME
from bayespop.reporting.comparison import comparison_figure, text_tables
from bayespop.reporting.diagnostic_plots import diagnostic_plots
from bayespop.reporting.figures import png
from bayespop.reporting.html import render
from bayespop.reporting.summary import as_plain_text, convergence_table, flags, note, usual_years
from bayespop.reporting.verdict import advice, misfits, regional_fit, sensitive, verdict
from bayespop.results.atomic import write_results


class Diagnostics:
    """Convergence and posterior predictive checks. Made by `Fit.diagnose`.

    Printing it gives the verdicts in words, and `save` writes the plots.

    Attributes
    ----------
    converged : bool
        Whether every sampled component meets the model's convergence thresholds.
    table : pandas.DataFrame
        A row for each sampled component, with its figures, worst parameters and advice.
    sensitivity : pandas.DataFrame
        For each prior of the time series, what raising its mean by one prior sd would do to the
        component's forecast 25 years ahead: its `shift` in sds, and the change of its `width`.
    """

    def __init__(
        self,
        components: Mapping[str, BayesianComponent],
        trees: Mapping[str, xr.DataTree],
        diagnoses: Mapping[str, Diagnosis],
        attrs: Mapping,
        regional: pd.DataFrame | None = None,
    ) -> None:
        self._components, self._trees, self._diagnoses = components, trees, diagnoses
        self._attrs = attrs
        self._checks = {n: check(components[n], trees[n], int(attrs["seed"])) for n in trees}
        self._verdicts = {n: verdict(n, one, self._checks.get(n)) for n, one in diagnoses.items()}
        for name, tree in trees.items():
            if added := tree.attrs.get("extended"):
                self._verdicts[name].insert(1, f"This is your extended model, with {added}.")
        self.converged = all(diagnosis.converged for diagnosis in diagnoses.values())
        each = {name: checks.sensitivity for name, checks in self._checks.items()}
        self.sensitivity = pd.concat(each, names=["component", "prior"]) if each else pd.DataFrame()
        self.table = pd.DataFrame(
            {
                "component": name,
                **diagnoses[name].summary(),
                "worst_r_hat": _worst(diagnoses[name], "r_hat"),
                "worst_ess_bulk": _worst(diagnoses[name], "ess_bulk"),
                "not_stationary": checks.not_stationary,
                "coverage_95": checks.coverage,
                "dispersion": checks.dispersion,
                "dispersion_p": checks.dispersion_p,
                "fits_data": not misfits(checks),
                "misfit": checks.misfit,
                "at_a_limit": "; ".join(checks.at_a_limit),
                "sensitive_to": "; ".join(sensitive(checks.sensitivity).index),
                "extended": trees[name].attrs.get("extended", ""),
                "advice": " ".join(advice(name, diagnoses[name], checks)),
                "note": note(attrs),
            }
            for name, checks in self._checks.items()
        )
        if regional is not None:
            self._verdicts[NAME] += regional_fit(regional)
            row = {"component": NAME, **diagnoses[NAME].summary(), "note": note(attrs)}
            row |= regional.filter(["coverage_95", "dispersion"]).mean().to_dict()
            self.table = pd.concat([self.table, pd.DataFrame([row])], ignore_index=True)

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
        files: dict[str, bytes | str] = {}
        plots: dict[str, bytes] = {}
        for name, tree in self._trees.items():
            draws = prior_scale_draws(self._components[name], tree)
            parts = (tree, self._diagnoses[name], self._checks[name], draws, note(self._attrs))
            plots = dict(diagnostic_plots(name, *parts))
            files |= {f"{name}-{kind}.png": image for kind, image in plots.items()}
        table = diagnostics_table(self._diagnoses, "parameter").assign(note=note(self._attrs))
        files["parameters.csv"] = table.to_csv()
        files["index.html"] = render(
            "diagnosis.html",
            title=f"Diagnosis of {self._attrs['title']}",
            flags=flags(self._attrs),
            verdicts=self._verdicts,
            kinds=list(plots),
            plotted=list(self._trees),
        )
        return write_results(folder, files, "parameters.csv")

    def printout(self) -> list[str | pd.DataFrame]:
        """What ``bayespop diagnose`` prints.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        return [convergence_table(diagnostics_table(self._diagnoses, "component")), repr(self)]

    def __repr__(self) -> str:
        return "\n\n".join("\n  ".join(lines) for lines in self._verdicts.values())


class Comparison:
    """Interval widths under several treatments of uncertainty. Made by `Forecast.compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each indicator, arm, year and level, with the interval, its width, the ratio of
        that to the full posterior's, and Monte Carlo errors. A derived indicator has the arms
        "population alone", "rates alone" and "rates plug-in".
    coefficients : pandas.DataFrame
        The two-stage estimates.
    narrowing : pandas.DataFrame
        The posterior sd of each time-series parameter over its prior sd.
    regions : pandas.DataFrame
        A row for each level, arm, year and region's total. Empty without regions.
    left_out : list of str
        Why any arms could not be made.
    """

    def __init__(
        self, result: compare.Comparison, attrs: Mapping, regions: pd.DataFrame | None = None
    ) -> None:
        self._note = note(attrs)
        self.regions = (pd.DataFrame() if regions is None else regions).assign(note=self._note)
        self.table = result.table.assign(note=self._note)
        self.coefficients = result.coefficients.assign(note=self._note)
        self.narrowing = result.narrowing.assign(note=self._note)
        self.left_out = result.left_out

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write compare.csv, compare.png, narrowing.csv, two_stage.csv and any regions.csv.

        Parameters
        ----------
        folder : path
            New, empty, or from an earlier call, in which case it is replaced.

        Returns
        -------
        pathlib.Path
        """
        files: dict[str, bytes | str] = {
            "compare.csv": self.table.to_csv(index=False),
            "compare.png": png(comparison_figure(self.table, self._note)),
            "narrowing.csv": self.narrowing.to_csv(index=False),
            "two_stage.csv": self.coefficients.to_csv(index=False),
        }
        if len(self.regions):
            files["regions.csv"] = self.regions.to_csv(index=False)
        return write_results(folder, files, "compare.csv")

    def printout(self, years: Selection = None) -> list[str | pd.DataFrame]:
        """What ``bayespop compare`` prints.

        Parameters
        ----------
        years : int, str or iterable of int, optional
            By default 5, 10 and 25 years ahead, and the last.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        known = self.table["year"].unique()
        shown = self.table["year"].isin(select(years or usual_years(known), known, "year"))
        return [
            "Each cell: the interval's width, its ratio to the posterior's, ± Monte Carlo error.",
            *text_tables(self.table[shown], self.narrowing, self.regions),
        ]

    def __repr__(self) -> str:
        return as_plain_text([*self.printout(), *self.left_out, self._note])


def _worst(diagnosis: Diagnosis, measure: str) -> str:
    return diagnosis.worst(measure).index[0] if measure in diagnosis.parameters else ""
