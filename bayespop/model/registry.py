"""Which classes fit each component and run it forward."""

from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from bayespop.data.observations import Observations
from bayespop.errors import InputError, suggest
from bayespop.model.base import Component, was_sampled
from bayespop.model.classical import fertility, migration, mortality, product_ratio
from bayespop.model.fertility.future import FertilityFuture
from bayespop.model.fertility.model import FertilityComponent
from bayespop.model.migration.future import Flows, MigrationFuture
from bayespop.model.migration.model import MigrationComponent
from bayespop.model.mortality.future import DeathRates, MortalityFuture
from bayespop.model.mortality.model import MortalityComponent
from bayespop.model.settings import COMPONENTS, Settings


class Futures(NamedTuple):
    fertility: FertilityFuture | fertility.FertilityWalk
    mortality: DeathRates
    migration: Flows


def require_component(name: str) -> None:
    if name not in COMPONENTS:
        raise InputError(f"'{name}' is not a component. {suggest(str(name), COMPONENTS)}")


def component(name: str, observations: Observations, settings: Settings) -> Component:
    require_component(name)
    if (method := getattr(settings, name).method) != "bayesian":
        raise InputError(f"{name}.method is '{method}', which has no PyMC model.")
    if name == "fertility":
        return FertilityComponent(observations, settings)
    if name == "mortality":
        return MortalityComponent(observations, settings)
    return MigrationComponent(observations, settings)


def classical_fit(name: str, observations: Observations, settings: Settings) -> xr.DataTree:
    modules = {"fertility": fertility, "mortality": mortality, "migration": migration}
    if settings.mortality.method == "product-ratio":
        modules["mortality"] = product_ratio
    return modules[name].estimate(observations, settings)


def futures(fits: Mapping[str, xr.DataTree], settings: Settings) -> Futures:
    births, deaths, migrants = (fits[name] for name in COMPONENTS)
    classical: type[mortality.LeeCarterFuture | product_ratio.ProductRatioFuture] = (
        mortality.LeeCarterFuture
    )
    if settings.mortality.method == "product-ratio":
        classical = product_ratio.ProductRatioFuture
    return Futures(
        (FertilityFuture if was_sampled(births) else fertility.FertilityWalk)(births, settings),
        (MortalityFuture if was_sampled(deaths) else classical)(deaths, settings),
        (MigrationFuture if was_sampled(migrants) else migration.NetMigrationFuture)(
            migrants, settings
        ),
    )
