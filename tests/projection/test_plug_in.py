"""The plug-in arm's states must agree with its parameters."""

import warnings

import numpy as np
import pytest

import bayespop as bp
from bayespop.model.dynamics.recursion import PathPrior, Recursion, spectral_radius
from bayespop.model.whitening.conditional import under_other_parameters


def test_in_a_linear_gaussian_model_they_are_exact_draws_given_those_parameters():
    """An AR(1) seen with noise, whose path given phi has a known normal law."""
    rng, years, draws = np.random.default_rng(0), 8, 4000
    seen, information = np.linspace(0, 3, years), np.ones((years, 1, 1))

    def prior(phi):
        recursion = Recursion(np.reshape(phi, (*np.shape(phi), 1, 1)), np.zeros(1))
        whitener = np.full((*np.shape(phi), 1, 1), 2.0)
        made = PathPrior.of(recursion, whitener, np.eye(1), np.zeros(1))
        return made._replace(log_size=np.zeros(years - 1)).along(np.zeros((years, 1)), None)

    def law(phi):
        matrix, _ = prior(phi).as_regression(years)
        covariance = np.linalg.inv(matrix.T @ matrix + np.eye(years))
        return covariance @ seen, covariance

    phis = rng.uniform(-0.9, 0.9, draws)
    paths = np.array([rng.multivariate_normal(*law(phi)) for phi in phis])[..., None]
    linear = np.broadcast_to(seen[:, None], paths.shape)
    moved = under_other_parameters(paths, information, linear, prior(phis), prior(0 * phis + 0.8))
    mean, covariance = law(0.8)
    assert np.abs(paths.mean(axis=0)[:, 0] - mean).max() > 0.3
    np.testing.assert_allclose(moved.mean(axis=0)[:, 0], mean, atol=0.03)
    np.testing.assert_allclose(np.cov(moved[..., 0].T), covariance, atol=0.02)


def test_the_defaults_phi_is_stationary_in_every_draw_even_under_a_wild_prior(example, fit):
    wild = {"fertility": {"coupling": {"phi_sd": 3.0}}}
    prior = bp.prior_predictive(example, "fertility", wild, draws=200)["prior"]
    for group in (prior, *(tree["posterior"] for tree in fit.trees.values())):
        assert spectral_radius(group["phi"].to_numpy()).max() < 1


@pytest.mark.slow
def test_on_norway_it_is_centred_on_the_posterior_and_no_wider(norway):
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        fit = bp.fit(norway, {"sampler": {"retries": 0}}, last_year=2011, progress=False)
    full, known = (
        fit.forecast(2042, 3000, uncertainty=arm, progress=False).query("population").iloc[-1]
        for arm in ("posterior", "plug-in")
    )
    assert known["median"] == pytest.approx(full["median"], rel=0.015)
    assert known["upper_80"] - known["lower_80"] <= full["upper_80"] - full["lower_80"]
