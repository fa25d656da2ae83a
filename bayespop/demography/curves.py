"""Age curves of fertility, mortality and migration.

Each takes the array library as `xp`, so that one definition serves NumPy and PyTensor.
Parameters broadcast against `ages`, which is the last axis.
"""

from types import ModuleType

import numpy as np

from bayespop.demography.grid import AGES, OPEN_AGE, Array, Tensor

CURVE_AGES = np.append(AGES[:-1], OPEN_AGE + 1.5)
"""The open group is read at the mean completed age of centenarians in low-mortality countries."""
SENESCENT_PIVOT = 75.0
"""The age at which the senescent level is stated: there it is nearly independent of the slope."""


def gamma_fertility(
    ages: Array,
    tfr: Tensor,
    mean_age: Tensor,
    variance: Tensor,
    minimum_age: float = 0.0,
    xp: ModuleType = np,
) -> Tensor:
    """Births per woman and year at completed `ages` (Keilman and Pham 1998, equations 2 and 3).

    The Gamma density of the given mean and variance, starting at `minimum_age`, is read in the
    middle of each year of age and scaled so that the rates sum to `tfr`.
    """
    since_minimum = ages + 0.5 - minimum_age
    mean = mean_age - minimum_age
    rate = mean / variance
    # Relative to the density at the mean, so that the exponent is never large.
    density = xp.exp(
        (mean * rate - 1) * (np.log(since_minimum) - xp.log(mean)) - rate * (since_minimum - mean)
    )
    return density * (tfr / density.sum(axis=-1, keepdims=True))


def heligman_pollard(
    ages: Array,
    *,
    A: Tensor = None,
    B: Tensor = None,
    C: Tensor = None,
    D: Tensor = None,
    E: Tensor = None,
    F: Tensor = None,
    G: Tensor,
    H: Tensor,
    xp: ModuleType = np,
) -> Tensor:
    """The odds q / (1 - q) of dying within a year of reaching each age.

    A^((x+B)^C) + D exp(-E (ln x - ln F)^2) + G exp(H (x - 75)): childhood, the accident hump and
    senescence. The curve's usual G and H are G exp(-75 H) and exp(H) in these terms. Without A
    there is no childhood term, and without D no hump either.
    """
    senescence = G * xp.exp(H * (ages - SENESCENT_PIVOT))
    if D is None:
        return senescence
    childhood = 0.0 if A is None else xp.exp(xp.log(A) * xp.exp(C * xp.log(ages + B)))
    # It vanishes at age 0, where the logarithm is undefined.
    hump = (ages > 0) * xp.exp(-E * (np.log(np.maximum(ages, 1)) - xp.log(F)) ** 2)
    return childhood + D * hump + senescence


def death_rate_from_odds(odds: Tensor) -> Tensor:
    """The central death rate of a year of age whose deaths are evenly spread; always below 2."""
    return odds / (1 + odds / 2)


def rogers_castro(
    ages: Array,
    *,
    child_level: Tensor,
    child_decline: Tensor,
    peak_age: Tensor,
    ascent: Tensor,
    descent: Tensor,
    xp: ModuleType = np,
) -> Tensor:
    """Migration by age, relative to the height of the labour peak.

    a1 exp(-alpha1 x) + a2 exp(-alpha2 (x - mu2) - exp(-lambda2 (x - mu2))), as in Keilman, Pham
    and Hetland (2001, section 5.3), with alpha1 `child_decline`, alpha2 `descent` and lambda2
    `ascent`. The second term is stated by its peak, mu2 + ln(lambda2 / alpha2) / lambda2, where
    it equals 1: data fix the peak far better than they fix mu2.
    """
    past_peak = ages - peak_age
    labour = xp.exp(-descent * past_peak + descent / ascent * (1 - xp.exp(-ascent * past_peak)))
    return child_level * xp.exp(-child_decline * ages) + labour
