"""Who migrates: the Rogers-Castro schedules and the sexes' shares in the migration model."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import block_diag

from bayespop.demography.grid import AGES, MALE, SEXES, Array
from bayespop.model.latent.priors import Prior
from bayespop.model.migration.curve import SHAPE_PARAMETERS, age_shares
from bayespop.model.settings import Schedule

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
        return cls(share, sd, totals[:, MALE, 0] / unit, total / unit)


def schedule_priors(settings: Schedule, schedules: int) -> dict[str, Prior]:
    one = Prior.of([getattr(settings, name) for name in SHAPE_PARAMETERS], "shape_parameter")
    mean, sd = (np.tile(part, (schedules, len(SEXES), 1)) for part in (one.mean, one.sd))
    return {
        "log_shape": Prior(mean, sd, ("schedule", "sex", *one.dims)),
        "male_share": Prior.of([settings.male_share] * schedules, "schedule"),
        "male_share_sd": Prior.of([settings.male_share_sd] * schedules, "schedule", positive=True),
    }


def observe_profiles(profiles: list[Profile], settings: Schedule) -> None:
    """Add the schedules' variables to the PyMC model, which has the dimension "schedule"."""
    import pymc as pm
    import pytensor.tensor as pt

    from bayespop.model.latent.variables import data, declare, whitened

    pm.modelcontext(None).add_coords({"shape_parameter": SHAPE_PARAMETERS, "age": AGES})
    share, sd = np.stack([p.share for p in profiles]), np.stack([p.sd for p in profiles])
    priors = schedule_priors(settings, len(profiles))
    log_shape = whitened("log_shape", priors.pop("log_shape"), *schedule_modes(profiles, settings))
    fitted = age_shares(log_shape, settings.last_age, pt)
    pm.Normal(
        "age_share",
        fitted,
        data("age_share_sd", sd),
        observed=data("observed_age_share", share),
        dims=("schedule", "sex", "age"),
    )

    male_share, male_share_sd = declare(priors).values()
    which = block_diag(*(np.ones((len(p.total), 1)) for p in profiles))
    total, men = (
        np.concatenate([p.total for p in profiles]),
        np.concatenate([p.men for p in profiles]),
    )
    # A year without migrants says nothing about their sex.
    some = (total != 0) | (men != 0)
    if some.any():
        which, total = data("schedule_of_year", which[some]), data("total", total[some])
        observed = data("observed_men", men[some])
        pm.Normal("men", total * (which @ male_share), which @ male_share_sd, observed=observed)


def schedule_modes(profiles: list[Profile], settings: Schedule) -> tuple[Array, Array]:
    """`_mode` by (schedule, sex)."""
    prior = schedule_priors(settings, len(profiles))["log_shape"]
    modes, factors = zip(
        *(
            _mode(share, sd, prior.mean[0, 0], prior.sd[0, 0], settings.last_age)
            for profile in profiles
            for share, sd in zip(profile.share, profile.sd, strict=True)
        ),
        strict=True,
    )
    return np.reshape(modes, prior.mean.shape), np.reshape(factors, (*prior.mean.shape, -1))


def _mode(
    share: Array, sd: Array, prior_mean: Array, prior_sd: Array, last_age: int
) -> tuple[Array, Array]:
    """The posterior mode of one curve, and a Cholesky factor of the covariance around it."""

    def residuals(z: Array) -> Array:
        return np.concatenate([(age_shares(prior_mean + prior_sd * z, last_age) - share) / sd, z])

    result = scipy.optimize.least_squares(residuals, np.zeros_like(prior_mean), bounds=(-8, 8))
    factor = np.linalg.cholesky(np.linalg.inv(result.jac.T @ result.jac))
    return prior_mean + prior_sd * result.x, prior_sd[:, None] * factor
