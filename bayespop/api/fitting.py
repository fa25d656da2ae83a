"""`fit`, `pymc_model` and `prior_predictive`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayespop.api.fit import Fit
from bayespop.api.forecasting import forecast_settings, require_raised_size
from bayespop.data.check import doubts, require_sound
from bayespop.data.dataset import Data
from bayespop.errors import ConvergenceWarning, DataWarning, InputError
from bayespop.inference.extended import prior_draws
from bayespop.inference.fitting import fit_components
from bayespop.model import registry
from bayespop.model.alone import suited_to
from bayespop.model.model_file import ModelSource, load_settings, override, with_censuses
from bayespop.model.plausible import require_plausible
from bayespop.model.settings import Inference, Settings
from bayespop.official.scenarios import Scenarios, require_assumptions
from bayespop.progress import progress_bars
from bayespop.results.store import provenance, with_doubts


def fit(
    data: Data,
    model: ModelSource = "default",
    *,
    seed: int | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    inference: Inference | None = None,
    pymc_models: Mapping[str, Any] | None = None,
    log_likelihood: bool = False,
    only: str | None = None,
    progress: bool = True,
) -> Fit:
    """Fit fertility, mortality and migration, each as one hierarchical model.

    The data are checked first, as by `check`.

    Parameters
    ----------
    data : Data
        From `load` or `example`.
    model : str, path or mapping, default "default"
        A named model, a model file, or a mapping with a model file's keys.
    seed : int, optional
        By default the model's.
    first_year : int, optional
        The first year to fit, by default the model's.
    last_year : int, optional
        Later events, and populations after the next year's, are not used in any way.
    inference : {"nuts", "laplace"}, optional
        NUTS, or short Hamiltonian Monte Carlo in the Laplace metric. By default the model's.
    pymc_models : mapping of pymc.Model, optional
        For a component's name, a model from `pymc_model` that you have extended.
    log_likelihood : bool, default False
        Store the group `log_likelihood` in each sampled component, for ArviZ's LOO and compare.
    only : {"mortality", "fertility"}, optional
        Fit and forecast that component alone, with no projection. `load` says what it needs.
    progress : bool, default True
        Show progress bars.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        Where the data or the model cannot be used, or the model raises the draws or the horizon
        beyond what this machine can hold.

    Warns
    -----
    DataWarning
        Where the data are doubtful.
    ConvergenceWarning
        Where a component still misses the convergence thresholds after the model's retries. It is
        flagged in every result.

    Examples
    --------
    >>> fit = bp.fit(bp.example(), inference="laplace")  # doctest: +SKIP
    >>> fit.forecast(to=2060)  # doctest: +SKIP
    """
    window = {"first_year": first_year, "last_year": last_year}
    data, settings = requested(data, model, seed=seed, inference=inference, only=only, **window)
    require_raised_size(data, settings, load_settings())
    return checked_fit(data, adapted(data, settings), progress, pymc_models or {}, log_likelihood)


def checked_fit(data: Data, settings: Settings, progress: bool, *extras: Any) -> Fit:
    """With warnings, which point at the caller of the public function that called this."""
    for doubt in require_sound(data):
        warnings.warn(doubt, DataWarning, stacklevel=3)
    fitted = fit_resolved(data, settings, progress, *extras)
    if not fitted.converged:
        problems = fitted.attrs["convergence_problems"]
        warnings.warn(f"Not converged. {problems}.", ConvergenceWarning, stacklevel=3)
    return fitted


def fit_resolved(data: Data, settings: Settings, progress: bool, *extras: Any) -> Fit:
    with progress_bars(progress) as bars:
        trees, diagnoses = fit_components(
            data.observations, settings, bars, *extras, regions=data.regions
        )
    for tree in trees.values():
        tree.attrs.update(provenance(data, settings))
    return Fit(with_doubts(trees, doubts(data)), data, settings, diagnoses)


def pymc_model(
    data: Data,
    component: str,
    model: ModelSource = "default",
    *,
    first_year: int | None = None,
    last_year: int | None = None,
) -> Any:
    """Build a component's PyMC model, to inspect or to extend.

    Parameters
    ----------
    data : Data
        From `load` or `example`.
    component : {"fertility", "mortality", "migration"}
    model : str, path or mapping, default "default"
        A named model, a model file, or a mapping with a model file's keys.
    first_year : int, optional
        The first year to fit, by default the model's.
    last_year : int, optional
        Later events, and populations after the next year's, are not used in any way.

    Returns
    -------
    pymc.Model
        To fit it, give it to `fit` in `pymc_models`, with the same data, model and years.
    """
    data, settings = resolve(data, model, first_year=first_year, last_year=last_year)
    return registry.own_model(registry.component(component, data.observations, settings))


def prior_predictive(
    data: Data,
    component: str,
    model: ModelSource = "default",
    *,
    draws: int = 500,
    seed: int | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
) -> xr.DataTree:
    """Draw a component from its priors alone, in the data's years.

    A draw whose autoregressive matrix phi is explosive may overflow.

    Parameters
    ----------
    data : Data
        From `load` or `example`.
    component : {"fertility", "mortality", "migration"}
    model : str, path or mapping, default "default"
        A named model, a model file, or a mapping with a model file's keys.
    draws : int, default 500
    seed : int, optional
        By default the model's.
    first_year : int, optional
        The first year to fit, by default the model's.
    last_year : int, optional
        Later events, and populations after the next year's, are not used in any way.

    Returns
    -------
    xarray.DataTree
        For ArviZ. `prior` has the variables of a fit's posterior, such as `tfr` or `e0`,
        `prior_predictive` the simulated counts, and `observed_data` the real ones.
    """
    data, settings = resolve(data, model, seed=seed, first_year=first_year, last_year=last_year)
    settings = override(settings, {"forecast": {"draws": draws}})
    made = registry.component(component, data.observations, settings)
    tree = xr.DataTree.from_dict(prior_draws(made, settings.forecast.draws, settings.seed))
    tree.attrs = provenance(data, settings)
    return tree


def resolve(data: Data, model: ModelSource, **options: Any) -> tuple[Data, Settings]:
    """What is `requested`, and `adapted`."""
    data, settings = requested(data, model, **options)
    return data, adapted(data, settings)


def adapted(data: Data, settings: Settings) -> Settings:
    """With what the data decide. It draws up the regions' accounts, so sizes are refused first."""
    return suited_to(data.observations, with_censuses(settings, data.regions))


def requested(
    data: Data,
    model: ModelSource,
    *,
    seed: int | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    inference: Inference | None = None,
    only: str | None = None,
) -> tuple[Data, Settings]:
    """The settings with the arguments laid over them, and the data that they allow."""
    if not isinstance(data, Data):
        raise InputError(f"The data must come from bayespop.load, not be a {type(data).__name__}.")
    window = {"first_year": first_year, "last_year": last_year}
    settings = override(
        load_settings(model), {"seed": seed, "window": window, "inference": inference}
    )
    require_plausible(settings)
    data = data.alone(only)
    if data.regional and (draws := settings.forecast.regional_draws):
        settings = override(settings, {"forecast": {"draws": draws}})
    return data.through(settings.window.last_year), settings


def scenarios(
    data: Data,
    model: ModelSource,
    *,
    to: int | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    groups: str | os.PathLike[str] | None = None,
    inference: Inference | None = None,
    progress: bool = True,
) -> Scenarios:
    """Fit a model, and project each alternative of its [assumptions].

    Parameters
    ----------
    data : Data
        From `load` or `example`.
    model : str, path or mapping
        A named model, a model file, or a mapping with a model file's keys.
    to : int, optional
        The last year to project, by default at the model's horizon.
    first_year : int, optional
        The first year to fit, by default the model's.
    last_year : int, optional
        Later events, and populations after the next year's, are not used in any way.
    groups : path, optional
        A folder that divides the population by immigrant background.
    inference : {"nuts", "laplace"}, optional
        NUTS, or short Hamiltonian Monte Carlo in the Laplace metric. By default the model's.
    progress : bool, default True
        Show progress bars.

    Returns
    -------
    Scenarios

    Raises
    ------
    InputError
        Where the model has no [assumptions], or the data cannot be used.

    Warns
    -----
    DataWarning
        Where the data are doubtful.
    ConvergenceWarning
        Where a component still misses the convergence thresholds after the model's retries. It is
        flagged in every result.
    """
    data, settings = resolve(
        data, model, first_year=first_year, last_year=last_year, inference=inference
    )
    settings = forecast_settings(data, settings, to)
    require_assumptions(settings)
    return checked_fit(data, settings, progress).scenarios(groups=groups)
