"""How net migration by sex and age departs from its schedules, as a population's own past shows.

The cohort residual holds all that the schedules lack: students, the retired, and corrections after
censuses. Its lasting part is followed by exponential smoothing, and the future draws on the errors
that this made in the past, a whole year's sexes and ages at a time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.flows import AgePattern, Flow, by_age_reached
from bayespop.demography.grid import Array
from bayespop.kernels import kernel
from bayespop.model.component import Normals
from bayespop.model.dynamics.pace import persistence
from bayespop.model.settings import Departures

_HIGHEST_RATE = 0.15
"""Of a past departure, for each member of the cohort."""
FEWEST_PEOPLE = 20
"""Added to each cohort, so that one person's move is no rate."""
_FIRST_YEARS = 5
"""They start the smoothing."""
_BAND = 9
"""The ages over which a variance is pooled."""


@dataclass(frozen=True)
class PastDepartures:
    """Rates for each member of a cohort, by (..., sex, age reached)."""

    settings: Departures
    lasting: Array
    """In the last year."""
    errors: Array
    """Of each past year, without what chance accounts for."""
    mobility: Array
    lasting_errors: Array | None = None
    """Independent normal multiples of these, by past year, make up the error of `lasting`."""

    @classmethod
    def of(
        cls,
        section: Departures,
        residual: xr.DataArray,
        observations: Observations,
        flows: tuple[Flow, Flow],
        chance: bool,
    ) -> Self:
        """From the cohort `residual` of some years, and the `flows` that were counted in them."""
        years, shares = residual["year"].to_numpy(), flows[0].age_share[0] / 2
        people = observations.filled_population.sel(year=years).to_numpy()
        arriving, leaving = (
            np.concatenate([flow.migrants(i, one, usual) for i, one in enumerate(people)])
            for flow, usual in zip(flows, (None, people[-1]), strict=True)
        )
        moved = residual.to_numpy() - arriving + leaving
        moved -= moved.sum(axis=(1, 2), keepdims=True) * shares
        cohorts = by_age_reached(people) + FEWEST_PEOPLE
        rates = np.clip(moved / cohorts, -_HIGHEST_RATE, _HIGHEST_RATE)

        lasting, errors = _smooth(np.median(rates[:_FIRST_YEARS], axis=0), section), 0 * rates
        fade = persistence(section.half_life)
        for year, rate in enumerate(rates):
            errors[year] = rate - fade * lasting
            lasting = fade * lasting + section.gain * _smooth(errors[year], section)

        # A year of age holds two cohorts, and chance in how its deaths are shared shows here too.
        deaths = observations.deaths()
        died = deaths.count[np.isin(deaths.years, years)].sum(axis=0) / len(years)
        noise = ((arriving + leaving + died / 2) / cohorts**2).mean(axis=0)
        smooth = _smooth(errors, section)
        in_smooth = (_smooth(np.eye(people.shape[-1]), section) ** 2).sum(axis=1)
        signal = beyond_noise(smooth, noise * in_smooth)
        if chance:
            errors = smooth * signal + (errors - smooth) * beyond_noise(errors - smooth, noise)
        return cls(section, lasting * signal, errors, shares / cohorts[-1])

    def pattern(self, in_years: Array, innovations: Normals) -> AgePattern:
        """Each year takes a past year's errors, of either sign, times the path's own factor."""
        section, past = self.settings, len(self.errors)
        normal = innovations.normal("departures", in_years, 2)
        size = np.exp(section.size_log_sd * innovations.once("size", 1)) * np.sign(normal[..., 0])
        if section.usual_size:
            settled = min(section.usual_size / (np.sqrt((self.errors**2).mean()) + 1e-12), 1)
            size *= settled ** (1 - persistence(section.size_half_life) ** np.arange(len(in_years)))
        which = (scipy.special.ndtr(normal[..., 1]) * past).astype(int)
        rate = np.empty((*size.shape, *self.lasting.shape), np.float32)
        first, fade = self.lasting[None], persistence(section.half_life)
        if self.lasting_errors is not None:
            normal = innovations.once("lasting", past, source="states")
            first = first + np.tensordot(normal, self.lasting_errors, 1)
        _smoothed_errors(rate, which, size, self.errors, self._kept, first, fade)
        return AgePattern(rate, self.mobility, exchange=bool(section.usual_size))

    @cached_property
    def _kept(self) -> Array:
        return self.settings.gain * _smooth(self.errors, self.settings)


@kernel
def _smoothed_errors(
    rate: Array, which: Array, size: Array, errors: Array, kept: Array, first: Array, fade: float
) -> None:
    """Each year's `rate` is the lasting part and an error, of which the part `kept` then lasts."""
    for draw in range(len(rate)):
        lasting = first[draw % len(first)].copy()
        for year, sex in np.ndindex(rate.shape[1:3]):
            past, factor = which[draw, year], size[draw, year]
            for age in range(rate.shape[3]):
                before = fade * lasting[sex, age]
                rate[draw, year, sex, age] = before + factor * errors[past, sex, age]
                lasting[sex, age] = before + factor * kept[past, sex, age]


def _smooth(rates: Array, settings: Departures) -> Array:
    return scipy.ndimage.gaussian_filter1d(rates, settings.smooth_ages, mode="nearest")


def signal_share(squares: Array, noise: Array) -> Array:
    """The share of the `squares` that the variance `noise` leaves, each pooled over near ages."""
    pooled = (scipy.ndimage.uniform_filter1d(one, _BAND) for one in (noise, squares))
    return np.clip(1 - next(pooled) / np.maximum(next(pooled), 1e-30), 0, 1)


def beyond_noise(errors: Array, noise: Array) -> Array:
    """The factor, by sex and age, that takes the variance `noise` out of the errors."""
    total = (errors**2).mean(axis=0) + 1e-30
    share = scipy.ndimage.uniform_filter1d(np.minimum(noise / total, 2), _BAND)
    return np.sqrt(np.clip(1 - share, 0, 1))
