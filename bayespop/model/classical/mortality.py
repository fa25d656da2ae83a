"""Lee and Carter's (1992) model for each sex, started from the observed rates."""

import numpy as np
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.model.classical.least_squares import Estimated, as_fit, filled, random_walk
from bayespop.model.component import ClassicalComponent
from bayespop.model.jump_off import fitted_rows
from bayespop.model.mortality import DeathRates


def log_rates(count: Array, exposure: Array, rates: Array) -> Array:
    """A cell without deaths counts as half a death, or as the age's mean rate if that is lower."""
    mean_rate = (count.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 1)
    return np.log(np.where(rates > 0, rates, np.minimum(0.5 / np.maximum(exposure, 1), mean_rate)))


def lee_carter(count: Array, exposure: Array, rates: Array) -> tuple[Array, Array, Array]:
    """a(age), b(age) and k(year) of ln rate = a + b k, from arrays by (year, age).

    As in the paper, k is estimated a second time, to give each year's total of deaths.
    """
    logs = log_rates(count, exposure, rates)
    a = logs.mean(axis=0)
    b = np.linalg.svd(logs - a, full_matrices=False)[2][0]
    b = b / np.abs(b).sum() * (1 if b.sum() >= 0 else -1)
    k = (logs - a) @ b / (b @ b)

    def gap(k: Array) -> tuple[Array, Array]:
        expected = exposure * np.exp(a + b * k[:, None])
        total = expected.sum(axis=1)
        return np.log(np.maximum(count.sum(axis=1), 0.5) / total), expected @ b / total

    matched = k
    for _ in range(50):
        miss, slope = gap(matched)
        matched = matched + np.clip(miss / np.where(slope == 0, np.inf, slope), -10, 10)
    # Where b has both signs, no k may give a year's total. The first estimates then stand.
    return a, b, matched if np.abs(gap(matched)[0]).max() < 1e-8 else k


class LeeCarter(DeathRates, ClassicalComponent):
    dynamics = Estimated(walk=True)
    curve_constants = ("b",)

    def estimate(self) -> xr.DataTree:
        deaths, used, cells = self.deaths.by_age, self.used, ("year", "sex", "age")
        rates = used.death_rates()
        known = np.isfinite(rates).all(axis=(1, 2))
        a, b = np.empty((2, *rates.shape[1:]))
        k = np.full(rates.shape[:2], np.nan)
        complete = filled(rates)
        for sex in range(len(self.lives.sexes)):
            parts = (part[known, sex] for part in (used.count, used.exposure, rates))
            a[sex], b[sex], k[known, sex] = lee_carter(*parts)
        method = self.settings.method
        return as_fit(
            method,
            random_walk(k, drift=method == "lee-carter")
            | self.stored_expectancy(complete)
            | {
                "a": (cells[1:], a),
                "b": (cells[1:], b),
            },
            self.labels | {"series": list(self.lives.sexes)},
            {"deaths": (cells, deaths.as_given()[0])},
            {
                "exposure": (cells, deaths.as_given()[1]),
                "fitted_rate": (cells, np.exp(a + b * filled(k)[..., None])),
                "observed_rate": (cells, complete),
            },
        )

    def schedule(self, years: Array, sample: Array, state: Array) -> Array:
        rows = fitted_rows(self.fitted_years, years)
        moved = state - self.draws["path"][0, rows]
        observed = self.constant_data["observed_rate"].to_numpy()[rows]
        return observed * np.exp(self.draws["b"][0] * moved[..., None])
