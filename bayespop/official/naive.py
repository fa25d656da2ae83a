"""Scales from how far naive forecasts have been out (Alho and Spencer 1997, section 2.2.6)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayespop.demography.grid import Array
from bayespop.errors import InputError
from bayespop.official import error_process as model
from bayespop.official.central import RECENT

type Naive = Literal["value", "trend", "mean"]


@dataclass(frozen=True)
class NaiveErrors:
    """Root mean squares 1, 2, ... years ahead."""

    yearly: Array
    summed: Array
    """Of the errors added up from the first year, which is what moves a population."""
    cases: Array


def naive_errors(series: Array, naive: Naive, what: str) -> NaiveErrors:
    """From each year of `series` (year, ...), forecast its value, or its recent trend or mean.

    NaN marks a year without data. Leads go up to half of the years that are left.
    """
    recent = 0 if naive == "value" else max(min(RECENT, len(series) // 3), 1)
    now = series[recent:]
    level, slope = now, np.zeros_like(now)
    if naive == "trend":
        slope = (now - series[: len(now)]) / recent
    elif naive == "mean":
        spans = np.lib.stride_tricks.sliding_window_view(series[1:], recent, axis=0)
        known = np.isfinite(spans).sum(axis=-1)
        level = np.nansum(spans, axis=-1) / np.where(known, known, np.nan)
    rows, total, seen = [], np.zeros_like(now), np.zeros_like(now)
    for lead in range(1, len(now) // 2 + 1):
        error = now[lead:] - level[:-lead] - lead * slope[:-lead]
        usable = np.isfinite(error)
        total, seen = total[:-1] + np.nan_to_num(error), seen[:-1] + usable
        if not usable.any():
            break
        # A year without data counts as the mean of the others.
        summed = total[usable] * lead / seen[usable]
        rows.append([np.sqrt(np.mean(e**2)) for e in (error[usable], summed)] + [usable.sum()])
    if len(rows) < 3:
        raise InputError(
            f"{len(series)} years of {what} are too few to show the errors of naive forecasts. "
            "Add years, or state the errors yourself."
        )
    return NaiveErrors(*np.array(rows).T)


def fitted_scale(
    errors: NaiveErrors, kappa: float, switches: Iterable[int | None]
) -> tuple[float, int | None]:
    """The constant scale, and the year of the switch to AR(1), that come nearest to the errors.

    Least squares on the logarithms, of the yearly and the summed errors alike. Scales that met the
    yearly errors alone would make the first year's last for ever, and overstate the sums.
    """
    walk = model.scaled_loadings(np.ones(len(errors.cases)), kappa)
    seen, weights = np.append(errors.yearly, errors.summed), np.tile(errors.cases, 2)
    fits = []
    for switch in switches:
        loadings = model.switched_to_ar1(walk, switch) if switch and switch < len(walk) else walk
        sizes = model.standard_deviations(np.vstack([loadings, loadings.cumsum(axis=0)]))
        gaps = np.log(np.maximum(seen, 1e-15) / sizes)
        mean = np.average(gaps, weights=weights)
        fits.append((weights @ (gaps - mean) ** 2, float(np.exp(mean)), switch))
    return min(fits, key=lambda fit: fit[0])[1:]
