"""One population's past, as its series in spells of five years.

Yearly counts, smooth estimates and five-year rates all say the same about a spell's mean. Only
yearly counts say how the series moves within it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayespop.data.events import Events
from bayespop.data.observations import Observations
from bayespop.demography.grid import Array
from bayespop.demography.survival import life_expectancy
from bayespop.errors import InputError
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.fertility import GammaFertility
from bayespop.model.migration import PER
from bayespop.model.model_file import override
from bayespop.model.mortality import HeligmanPollard
from bayespop.model.settings import Settings

FEWEST_SPELLS = 3
_ADULTS = slice(15, None)


class Past(NamedTuple):
    """Of one component: the logarithms of its series, or net migration per 1,000."""

    last_year: int
    means: Array
    """(spell, series). The last spell ends with the last year."""
    yearly: Array | None = None
    """(spell, year, series), unsmoothed. None for estimates and periods."""
    noise: Array | None = None
    """(spell, series): the variance that chance gives those."""
    e0: Array | None = None
    """(spell,), beside net migration."""


@dataclass(frozen=True)
class History:
    pasts: dict[str, Past]
    crises: Array
    """By spell, the logarithm of the factor by which a crisis raised the deaths of adults."""
    levels: dict[str, Array]
    """The TFR, e0 and net migration of each spell."""


def history_of(observations: Observations, settings: Settings) -> History:
    """The curves' parameters are the posterior's mode under the priors of `settings`."""
    assert settings.pooling
    changes = {"window": {"years": settings.pooling.years}, "migration": {"flows": "net"}}
    # The states are wanted as they were, with their transitory shocks.
    changes |= {name: {"transitory_shocks": False} for name in ("fertility", "mortality")}
    settings = override(settings, changes)
    fertility = GammaFertility(observations, settings)
    mortality = HeligmanPollard(observations, settings)
    migrants = settings.migrants(observations)
    if (fewest := min(len(one.years) for one in (fertility.used, mortality.used, migrants))) < (
        SPELL * FEWEST_SPELLS
    ):
        raise InputError(
            f"It has only {fewest // SPELL * SPELL} years of some component, and pooling needs "
            f"{SPELL * FEWEST_SPELLS}."
        )
    rate = in_spells(PER * migrants.count / migrants.population[:, None])
    counted = rate if migrants.period is None and _are_counts(mortality.used) else None
    pasts = {one.name: _past(one, one.used) for one in (fertility, mortality)}

    values = {"states": mortality.quadratic.mode, "constants": mortality.quadratic.constants_mode}
    rates, deaths = mortality.curve.rates(mortality.inputs | values), mortality.deaths
    died, due = (a[..., _ADULTS].sum(axis=(1, 2)) for a in (deaths.count, deaths.exposure * rates))
    ratio = np.where(np.isin(deaths.years, mortality.passed_crises), died / (due + 1e-9), 1)
    e0 = life_expectancy(rates).mean(axis=1)
    beside = in_spells(np.interp(migrants.years, deaths.years, e0)).mean(axis=1)
    last = int(migrants.years[-1])
    pasts["migration"] = Past(last, rate.mean(axis=1), counted, 0 * rate[:, 0], beside)
    levels = {
        "tfr": np.exp(pasts["fertility"].means[:, 0]),
        "e0": in_spells(e0).mean(axis=1),
        "net_rate": pasts["migration"].means[:, 0],
    }
    return History(pasts, np.log(in_spells(ratio).mean(axis=1)).clip(0), levels)


def in_spells(values: Array) -> Array:
    """(spell, year, ...), counting back from the last year."""
    return values[len(values) % SPELL :].reshape(-1, SPELL, *values.shape[1:])


def _are_counts(events: Events) -> bool:
    return events.period is None and not events.are_estimates


def _past(component: BayesianComponent, events: Events) -> Past:
    quadratic = component.quadratic
    past = Past(int(events.years[-1]), in_spells(mode := quadratic.mode).mean(axis=1))
    if not _are_counts(events):
        return past
    # One step of Fisher scoring from the mode, with hardly any prior, undoes its smoothing.
    score = quadratic.linear_given({"constants": quadratic.constants_mode})
    score -= np.vecdot(quadratic.information, mode[:, None])
    covariance = np.linalg.inv(quadratic.information + np.eye(mode.shape[1]))
    return past._replace(
        yearly=in_spells(mode + np.vecdot(covariance, score[:, None])),
        noise=in_spells(np.linalg.diagonal(covariance)).mean(axis=1),
    )
