"""`Fit`."""

import os
from collections.abc import Mapping
from copy import copy
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr

from bayespop.api.forecast import Forecast
from bayespop.api.forecasting import (
    forecast_settings,
    nation_dataset,
    require_raised_size,
    require_size,
)
from bayespop.data.check import require_sound
from bayespop.data.dataset import Data, load, tied
from bayespop.data.observations import Observations
from bayespop.errors import InputError, suggest
from bayespop.inference.diagnostics import Diagnosis, diagnose, diagnostics_table, problems_of
from bayespop.model import registry
from bayespop.model.alone import caveats
from bayespop.model.component import was_sampled
from bayespop.model.model_file import Changes, load_settings, override, with_judgement
from bayespop.model.pooling.doubts import doubts_of_priors
from bayespop.model.regions.hierarchy import NAME, RegionalHierarchy
from bayespop.model.settings import COMPONENTS, Settings, Uncertainty
from bayespop.progress import progress_bars
from bayespop.projection.forecast import innovations_of
from bayespop.projection.regional_judgement import with_movers_ages
from bayespop.projection.regions import with_regions
from bayespop.reporting.assumptions import fitted_spans
from bayespop.reporting.html import notebook_summary
from bayespop.reporting.summary import convergence_table, flags
from bayespop.results import store
from bayespop.results.atomic import occupant
from bayespop.results.statistics import LEVELS, Levels, log_normal_table
from bayespop.results.stored import manifest_of

if TYPE_CHECKING:
    from bayespop.api.checking import Diagnostics
    from bayespop.official.scenarios import Scenarios


class Fit:
    """The fitted components. Made by `bayespop.fit`, or read as `bayespop.open(run).fit`.

    Attributes
    ----------
    trees : dict of xarray.DataTree
        The fits of the components, by name, and the hierarchy of any regions as "regions".
    data : Data
        The data, through the last year that was allowed.
    model : Settings
        The model file's settings, with any arguments laid over them.
    """

    def __init__(
        self,
        trees: Mapping[str, xr.DataTree],
        data: Data,
        settings: Settings,
        diagnoses: Mapping[str, Diagnosis] | None = None,
    ) -> None:
        self.trees, self.model, self._known_diagnoses = dict(trees), settings, diagnoses
        self.data = data

    @property
    def fertility(self) -> xr.DataTree:
        """The fit of fertility, for ArviZ."""
        return self._tree("fertility")

    @property
    def mortality(self) -> xr.DataTree:
        """The fit of mortality, for ArviZ."""
        return self._tree("mortality")

    @property
    def migration(self) -> xr.DataTree:
        """The fit of migration, for ArviZ."""
        return self._tree("migration")

    def _tree(self, name: str) -> xr.DataTree:
        if name not in self.trees:
            raise InputError(f"This fit is of {self.data.only} alone, so it has no {name}.")
        return self.trees[name]

    @property
    def converged(self) -> bool:
        """Whether every sampled component meets the model's convergence thresholds."""
        return all(diagnosis.converged for diagnosis in self._diagnoses.values())

    @property
    def flags(self) -> list[str]:
        """The warnings that nobody should read the results without."""
        return flags(self.attrs)

    def diagnostics(self, by: Literal["component", "parameter"] = "component") -> pd.DataFrame:
        """Tabulate the convergence diagnostics of the sampled components.

        Parameters
        ----------
        by : {"component", "parameter"}, default "component"
            Each component's worst R-hat, ESS and BFMI and its divergences, or the R-hat and ESS of
            every number in the posterior.

        Returns
        -------
        pandas.DataFrame
        """
        return diagnostics_table(self._diagnoses, by)

    def to_arviz(self, component: str, *, draws: int = 500) -> xr.DataTree:
        """Give a component's fit with every group that ArviZ's checks need.

        Parameters
        ----------
        component : {"fertility", "mortality", "migration"}
        draws : int, default 500
            From the prior.

        Returns
        -------
        xarray.DataTree
            A copy of the fit, with `prior`, `prior_predictive`, `posterior_predictive`,
            `log_likelihood` and `log_prior`. `observed_data` has the main observations as the
            likelihood weighs them. Where some cells have none, the others lie along `cell`.

        Raises
        ------
        InputError
            Where the component was not sampled, or was sampled in an extended PyMC model.

        Examples
        --------
        >>> az.loo(fit.to_arviz("fertility"))  # doctest: +SKIP
        """
        from bayespop.evaluation.arviz_groups import for_arviz

        if component not in COMPONENTS:
            raise InputError(f"'{component}' is no component. {suggest(component, COMPONENTS)}")
        tree = self._tree(component)
        made = registry.component(component, self.data.observations, self.model)
        if added := tree.attrs.get("extended"):
            raise InputError(
                f"The PyMC model of {component} was extended with {added}, and a fit does not keep "
                f"it. Give that model and fit.{component} to PyMC's own functions."
            )
        draws = override(self.model, {"forecast": {"draws": draws}}).forecast.draws
        return for_arviz(made, tree, draws, self.model.seed)

    def diagnose(self) -> "Diagnostics":
        """Judge convergence, and run posterior predictive checks.

        Returns
        -------
        Diagnostics
            Verdicts in words, a table, and plots.

        Raises
        ------
        InputError
            Where the model samples nothing.
        """
        from bayespop.api.checking import Diagnostics
        from bayespop.evaluation.regional import check_regions

        if not self._diagnoses:
            raise InputError(
                f"The model '{self.model.name}' samples nothing, so it has no diagnosis."
            )
        components = {
            name: registry.component(name, self.data.observations, self.model)
            for name in self._diagnoses
            if name in COMPONENTS
        }
        trees = {name: self.trees[name] for name in components}
        regional = None
        if self.data.regions and NAME in self._diagnoses:
            hierarchy = RegionalHierarchy(self.data.regions, self.model.regions)
            regional = check_regions(hierarchy, self.trees[NAME])
        return Diagnostics(components, trees, self._diagnoses, self.attrs, regional)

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
        """Simulate future rates and project the population, without fitting again.

        Parameters
        ----------
        to : int, optional
            The last year to project, by default at the model's horizon.
        draws : int, optional
            The number of simulated paths, by default the model's.
        seed : int, optional
            Of the paths alone, by default the model's.
        uncertainty : str, optional
            "posterior", or another arm of `Forecast.compare`. With "plug-in" the time-series
            parameters stay at their posterior means, and with "phi known" phi alone. By default the
            model's.
        model : path or mapping, optional
            A model file, or a mapping with its keys, that changes targets, paths, bounds, held
            widths, developments, [align], [assumptions], [scaled_error] or [forecast].
        progress : bool, default True
            Show progress bars.

        Returns
        -------
        Forecast

        Raises
        ------
        InputError
            Where `model` changes something that needs a new fit.

        Examples
        --------
        >>> fit.forecast(to=2060, draws=1000).query("tfr")  # doctest: +SKIP
        """
        settings = forecast_settings(
            self.data,
            with_judgement(self.model, model or {}),
            to,
            draws=draws,
            seed=seed,
            uncertainty=uncertainty,
        )
        return self._forecast(settings, progress)

    def with_regions(
        self, data: Data, *, model: Changes | None = None, progress: bool = True
    ) -> "Fit":
        """Fit regions to this nation, whose own fits and draws stay as they are.

        Parameters
        ----------
        data : Data
            With a population by region in the nation's jump-off year. Later years are not used.
        model : path or mapping, optional
            What `forecast` takes, and the section [regions].
        progress : bool, default True
            Show progress bars.

        Returns
        -------
        Fit

        Raises
        ------
        InputError
            Where the regions are of another date, or miss the nation's population by over 5%,
            or `check` finds an error in them, or `model` asks for more than this machine can hold.

        Examples
        --------
        >>> bp.open_fit("sweden").with_regions(bp.load("counties/")).forecast()  # doctest: +SKIP
        """
        settings = with_judgement(self.model, model or {}, ["regions"])
        require_raised_size(data, settings, self.model)
        return self._with_regions(data, settings, progress)

    def _with_regions(self, data: Data, settings: Settings, progress: bool) -> "Fit":
        from bayespop.inference.fitting import fit_regions

        if self.data.only:
            raise InputError(f"This fit is of {self.data.only} alone: it has no people to divide.")
        doubts = require_sound(both := tied(data, self.data))
        trees = {name: self.trees[name] for name in COMPONENTS}
        diagnoses = {name: one for name, one in self._diagnoses.items() if name in trees}
        if both.regions and settings.regions.method == "bayesian":
            seed = settings.keyed(settings.seed, both.observations)
            with progress_bars(progress) as bars:
                trees["regions"], diagnoses["regions"] = fit_regions(
                    both.regions, settings, seed, bars
                )
            trees["regions"].attrs.update(store.provenance(both, settings))
        return Fit(store.with_doubts(trees, doubts), both, settings, diagnoses)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the fits with their data and model, without a forecast.

        Parameters
        ----------
        folder : path
            `bayespop.open_fit` reads it, and ``bayespop forecast FOLDER`` goes on from it.
        overwrite : bool
            Whether to replace a run or fits that are there.

        Returns
        -------
        pathlib.Path
        """
        path = store.check_destination(folder, overwrite)
        store.write_run(path, None, self.trees, self.data, self.model, {}, None, occupant(path))
        return path

    def scenarios(
        self, to: int | None = None, *, groups: str | os.PathLike[str] | None = None
    ) -> "Scenarios":
        """Project the alternatives of the model's [assumptions], as `bayespop.scenarios` does.

        Parameters
        ----------
        to : int, optional
            The last year to project, by default at the model's horizon.
        groups : path, optional
            A folder that divides the population by immigrant background.

        Returns
        -------
        Scenarios

        Raises
        ------
        InputError
            Where the model has no [assumptions].
        """
        from bayespop.official.scenarios import Scenarios

        settings = forecast_settings(self.data, self.model, to)
        return Scenarios(self.trees, self.data.observations, settings, self.attrs, groups)

    def renewal(self, to: int | None = None, levels: Levels = LEVELS) -> pd.DataFrame:
        """Births under the scaled errors of fertility alone, by the linear renewal approximation.

        Nothing is simulated.

        Parameters
        ----------
        to : int, optional
            The last year to project, by default at the model's horizon.
        levels : float or iterable of float, default (67, 80, 95)
            The intervals' probabilities, in per cent.

        Returns
        -------
        pandas.DataFrame
            The columns year, median, log_sd, lower_80, upper_80 and so on.

        Raises
        ------
        InputError
            Where the model has no [scaled_error].
        """
        from bayespop.official.renewal import renewal
        from bayespop.official.scales import Scales

        settings = forecast_settings(self.data, self.model, to)
        if not settings.scaled_error:
            raise InputError(f"The model '{settings.name}' has no [scaled_error].")
        scales = Scales(self.trees, self.data.observations, settings)
        return log_normal_table(scales.central.start.years, *renewal(scales), levels)

    def _forecast(
        self, settings: Settings, progress: bool, scratch: Path | None = None
    ) -> Forecast:
        require_size(self.data, settings, scratch)
        worked = with_movers_ages(settings, self.data.regions)
        with progress_bars(progress) as bars:
            dataset = nation_dataset(self.trees, self.data.observations, worked, bars, scratch)
            innovations = innovations_of(self.data.observations, settings)
            dataset = with_regions(
                dataset, self.trees, self.data.regions, worked, innovations, bars, scratch
            )
        dataset.attrs |= self.attrs | {
            "forecast_seed": settings.forecast_seed,
            "innovations_seed": str(innovations.seed),
            "uncertainty": "scaled-error"
            if settings.scaled_error
            else settings.forecast.uncertainty,
            "jump_off": self.data.jump_off,
        }
        if settings.forecast.what_if:
            dataset.attrs["what_if"] = settings.forecast.what_if
        fitted = Fit(self.trees, self.data, settings, self._diagnoses)
        return Forecast(dataset, partial(copy, fitted), partial(copy, self.data))

    def _with_draws(
        self, draws: int | None
    ) -> tuple[dict[str, xr.DataTree], Observations, Settings]:
        if self.model.scaled_error:
            raise InputError(
                "This forecast uses the scaled model of error, which has no posterior to compare "
                "with."
            )
        settings = forecast_settings(self.data, self.model, None, draws=draws)
        return self.trees, self.data.observations, settings

    def __repr__(self) -> str:
        title, warnings, spans, table = self._described()
        text = table.rename_axis(index=None, columns=table.index.name).to_string()
        return "\n".join([title, *warnings, *spans, *[text] * (not table.empty)])

    def _repr_html_(self) -> str:
        return notebook_summary(*self._described())

    def _described(self) -> tuple[str, list[str], list[str], pd.DataFrame]:
        return (
            f"Fit of the model '{self.model.name}' to {self.data.label}",
            flags(self.attrs),
            fitted_spans(self.trees),
            convergence_table(self.diagnostics()),
        )

    @cached_property
    def _diagnoses(self) -> Mapping[str, Diagnosis]:
        return self._known_diagnoses or {
            name: diagnose(tree, self.model)
            for name, tree in self.trees.items()
            if was_sampled(tree)
        }

    @property
    def attrs(self) -> dict[str, Any]:
        """What every result carries: its source, model, seed, versions and convergence."""
        verdict = {
            "converged": int(self.converged),
            "convergence_problems": problems_of(self._diagnoses),
        }
        method = {
            "inference": self.model.inference if self._diagnoses else "none",
            "extended": ", ".join(n for n, tree in self.trees.items() if "extended" in tree.attrs),
            "doubts_of_data": "\n".join(store.doubts_of_data(self.trees)),
            "doubts_of_priors": " ".join(doubts_of_priors(self.trees, self.model)),
        }
        if self.data.regional and (implied := self.data.regional.implied):
            method["doubts_of_priors"] += (
                f" No table has {' and '.join(implied)} by age, so rates by age and e0 rest on a "
                "standard curve and on the priors."
            )
        if self.data.only:
            method["caveats"] = "\n".join(caveats(self.data.observations, self.model))
        return store.provenance(self.data, self.model) | verdict | method


def stored_fit(folder: Path, data: Data | None = None) -> Fit:
    """`data` are the folder's own, if they have been read."""
    manifest_of(folder)
    data = data or load(folder / "data")
    return Fit(store.read_fits(folder, data.only), data, load_settings(folder / "model.toml"))
