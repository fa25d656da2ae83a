import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayespop.inference.diagnostics import diagnose
from bayespop.model.model_file import load_settings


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
    assert diagnose(made_up_fit(), load_settings()).misses == {}


@pytest.mark.parametrize("spoil", ["r_hat", "ess_bulk", "divergences", "bfmi"])
def test_each_threshold_can_be_missed(spoil):
    diagnosis = diagnose(made_up_fit(spoil), load_settings())
    assert spoil in diagnosis.misses
    assert not diagnosis.converged


@pytest.mark.parametrize("spoil", ["r_hat", "stuck"])
def test_the_worst_parameter_is_named(spoil):
    assert "x[bad]" in diagnose(made_up_fit(spoil), load_settings()).misses["r_hat"]


@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (2, 101), (3, 10), (2, 6)])
def test_the_figures_are_arvizs(chains, draws):
    rng = np.random.default_rng(draws)
    noise = rng.standard_normal((chains, draws))
    series = [lfilter([1], [1, -phi], rng.permuted(noise)) for phi in (-0.9, -0.3, 0, 0.6, 0.99, 1)]
    apart = np.arange(chains)[:, None]
    x = np.stack([*series, noise.round(1), noise + apart, noise * (1 + apart), noise**3], axis=-1)
    dims, axes = ("chain", "draw"), {"chain_axis": 0, "draw_axis": 1}
    stats = xr.Dataset({"energy": (dims, series[3]), "diverging": (dims, noise > 9)})
    fit = xr.DataTree.from_dict(
        {"posterior": xr.Dataset({"x": ((*dims, "i"), x)}), "sample_stats": stats}
    )
    diagnosis = diagnose(fit, load_settings())
    expected = {
        "r_hat": az.rhat(x, method="rank", **axes),
        "ess_bulk": az.ess(x, method="bulk", **axes),
        "ess_tail": az.ess(x, method="tail", prob=(0.05, 0.95), **axes),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(diagnosis.parameters[name], values, rtol=1e-9, err_msg=name)
    assert diagnosis.figures["bfmi"] == pytest.approx(az.bfmi(series[3], **axes).min())


def test_arvizs_summary_has_our_tail_ess_at_the_probability_that_the_manual_names():
    fit = made_up_fit("ess_bulk")
    ours = diagnose(fit, load_settings()).parameters["ess_tail"]
    with az.rc_context({"stats.ci_prob": 0.95}):
        np.testing.assert_allclose(az.summary(fit, round_to="none")["ess_tail"], ours)


def test_a_value_that_is_not_finite_is_a_miss():
    fit = made_up_fit()
    fit["posterior"]["x"][0, 7, 1] = np.inf
    assert "x[bad]" in diagnose(fit, load_settings()).misses["r_hat"]
