"""Who migrates: the Rogers-Castro schedules and the sexes' shares in the migration model."""

from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
import scipy
from scipy.linalg import block_diag

from bayespop.demography.curves import rogers_castro
from bayespop.demography.grid import AGES, MALE, SEXES, Array, Tensor
from bayespop.model.likelihood import Measurements, Term
from bayespop.model.priors import Prior
from bayespop.model.settings import Schedule

SHAPE_PARAMETERS = ("child_level", "child_decline", "peak_age", "ascent", "descent")
_AGES_OF_MIGRANTS = 70
_SMALLEST_SHARE = 0.003
"""The misfit allowed at an age is a fraction of its share, or of this where that is smaller."""


@dataclass(frozen=True)
class Profile:
    """What recent years say of one schedule."""

    share: Array
    """(sex, age): the migrants of each age that come with one more migrant of the sex."""
    sd: Array
    """(sex, age): the error of `share`, with the misfit that the curve is allowed."""
    men: Array
    """(year,), in units of the root mean square of the yearly totals."""
    total: Array

    @classmethod
    def of(cls, cells: Array, settings: Schedule) -> "Profile":
        """From migrants by (year, sex, age), by regression on their totals through the origin.

        Plain shares would not do: net migration can be negative, or sum to nothing.
        """
        totals = cells.sum(axis=-1, keepdims=True)
        squares = np.maximum((totals**2).sum(axis=0), 1.0)
        share = (cells * totals).sum(axis=0) / squares
        scatter = ((cells - share * totals) ** 2).sum(axis=0) / max(len(cells) - 1, 1)
        # One migrant more or less is noise, even where the years agree exactly.
        variance = (scipy.ndimage.uniform_filter1d(scatter, 5) + 1) / squares
        size = np.maximum(scipy.ndimage.uniform_filter1d(np.abs(share), 5), _SMALLEST_SHARE)
        total = totals.sum(axis=(1, 2))
        unit = max(np.sqrt((total**2).mean()), 1.0)
        sd = np.sqrt(variance + (settings.misfit * size) ** 2)
        profile = cls(share, sd, totals[:, MALE, 0] / unit, total / unit)
        for _ in range(2 * settings.robust):
            profile = replace(profile, sd=profile.sd * profile._excess_misfit(settings))
        return profile

    def _excess_misfit(self, settings: Schedule) -> Array:
        """By sex, how far the best curve misses runs of ten ages, in their sds, and at least 1.

        A cohort residual holds errors of estimates and censuses, which neighbouring ages share.
        """
        curve = age_shares(likeliest_shape(self, settings), settings.last_age)
        runs = ((self.share - curve) / self.sd)[:, :_AGES_OF_MIGRANTS].reshape(len(SEXES), -1, 10)
        return np.maximum((runs.sum(axis=-1) ** 2 / 10).mean(axis=-1, keepdims=True), 1) ** 0.5


def schedule_priors(settings: Schedule, schedules: int) -> dict[str, Prior]:
    one = Prior.of([getattr(settings, name) for name in SHAPE_PARAMETERS], "shape_parameter")
    mean, sd = (np.tile(part, (schedules, len(SEXES), 1)) for part in (one.mean, one.sd))
    return {
        "log_shape": Prior(mean, sd, ("schedule", "sex", *one.dims)),
        "male_share": Prior.of([settings.male_share] * schedules, "schedule"),
        "male_share_sd": Prior.of([settings.male_share_sd] * schedules, "schedule", positive=True),
    }


def schedule_inputs(profiles: list[Profile]) -> dict[str, Array]:
    """For each year that has migrants: which schedule they follow, their total and their men."""
    which = block_diag(*(np.ones((len(p.total), 1)) for p in profiles))
    total, men = (np.concatenate([getattr(p, n) for p in profiles]) for n in ("total", "men"))
    some = (total != 0) | (men != 0)
    return {"schedule_of_year": which[some], "total": total[some], "men_of_year": men[some]}


def schedule_terms(profiles: list[Profile], settings: Schedule) -> list[Term]:
    share, sd = np.stack([p.share for p in profiles]), np.stack([p.sd for p in profiles])
    men = schedule_inputs(profiles)["men_of_year"]
    by_age = Term(
        "age_share",
        lambda values, xp: age_shares(values["log_shape"], settings.last_age, xp),
        Measurements(share, sd),
        ("schedule", "sex", "age"),
    )
    by_sex = Term(
        "men",
        lambda values, _: values["total"] * (values["schedule_of_year"] @ values["male_share"]),
        Measurements(men, 1.0),
        sd=lambda values, _: values["schedule_of_year"] @ values["male_share_sd"],
    )
    return [by_age, by_sex] if len(men) else [by_age]


def age_shares(log_shape: Tensor, last_age: int, xp: ModuleType = np) -> Tensor:
    """(..., age), summing to 1, from the logarithms of `SHAPE_PARAMETERS` on the last axis.

    Ages are those reached at the year's end, so the newborn have half a year in which to move.
    """
    shape = {name: xp.exp(log_shape[..., i, None]) for i, name in enumerate(SHAPE_PARAMETERS)}
    weight = np.where(AGES == 0, 0.5, last_age >= AGES)
    schedule = rogers_castro(AGES, **shape, xp=xp) * weight
    return schedule / schedule.sum(axis=-1, keepdims=True)


def likeliest_shape(profile: Profile, settings: Schedule) -> Array:
    """The posterior mode of `log_shape`, by sex."""
    prior = Prior.of([getattr(settings, name) for name in SHAPE_PARAMETERS], "shape_parameter")

    def residuals(z: Array, sex: int) -> Array:
        misfit = age_shares(prior.mean + prior.sd * z, settings.last_age) - profile.share[sex]
        return np.concatenate([misfit / profile.sd[sex], z])

    start = np.zeros_like(prior.mean)
    modes = [
        scipy.optimize.least_squares(residuals, start, bounds=(-8, 8), args=(sex,)).x
        for sex in range(len(SEXES))
    ]
    return prior.mean + prior.sd * np.array(modes)
