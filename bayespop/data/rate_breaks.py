"""Finding the plain breaks in rates: a step in one year, far beyond the usual, that lasts."""

import numpy as np
import pandas as pd
from scipy.special import logit

from bayespop.data.rates import Rates
from bayespop.demography.grid import Array

_FEWEST_YEARS = 8
_SDS, _SDS_ALONE = 5.0, 8.0
"""A step is plain where the groups' mean or a quarter of them take so many sds, or one group."""
_MAD = 0.6745


def find_breaks(rates: Rates) -> dict[int, str]:
    """A sentence for each first year of a new level, in the sum or the mean of any regions."""
    values = rates.values[0]
    if np.isnan(values).all():
        values = rates.values[1:][np.isfinite(rates.values[1:]).any(axis=(1, 2, 3))].mean(axis=0)
    values = values.reshape(len(values), -1)
    with np.errstate(divide="ignore"):
        linked = np.log(values) if rates.are_counts or (values > 1).any() else logit(values)
    frame = pd.DataFrame(np.where(np.isfinite(linked), linked, np.nan), rates.years)
    frame = frame.loc[:, frame.diff().count() >= _FEWEST_YEARS - 1]
    frame = frame.loc[:, frame.diff().std() > 1e-9]
    if frame.empty:
        return {}
    each = _lasting_steps(frame)
    standard = frame.diff() / _spread(frame.diff())
    mean = _lasting_steps(standard.mean(axis=1).to_frame().cumsum())[:, 0]
    far = np.abs(each)
    plain = (np.abs(mean) > _SDS) | ((far > _SDS).mean(axis=1) >= 0.25) | (far > _SDS_ALONE).any(1)
    found = {}
    for row in np.flatnonzero(plain):
        cell, year = frame.columns[far[row].argmax()], int(rates.years[row])
        sex, age = divmod(cell, len(rates.groups))
        who = {"female": "women", "male": "men"}.get(rates.sexes[sex], "those")
        found[year] = (
            f"The rates step in {year} by far more than usual, and stay there: for {who} aged "
            f"{rates.groups[age]} from {values[row - 1, cell]:.4g} to {values[row, cell]:.4g}. If "
            f"the definition or the source changed, mark it with --breaks {year}."
        )
    return found


def _spread(steps: pd.DataFrame) -> pd.Series:
    """A robust sd. That of rounded or steady figures is held up by their other steps."""
    off = (steps - steps.median()).abs()
    return np.maximum(off.median() / _MAD, off.quantile(0.8) / 1.28).clip(lower=1e-9)


def _lasting_steps(frame: pd.DataFrame) -> Array:
    """In sds: the least of the year's step, and of those from a year before and to a year after."""
    usual, spread = frame.diff().median(), _spread(frame.diff())
    steps = frame.diff() - usual
    spans = np.nan_to_num(
        [steps + other.fillna(0) for other in (0 * steps, steps.shift(), steps.shift(-1))]
    )
    agree = (np.sign(spans) == np.sign(spans[0])).all(axis=0)
    return np.abs(spans).min(axis=0) * agree / spread.to_numpy()
