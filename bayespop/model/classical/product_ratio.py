"""Lee and Carter's model of the sexes' product and ratio, with two components for each.

Statistics Norway (2020, section 4.2). ln p and ln r are half the sum and half the difference of
men's and women's log death rates. Each is a(x) + b1(x) k1(t) + b2(x) k2(t), and the four k are a
random walk with drift.
"""

import numpy as np
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.model.classical.least_squares import Estimated, as_fit, filled, random_walk
from bayespop.model.classical.mortality import log_rates
from bayespop.model.component import ClassicalComponent
from bayespop.model.mortality import DeathRates

SERIES = ("product_1", "product_2", "ratio_1", "ratio_2")
_ON_THE_SEXES = np.array([[1, 1], [1, 1], [-1, 1], [-1, 1]])


def two_components(logs: Array, weight: Array) -> tuple[Array, Array]:
    """b(component, age) and k(year, component) of centred `logs` (year, age).

    Each age counts by `weight`, its deaths, or the components would be the noise of the ages at
    which few die. For the same reason b is smoothed over the ages from 1, by cross-validation.
    """
    from scipy.interpolate import make_smoothing_spline

    u = np.linalg.svd(logs * np.sqrt(weight), full_matrices=False)[0][:, :2]
    b, ages = u.T @ logs, np.arange(1.0, logs.shape[1])
    for row in b:
        row[1:] = make_smoothing_spline(ages, row[1:], weight[1:] / weight.mean())(ages)
    size = np.maximum(np.abs(b).sum(axis=1), 1e-12) * np.where(b @ weight >= 0, 1, -1)
    return b / size[:, None], u * size


class ProductRatio(DeathRates, ClassicalComponent):
    dynamics = Estimated(walk=True)
    curve_constants = ("a", "b")

    def estimate(self) -> xr.DataTree:
        if len(self.lives.sexes) == 1:
            raise InputError(f"'product-ratio' needs both sexes, and the data are of {self.lives}.")
        deaths, used, cells = self.deaths.by_age, self.used, ("year", "sex", "age")
        rates = used.death_rates()
        known = np.isfinite(rates).all(axis=(1, 2))
        count, exposure = used.count[known], used.exposure[known]
        logs = log_rates(count, exposure, rates[known])
        centred, weight = logs - logs.mean(axis=0), count.mean(axis=(0, 1)) + 0.5
        parts = [
            two_components(np.einsum("ysa,s->ya", centred, signs / 2), weight)
            for signs in _ON_THE_SEXES[::2]
        ]
        b = np.concatenate([b for b, _ in parts])[:, None] * _ON_THE_SEXES[..., None]
        k = np.full((known.size, len(SERIES)), np.nan)
        k[known] = np.hstack([k for _, k in parts])
        # The mean of the logarithms is too low where deaths are few, so a gives each age's total.
        moved = np.exp(np.tensordot(filled(k), b, 1))
        total = (exposure * moved[known]).sum(axis=0)
        a = np.log((count.sum(axis=0) + 0.5) / (total + 1))
        fitted = np.exp(a) * moved
        return as_fit(
            self.settings.method,
            random_walk(k, drift=True)
            | self.stored_expectancy(fitted)
            | {
                "a": (cells[1:], a),
                "b": (("series", *cells[1:]), b),
            },
            self.labels | {"series": list(SERIES)},
            {"deaths": (cells, deaths.as_given()[0])},
            {"exposure": (cells, deaths.as_given()[1]), "fitted_rate": (cells, fitted)},
        )

    def schedule(self, years: Array, sample: Array, state: Array) -> Array:
        return np.exp(self.draws["a"][0] + np.tensordot(state, self.draws["b"][0], 1))
