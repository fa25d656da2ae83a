"""From the latent path to fertility rates.

The path holds the logarithms of `SERIES`. With `logit` limits L and U, its first column is
ln((TFR - L) / (U - TFR)) instead (Keilman, Pham and Hetland 2001, section 3.1.4).
"""

from types import ModuleType

import numpy as np

from bayespop.demography.curves import gamma_fertility
from bayespop.demography.grid import Tensor
from bayespop.model.latent.differences import DifferenceVar
from bayespop.model.settings import Fertility, LogNormal, Normal, Series

SERIES = ("tfr", "mean_age", "variance")


def time_series(settings: Fertility) -> DifferenceVar:
    series = {name: getattr(settings, name) for name in SERIES}
    if settings.logit:
        series["tfr"] = _on_logit_scale(settings.tfr, *settings.logit)
    return DifferenceVar(series, settings.coupling)


def curve_parameters(path: Tensor, settings: Fertility, xp: ModuleType = np) -> dict[str, Tensor]:
    values = {name: xp.exp(path[..., i]) for i, name in enumerate(SERIES)}
    if settings.logit:
        low, high = settings.logit
        values["tfr"] = high - (high - low) / (1 + values["tfr"])
    return values


def fertility_rates(path: Tensor, settings: Fertility, xp: ModuleType = np) -> Tensor:
    """(..., age), over the model's ages, from (..., series)."""
    first, last = settings.ages
    tfr, mean_age, variance = (v[..., None] for v in curve_parameters(path, settings, xp).values())
    ages = np.arange(first, last + 1)
    return gamma_fertility(ages, tfr, mean_age, variance, settings.minimum_age, xp)


def _on_logit_scale(tfr: Series, low: float, high: float) -> Series:
    """The priors that mean the same for the logit, near the prior's median TFR."""
    median, drift = tfr.level.median, tfr.drift
    slope = median * (high - low) / ((median - low) * (high - median))
    return Series(
        level=LogNormal(median=(median - low) / (high - median), log_sd=tfr.level.log_sd * slope),
        shock=LogNormal(median=tfr.shock.median * slope, log_sd=tfr.shock.log_sd),
        phi=tfr.phi,
        drift=Normal(mean=drift.mean * slope, sd=drift.sd * slope) if drift else False,
        pull=tfr.pull,
    )
