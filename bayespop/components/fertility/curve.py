"""From the latent path, the logarithms of `SERIES`, to fertility rates."""

from types import ModuleType

import numpy as np

from bayespop.components.latent.differences import DifferenceVar
from bayespop.demography.curves import gamma_fertility
from bayespop.demography.grid import Tensor
from bayespop.inputs.settings import Fertility

SERIES = ("tfr", "mean_age", "variance")


def time_series(settings: Fertility) -> DifferenceVar:
    return DifferenceVar({name: getattr(settings, name) for name in SERIES}, settings.coupling)


def fertility_rates(path: Tensor, settings: Fertility, xp: ModuleType = np) -> Tensor:
    """(..., age), over the model's ages, from (..., series)."""
    first, last = settings.ages
    tfr, mean_age, variance = (xp.exp(path[..., i, None]) for i in range(len(SERIES)))
    ages = np.arange(first, last + 1)
    return gamma_fertility(ages, tfr, mean_age, variance, settings.minimum_age, xp)
