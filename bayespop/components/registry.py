"""Which classes fit each component and run it forward."""

from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from bayespop.components.base import COMPONENTS, Component
from bayespop.components.fertility.future import FertilityFuture
from bayespop.components.fertility.model import FertilityComponent
from bayespop.components.migration.future import MigrationFuture
from bayespop.components.migration.model import MigrationComponent
from bayespop.components.mortality.future import MortalityFuture
from bayespop.components.mortality.model import MortalityComponent
from bayespop.errors import InputError, suggest
from bayespop.inputs.data import Data
from bayespop.inputs.settings import Settings


class Futures(NamedTuple):
    fertility: FertilityFuture
    mortality: MortalityFuture
    migration: MigrationFuture


def require_component(name: str) -> None:
    if name not in COMPONENTS:
        raise InputError(f"'{name}' is not a component. {suggest(str(name), COMPONENTS)}")


def component(name: str, data: Data, settings: Settings) -> Component:
    require_component(name)
    if name == "fertility":
        return FertilityComponent(data, settings)
    if name == "mortality":
        return MortalityComponent(data, settings)
    return MigrationComponent(data, settings)


def futures(fits: Mapping[str, xr.DataTree], settings: Settings) -> Futures:
    return Futures(
        FertilityFuture(fits["fertility"], settings),
        MortalityFuture(fits["mortality"], settings),
        MigrationFuture(fits["migration"], settings),
    )
