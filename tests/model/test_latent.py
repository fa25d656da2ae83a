"""The time-series densities and the whitening, against dense linear algebra."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayespop as bp
from bayespop.model.graph.ops import unwhiten, whiten
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component, own_model


@pytest.fixture(autouse=True)
def no_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def positive_definite(rng, size):
    root = rng.standard_normal((size, size + 2))
    return root @ root.T


@pytest.mark.parametrize(
    ("k", "lags", "period"), [(1, 1, 1), (3, 2, 1), (2, 1, 1), (2, 1, 3), (2, 2, 6)]
)
def test_unwhitening_matches_dense_algebra_and_its_gradient(k, lags, period):
    rng, years, width, band = np.random.default_rng(k), 6, (lags + 1) * k, period * k
    precision = np.zeros((years * k + band, years * k + band))
    for first in range(0, years * k, band):
        precision[first : first + band, first : first + band] = positive_definite(rng, band)
    blocks = np.array([precision[at : at + k, at : at + band] for at in range(0, years * k, k)])
    precision = precision[:-band, :-band]
    start, window = positive_definite(rng, width - k), positive_definite(rng, width)
    weights = rng.uniform(0.5, 2, years - lags)
    linear, noise = rng.standard_normal((2, years * k))
    precision[: width - k, : width - k] += start
    for first, weight in zip(range(0, years * k, k), weights, strict=False):
        precision[first : first + width, first : first + width] += weight * window
    factor = np.linalg.cholesky(precision)

    gaussian = [pt.as_tensor(part) for part in (blocks, start, window, weights, linear)]
    path, log_jacobian = unwhiten(gaussian, noise)
    expected = np.linalg.solve(precision, linear) + np.linalg.solve(factor.T, noise)
    np.testing.assert_allclose(path.eval(), expected)
    assert log_jacobian.eval() == pytest.approx(-np.linalg.slogdet(precision)[1] / 2)
    np.testing.assert_allclose(whiten(gaussian, path).eval(), noise)

    def both(*inputs):
        path, log_jacobian = unwhiten([blocks, *inputs[:-1]], inputs[-1])
        return pt.concatenate([path, log_jacobian[None]])

    pytensor.gradient.verify_grad(both, [start, window, weights, linear, noise], rng=rng)


def prior_draw(made, rng):
    values = {name: rng.normal(prior.mean, prior.sd) for name, prior in made.priors.items()}
    return {name: np.exp(v) if made.priors[name].positive else v for name, v in values.items()}


@pytest.mark.parametrize("model", ["default", "fixed-priors"])
@pytest.mark.parametrize("name", ["fertility", "mortality", "migration"])
def test_fitting_and_forecasting_use_the_same_dynamics(name, model, example):
    """Shocks put in by the forecast's recursion come out of the model's density, whitened."""
    made, rng = (
        component(name, example.observations, load_settings(model)),
        np.random.default_rng(1),
    )
    dynamics, sampled = made.dynamics, prior_draw(made, rng)
    parameters = sampled | {n: value for n, (_, value) in dynamics.derived(sampled, np).items()}
    recursion, k = dynamics.recursion(parameters, np), len(dynamics.coords[dynamics.path_dim])
    # High enough for the drift and the shocks to depend on the level.
    history = made.quadratic.mode[: recursion.lags] + np.eye(k)[0]
    noise = rng.standard_normal((5, k))
    shocks = noise @ np.linalg.cholesky(dynamics.covariance(parameters)).T
    path = np.concatenate([history, recursion.run(history, shocks, dynamics.by_level)])
    prior = dynamics.path_prior(sampled, np).along(path, dynamics.by_level)
    matrix, target = prior.as_regression(len(path))
    whitened = matrix @ path.ravel() - target
    np.testing.assert_allclose(whitened[history.size :], noise.ravel(), atol=1e-7)


@pytest.mark.parametrize(("name", "events"), [("fertility", "births"), ("mortality", "deaths")])
def test_the_models_densities_are_scipys(name, events, example):
    made = component(name, example.observations, load_settings())
    model, rng = own_model(made), np.random.default_rng(2)
    sampled, path = prior_draw(made, rng), made.quadratic.mode
    given = {model[name]: value for name, value in sampled.items()}
    prior = made.path_prior(sampled).along(path, made.dynamics.by_level)
    matrix, target = prior.as_regression(len(path))
    expected = (
        stats.norm.logpdf(matrix @ path.ravel() - target).sum() + np.linalg.slogdet(matrix)[1]
    )
    logp = pm.logp(model[made.path_name], path, warn_rvs=False)
    assert logp.eval(given, on_unused_input="ignore") == pytest.approx(expected)

    count, exposure = model["count"].get_value(), model["exposure"].get_value()
    rate = model[events].owner.inputs[2]
    logp = pm.logp(model[events], count, warn_rvs=False).eval({rate: np.full(count.shape, 0.01)})
    mean, size = 0.01 * exposure, 0.03**-2
    family = stats.poisson(mean) if events == "births" else stats.nbinom(size, size / (size + mean))
    np.testing.assert_allclose(logp, family.logpmf(count), atol=1e-6)


@pytest.mark.parametrize("name", ["fertility", "mortality", "migration"])
def test_users_can_sample_each_models_prior(name, example):
    prior = pm.sample_prior_predictive(20, model=bp.pymc_model(example, name), random_seed=1)
    path = prior["prior"]["path"]
    assert path.dims == ("chain", "draw", "year", "series")
    assert (path.std("draw") > 0).all()
