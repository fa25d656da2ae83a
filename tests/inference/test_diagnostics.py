import numpy as np
import pytest
import xarray as xr

from bayespop.inference.diagnostics import diagnose
from bayespop.inputs.model_file import load_settings


def made_up_fit(spoil=None):
    rng = np.random.default_rng(0)
    x, energy = rng.standard_normal((4, 1000, 2)), rng.standard_normal((4, 1000))
    diverging = np.zeros((4, 1000), dtype=bool)
    if spoil == "r_hat":
        x[0, :, 1] += 1
    elif spoil == "ess_bulk":
        x[..., 1] = x[:, :50, 1].repeat(20, axis=1)
    elif spoil == "stuck":
        x[..., 1] = 3
    elif spoil == "divergences":
        diverging[2, 5] = True
    elif spoil == "bfmi":
        energy = energy.cumsum(axis=1)
    dims = ("chain", "draw")
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"x": ((*dims, "series"), x)}, {"series": ["good", "bad"]}),
            "sample_stats": xr.Dataset({"energy": (dims, energy), "diverging": (dims, diverging)}),
        }
    )


def test_independent_draws_pass():
    assert diagnose(made_up_fit(), load_settings().convergence).misses == {}


@pytest.mark.parametrize("spoil", ["r_hat", "ess_bulk", "divergences", "bfmi"])
def test_each_threshold_can_be_missed(spoil):
    diagnosis = diagnose(made_up_fit(spoil), load_settings().convergence)
    assert spoil in diagnosis.misses
    assert not diagnosis.converged


@pytest.mark.parametrize("spoil", ["r_hat", "stuck"])
def test_the_worst_parameter_is_named(spoil):
    assert "x[bad]" in diagnose(made_up_fit(spoil), load_settings().convergence).misses["r_hat"]
