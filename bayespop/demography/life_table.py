"""Period life tables from central death rates by single year of age."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayespop.demography.grid import AGES, OPEN_AGE, Array, Tensor

# Andreev and Kingkade's rule, as the Human Mortality Database applies it: two straight lines
# in m0 and then a constant. Rows are female and male.
_INFANT_BREAKS = np.array([[0.01724, 0.06891], [0.0230, 0.08307]])
_INFANT_INTERCEPTS = np.array([[0.14903, 0.04667, 0.31411], [0.14929, 0.02832, 0.29915]])
_INFANT_SLOPES = np.array([[-2.05527, 3.88089, 0.0], [-1.99545, 3.26021, 0.0]])

# Keeps someone alive at every age, so that ratios of the table's columns exist.
HIGHEST_PROBABILITY = 0.999


def infant_years_lived(infant_rate: Array) -> Array:
    """a0, the mean age at death of infants who die, from m0 of shape (..., sex)."""
    piece = (infant_rate[..., None] >= _INFANT_BREAKS).sum(axis=-1)
    sex = np.arange(2)
    return _INFANT_INTERCEPTS[sex, piece] + _INFANT_SLOPES[sex, piece] * infant_rate


@dataclass(frozen=True)
class LifeTable:
    """Columns of shape (..., sex, age), for a radix of 1. The last age is open."""

    death_rate: Array
    """m(x), deaths per person-year."""
    survivors: Array
    """l(x), the share of the newborn who reach the age."""
    person_years: Array
    """L(x), the years lived at the age per newborn."""

    @property
    def e0(self) -> Array:
        """Life expectancy at birth in years, of shape (..., sex)."""
        return self.person_years.sum(axis=-1)

    @property
    def life_expectancy(self) -> Array:
        """e(x), the years left to those who reach each age."""
        return np.cumsum(self.person_years[..., ::-1], axis=-1)[..., ::-1] / self.survivors

    @property
    def e0_gradient(self) -> Array:
        """The change of e0 with each m(x): minus the years lived past the middle of the age."""
        gradient = self.person_years / 2 - self.life_expectancy * self.survivors
        gradient[..., -1] = -self.person_years[..., -1] / self.death_rate[..., -1]
        return gradient

    @property
    def survival_ratio(self) -> Array:
        """The share of each cohort that is alive next 1 January, of shape (..., sex, age + 1).

        Element 0 is for the year's newborn, L(0) / l(0), and element x + 1 for those aged x on
        1 January, L(x + 1) / L(x): they spend half of the year at each of the two ages. The open
        group has a constant hazard m. Its members survive by exp(-m), and of the years that the
        table lives in it, the share 1 - exp(-m) falls in the first.
        """
        stay = np.exp(-self.death_rate[..., -1:])
        lived = self.person_years
        return np.concatenate(
            [
                lived[..., :1],
                lived[..., 1:-1] / lived[..., :-2],
                lived[..., -1:] * (1 - stay) / lived[..., -2:-1],
                stay,
            ],
            axis=-1,
        )


def life_table(death_rate: Array) -> LifeTable:
    """The life table of rates of shape (..., sex, age), whose open age has a positive rate.

    Deaths fall in the middle of the year of age, except for infants. The open group lives 1 / m.
    """
    closed = death_rate[..., :-1]
    infant_lost = 1 - infant_years_lived(closed[..., 0])
    dying = closed / (1 + 0.5 * closed)
    dying[..., 0] = closed[..., 0] / (1 + infant_lost * closed[..., 0])
    np.minimum(dying, HIGHEST_PROBABILITY, out=dying)

    survivors = np.ones_like(death_rate)
    np.cumprod(1 - dying, axis=-1, out=survivors[..., 1:])

    person_years = survivors.copy()
    person_years[..., 1:-1] *= 1 - 0.5 * dying[..., 1:]
    person_years[..., 0] = 1 - infant_lost * dying[..., 0]
    person_years[..., -1] /= death_rate[..., -1]
    return LifeTable(death_rate, survivors, person_years)


def symbolic_e0(death_rate: Tensor, xp: ModuleType) -> Tensor:
    """`life_table(death_rate).e0` in operations that PyTensor can differentiate."""
    infants, a0 = death_rate[..., 0], _INFANT_INTERCEPTS[:, -1]
    for piece in (1, 0):
        line = _INFANT_INTERCEPTS[:, piece] + _INFANT_SLOPES[:, piece] * infants
        a0 = xp.where(infants < _INFANT_BREAKS[:, piece], line, a0)
    closed, lost = death_rate[..., :-1], 0.5 + (0.5 - a0)[..., None] * (AGES[:-1] == 0)
    dying = xp.minimum(closed / (1 + lost * closed), HIGHEST_PROBABILITY)
    survivors = xp.exp(xp.cumsum(xp.log(1 - dying), axis=-1))
    lived = survivors * (1 - lost * dying) / (1 - dying)
    return lived.sum(axis=-1) + survivors[..., -1] / death_rate[..., -1]


def life_expectancy_from(death_rate: Array, ages: Array, sexes: Array) -> Array:
    """`life_table(death_rate).life_expectancy` at some sorted ages and sexes alone, and faster.

    `death_rate` may leave out the ages below the first of `ages`.
    From the open age down, e(x) = 1 + (1 - q) e(x + 1) - q (the part of the year lost by dying).
    """
    rates = np.ascontiguousarray(np.moveaxis(death_rate[..., sexes, ages[0] - len(AGES) :], -1, 0))
    left = [1 / rates[-1].astype(float)]
    for age in range(OPEN_AGE - 1, ages[0] - 1, -1):
        rate = rates[age - ages[0]]
        lost = 0.5 if age else 1 - infant_years_lived(death_rate[..., 0])[..., sexes]
        dying = np.minimum(rate / (1 + lost * rate), HIGHEST_PROBABILITY)
        left.append(1 + left[-1] - dying * (left[-1] + lost))
    return np.stack([left[ages[0] - age - 1] for age in ages], axis=-1)
