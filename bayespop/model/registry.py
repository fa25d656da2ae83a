"""Which class stands for each method of a model file."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayespop.data.observations import Observations
from bayespop.errors import InputError, suggest
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.classical.fertility import FertilityWalk
from bayespop.model.classical.migration import NetMigration
from bayespop.model.classical.mortality import LeeCarter
from bayespop.model.classical.product_ratio import ProductRatio
from bayespop.model.component import Component
from bayespop.model.fertility import GammaFertility
from bayespop.model.migration import RogersCastro
from bayespop.model.mortality import HeligmanPollard
from bayespop.model.settings import COMPONENTS, Settings

_METHODS: dict[str, dict[str, Any]] = {
    "fertility": {"bayesian": GammaFertility, "random-walk": FertilityWalk},
    "mortality": {
        "bayesian": HeligmanPollard,
        "lee-carter": LeeCarter,
        "random-walk": LeeCarter,
        "product-ratio": ProductRatio,
    },
    "migration": {"bayesian": RogersCastro, "ar1": NetMigration, "random-walk": NetMigration},
}


def components(observations: Observations, settings: Settings) -> dict[str, Component]:
    """Making them checks the data, without PyMC."""
    return {
        name: _made(name, observations, settings)
        for name in COMPONENTS
        if observations.only in (None, name)
    }


def fitted_components(
    fits: Mapping[str, xr.DataTree], observations: Observations, settings: Settings
) -> dict[str, Component]:
    names = (name for name in COMPONENTS if name in fits)
    return {name: _made(name, observations, settings).fitted(fits[name]) for name in names}


def require_component(name: str) -> None:
    if name not in COMPONENTS:
        raise InputError(f"'{name}' is not a component. {suggest(str(name), COMPONENTS)}")


def component(name: str, observations: Observations, settings: Settings) -> BayesianComponent:
    require_component(name)
    if observations.only not in (None, name):
        raise InputError(f"The data are for {observations.only} alone, and not for {name}.")
    if (method := getattr(settings, name).method) != "bayesian":
        raise InputError(f"{name}.method is '{method}', which has no PyMC model.")
    return _made(name, observations, settings)


def _made(name: str, observations: Observations, settings: Settings) -> Any:
    return _METHODS[name][getattr(settings, name).method](observations, settings)


def own_model(component: BayesianComponent) -> Any:
    """A new `pm.Model`."""
    from bayespop.model.graph.build import build_model

    return build_model(component)
