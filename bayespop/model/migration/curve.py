"""From the latent path to migrants per 1,000 people, and from parameters to shares by age."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from bayespop.demography.curves import rogers_castro
from bayespop.demography.grid import AGES, GROSS, Tensor
from bayespop.model.latent.wandering import WanderingLevel
from bayespop.model.migration.arma import ArmaFlows
from bayespop.model.settings import Migration

PER = 1000
SHAPE_PARAMETERS = ("child_level", "child_decline", "peak_age", "ascent", "descent")


type FlowSeries = WanderingLevel | ArmaFlows


def time_series(flows: Sequence[str], settings: Migration) -> FlowSeries:
    if settings.arma and tuple(flows) == GROSS:
        return ArmaFlows(settings.arma, settings.gross.level)
    flow = settings.gross if tuple(flows) == GROSS else settings.net
    return WanderingLevel(flows, flow, settings.level_pull, settings.coupling)


def migration_rates(path: Tensor, series: FlowSeries, xp: ModuleType = np) -> Tensor:
    """(..., flow). Gross flows move on the log scale, and net migration as it is."""
    total = series.total(path)
    return xp.exp(total) if tuple(series.flows) == GROSS else total


def age_shares(log_shape: Tensor, last_age: int, xp: ModuleType = np) -> Tensor:
    """(..., age), summing to 1, from the logarithms of `SHAPE_PARAMETERS` on the last axis.

    Ages are those reached at the year's end, so the newborn have half a year in which to move.
    """
    shape = {name: xp.exp(log_shape[..., i, None]) for i, name in enumerate(SHAPE_PARAMETERS)}
    weight = np.where(AGES == 0, 0.5, last_age >= AGES)
    schedule = rogers_castro(AGES, **shape, xp=xp) * weight
    return schedule / schedule.sum(axis=-1, keepdims=True)
