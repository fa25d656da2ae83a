from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from bayespop.model.jump_off import carried_forward, filtered_residuals
from bayespop.model.model_file import load_settings

SETTINGS = load_settings().fertility.jump_off


def test_many_events_give_the_last_years_ratio():
    ratio = np.exp(np.random.default_rng(0).normal(0, 0.1, (10, 35)))
    residuals, _ = filtered_residuals(1e8 * ratio, np.full(ratio.shape, 1e8), SETTINGS)
    np.testing.assert_allclose(np.exp(residuals[-1]), ratio[-1], rtol=1e-3)


def test_few_events_do_not_carry_their_noise():
    count = np.random.default_rng(0).poisson(3, (30, 35))
    residuals, _ = filtered_residuals(count, np.full(count.shape, 3.0), SETTINGS)
    assert count[-1].min() == 0
    assert np.abs(residuals[-1]).max() < 0.3


def test_the_residual_fades_after_the_data():
    fitted = SimpleNamespace(
        constant_data=xr.Dataset({"residual": (("year", "age"), [[2.0], [1.0]])}),
        fitted_years=np.array([1999, 2000]),
        settings=load_settings().fertility,
    )
    factor = carried_forward(fitted, np.array([1999, 2000, 2000 + SETTINGS.half_life], int))
    assert np.log(factor).ravel() == pytest.approx([2, 1, 0.5])
