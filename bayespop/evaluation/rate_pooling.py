"""Learning a model of shares from the histories of many populations. See docs/methods/rates.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayespop.data.rates import Rates
from bayespop.demography.grid import SEXES, Array
from bayespop.model.rates.contrasts import Contrasts
from bayespop.model.rates.hierarchy import RateHierarchy
from bayespop.model.rates.series import SIZES
from bayespop.model.rates.settings import load_rate_settings

_FEWEST_YEARS = 8
"""Of a population whose sizes count."""
_LAG = 10
"""Moves over so many years show a cell's scale, and little of its noise."""


def pooled_rate_model(
    populations: Sequence[Rates], years: Array, keys: dict[str, Any]
) -> dict[str, Any]:
    """`keys` with a standard, its pulls and the nation's priors, from these `years` alone.

    The populations have both sexes and the same age groups. `keys` has the pulls' ages.
    """
    last = int(years[-1])
    pasts = [one.through(last) for one in populations if one.years[0] <= last]
    table, scale = _standard(pasts, years)
    world = Rates(table[None], [""], years, list(SEXES), pasts[0].groups, pasts[0].ends)
    plain = {key: value for key, value in keys.items() if key != "standard"}
    made = RateHierarchy(world, load_rate_settings(plain, years=len(years)), last)
    standard = keys["standard"] | {"ages": world.groups, "convergence": 0.0, "cohort_effect": 0.0}
    standard |= {n: float(v) for n, v in made.sizes(made.mode(made.contrasts), "nation").items()}
    for i, sex in enumerate(SEXES):
        standard[sex] = dict(zip(map(str, years), table[:, i].round(4).tolist(), strict=True))
        standard[f"{sex}_scale"] = scale[i].tolist()

    settings = load_rate_settings(keys | {"standard": standard})
    long = [one for one in pasts if len(one.observed_years) >= _FEWEST_YEARS]
    fits = [RateHierarchy(one, settings, last) for one in long]
    each, products = [], np.zeros((3, 3))
    for one in fits:
        sizes = one.sizes(one.reference, "nation")
        each.append(Contrasts.of(one.layers["nation"], sizes, regressors=one.pulled[:, None]))
        products += (each[-1].values.T / each[-1].variances(sizes)) @ each[-1].values
    speeds = np.maximum(np.linalg.solve(products[1:, 1:], products[1:, 0]), 0)
    standard |= {"convergence": float(speeds[0]), "cohort_effect": float(speeds[1])}

    modes = [one.mode({"nation": own.less(speeds)}) for one, own in zip(fits, each, strict=True)]
    logs = pd.DataFrame([{name: np.log(mode[name][0]) for name in SIZES} for mode in modes])
    nation = {
        name: {"median": float(np.exp(own.mean())), "log_sd": float(own.std())}
        for name, own in logs.items()
    }
    return keys | {"nation": keys.get("nation", {}) | nation, "standard": standard}


def _standard(pasts: Sequence[Rates], years: Array) -> tuple[Array, Array]:
    """Its rates by (year, sex, age), and the relative size of the populations' moves from it.

    The logit changes as theirs do on average, and ends at their mean, so that one that joins
    moves nothing.
    """
    logits = np.full((len(pasts), len(years), *pasts[0].values.shape[2:]), np.nan)
    for own, past in zip(logits, pasts, strict=True):
        rates = past.values[0, np.isin(past.years, years)]
        own[np.isin(years, past.years)] = scipy.special.logit(np.where(rates % 1, rates, np.nan))
    path = np.insert(np.nanmean(np.diff(logits, axis=1), axis=0), 0, 0, axis=0).cumsum(axis=0)
    deviations = logits - path
    sizes = np.log(np.nanmean(np.abs(deviations[:, _LAG:] - deviations[:, :-_LAG]), axis=(0, 1)))
    path += np.nanmean(deviations[:, -1], axis=0)
    return scipy.special.expit(path), np.exp(sizes - sizes.mean())
