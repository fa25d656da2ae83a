"""Errors in births from errors in fertility, without simulating (Alho and Spencer 1997, 3.3)."""

import numpy as np
from scipy.linalg import solve_triangular

from bayespop.demography.grid import FEMALE, Array
from bayespop.demography.life_table import life_table
from bayespop.official.alternatives import scenario_rates
from bayespop.official.scales import Scales
from bayespop.projection.nation import project_draws
from bayespop.simulation.innovations import NOTHING, Innovations


def renewal(scales: Scales) -> tuple[Array, Array]:
    """The central births from the jump-off on, and the standard deviation of their logarithm.

    xi(t) = X(t) + the sum of b(x, t) xi(t - x), where b is the share of the births that women
    aged x have. Only women who were born in the projection pass on an error, so b leaves out the
    migrants among them. Those aged x in year t were born half in t - x and half in the year before.
    """
    central, process = scales.central, scales.fertility
    start, ages = central.start, central.start.mother_ages
    calm = Innovations.of(0, 1, NOTHING)
    projected = project_draws(start, scenario_rates(central, ["MMM"]), calm, slice(0, 1))
    births, fertility = projected["births"][0], central.fertility()[central.ahead]
    per_girl = fertility * life_table(projected["death_rate"][0]).person_years[:, FEMALE]
    girls, years = births * (1 - start.male_share_of_births), len(births)

    shares = np.zeros((years, years))
    for year in range(years):
        for born in (year - ages, year - ages - 1):
            seen = born >= 0
            shares[year, born[seen]] += per_girl[year, ages[seen]] * girls[born[seen]] / 2
    passed_on = np.eye(years) - shares / births[:, None]

    weights = (projected["population"][0, :, FEMALE] * fertility)[:, ages]
    weights *= process.by_age / weights.sum(axis=1, keepdims=True)
    loadings = process.loadings[central.ahead]
    covariance = (loadings @ loadings.T) * (weights @ process.correlations[0] @ weights.T)
    effect = solve_triangular(passed_on, np.eye(years), lower=True)
    return births, np.sqrt(np.einsum("ti,ij,tj->t", effect, covariance, effect))
