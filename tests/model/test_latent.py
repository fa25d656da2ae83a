"""The time-series densities and the whitening, against dense linear algebra."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from bayespop.model.mortality.model import MortalityComponent
from scipy import stats
from scipy.linalg import block_diag

import bayespop as bp
from bayespop.demography.grid import GROSS
from bayespop.model.migration import curve as migration
from bayespop.model.whitening.banded import colour, whiten
from bayespop.official.model_file import load_settings


@pytest.fixture(autouse=True)
def no_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def positive_definite(rng, *shape):
    root = rng.standard_normal((*shape, shape[-1] + 2))
    return root @ root.mT


@pytest.mark.parametrize(("k", "lags"), [(1, 1), (3, 2), (2, 1)])
def test_colouring_matches_dense_algebra_and_its_gradient(k, lags):
    rng, years, width = np.random.default_rng(k), 6, (lags + 1) * k
    blocks = positive_definite(rng, years, k)
    start, window = positive_definite(rng, width - k), positive_definite(rng, width)
    linear, noise = rng.standard_normal((2, years * k))
    precision = block_diag(*blocks)
    precision[: width - k, : width - k] += start
    for first in range(0, (years - lags) * k, k):
        precision[first : first + width, first : first + width] += window
    factor = np.linalg.cholesky(precision)

    path, log_jacobian = colour(blocks, start, window, linear, noise)
    expected = np.linalg.solve(precision, linear) + np.linalg.solve(factor.T, noise)
    np.testing.assert_allclose(path.eval(), expected)
    assert log_jacobian.eval() == pytest.approx(-np.linalg.slogdet(precision)[1] / 2)
    back = whiten(pt.as_tensor(blocks), pt.as_tensor(start), pt.as_tensor(window), linear, path)
    np.testing.assert_allclose(back.eval(), noise)

    def both(*inputs):
        path, log_jacobian = colour(blocks, *inputs)
        return pt.concatenate([path, log_jacobian[None]])

    pytensor.gradient.verify_grad(both, [start, window, linear, noise], rng=rng)


def prior_draw(series, rng):
    values = {name: rng.normal(prior.mean, prior.sd) for name, prior in series.priors.items()}
    return {name: np.exp(v) if series.priors[name].positive else v for name, v in values.items()}


@pytest.mark.parametrize("which", ["mortality", "migration"])
def test_fitting_and_forecasting_use_the_same_dynamics(which, example):
    """Shocks put in by the forecast's recursion come out of the model's density, whitened."""
    settings, rng = load_settings(), np.random.default_rng(1)
    series = (
        MortalityComponent(example.observations, settings).series
        if which == "mortality"
        else migration.time_series(GROSS, settings.migration)
    )
    sampled = prior_draw(series, rng)
    parameters = sampled | {name: value for name, (_, value) in series.derived(sampled).items()}
    recursion, k = series.recursion(parameters, np), len(series.coords["series"])
    history, noise = rng.standard_normal((recursion.lags, k)), rng.standard_normal((5, k))
    ahead = recursion.run(history, noise @ np.linalg.cholesky(series.covariance(parameters)).T)
    matrix, target = series.path_prior(sampled, np).as_regression(recursion.lags + 5)
    whitened = matrix @ np.concatenate([history, ahead]).ravel() - target
    np.testing.assert_allclose(whitened[history.size :], noise.ravel(), atol=1e-8)


@pytest.mark.parametrize(
    ("component", "events"), [("fertility", "births"), ("mortality", "deaths")]
)
def test_the_models_densities_are_scipys(component, events, example):
    from bayespop.model.registry import component as make

    made = make(component, example.observations, load_settings())
    model, rng = made.model(), np.random.default_rng(2)
    sampled, path = prior_draw(made.series, rng), model["path_mode"].get_value()
    given = {model[name]: value for name, value in sampled.items()}
    matrix, target = made.series.path_prior(sampled, np).as_regression(len(path))
    expected = (
        stats.norm.logpdf(matrix @ path.ravel() - target).sum() + np.linalg.slogdet(matrix)[1]
    )
    logp = pm.logp(model["path"], path, warn_rvs=False)
    assert logp.eval(given, on_unused_input="ignore") == pytest.approx(expected)

    count, exposure = model["count"].get_value(), model["exposure"].get_value()
    rate = model[events].owner.inputs[2]
    logp = pm.logp(model[events], count, warn_rvs=False).eval({rate: np.full(count.shape, 0.01)})
    mean, size = 0.01 * exposure, 0.03**-2
    family = stats.poisson(mean) if events == "births" else stats.nbinom(size, size / (size + mean))
    np.testing.assert_allclose(logp, family.logpmf(count), atol=1e-6)


@pytest.mark.parametrize("component", ["fertility", "mortality", "migration"])
def test_users_can_sample_each_models_prior(component, example):
    prior = pm.sample_prior_predictive(20, model=bp.pymc_model(example, component), random_seed=1)
    path = prior["prior"]["path"]
    assert path.dims == ("chain", "draw", "year", "series")
    assert (path.std("draw") > 0).all()
