"""The two-stage estimators, and the figures of the papers from their printed coefficients."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import stats
from statsmodels.tsa.vector_ar.var_model import VARProcess

import bayespop as bp
from bayespop.demography.curves import death_rate_from_odds, gamma_fertility, heligman_pollard
from bayespop.inference.classical_curves import HP_LIMITS, fit_gamma, fit_heligman_pollard
from bayespop.inference.classical_var import Regressions, known_phi_forecast, var_on_differences
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.judgement import Judgement, Projected
from bayespop.simulation.paths import Simulator, draw_paths

# Keilman and Pham (1998), Tables 1, 2, 3 and 5.
PHI = np.array([[0.6694, 0, 0], [0, 0.8852, 0], [0.0909, 0, 0.3089]])
PHI_COV = np.zeros((9, 9))
PHI_COV[np.ix_([0, 4, 6, 8], [0, 4, 6, 8])] = 1e-3 * np.array(
    [
        [10.185, 0.011, -0.354, 0],
        [0.011, 4.547, 0.023, -0.130],
        [-0.354, 0.023, 1.644, -2.484],
        [0, -0.130, -2.484, 16.588],
    ]
)
SIGMA = 1e-3 * np.array([[0.703, 0.005, 0.105], [0.005, 0.007, 0.015], [0.105, 0.015, 0.309]])
# The last differences are not printed. These give Table 5's limits of 1.87, 30.27 and 27.79.
LEVELS = np.log([1.87, 28.97, 27.92]) - np.array([[0, 0.0057, -0.0104], [0, 0, 0]])
YEARS = np.arange(1996, 2051)


def simulated_var(years=400, seed=0):
    rng, z = np.random.default_rng(seed), [np.zeros(3)]
    for shock in rng.multivariate_normal(np.zeros(3), SIGMA, years):
        z.append(PHI @ z[-1] + shock)
    return np.cumsum(z, axis=0)


@pytest.mark.parametrize("intercept", [False, True])
def test_the_var_is_that_of_statsmodels(intercept):
    levels = simulated_var(60)
    ours = var_on_differences(levels, intercept=intercept)
    theirs = sm.tsa.VAR(np.diff(levels, axis=0)).fit(1, trend="c" if intercept else "n")
    np.testing.assert_allclose(ours.coefficients, np.roll(theirs.params.T, -intercept, axis=1))
    np.testing.assert_allclose(ours.standard_errors, np.roll(theirs.stderr.T, -intercept, axis=1))
    np.testing.assert_allclose(ours.innovation_cov, theirs.sigma_u)


def test_analytic_intervals_are_those_of_statsmodels():
    coefficients = np.array([np.eye(3) + PHI, -PHI])
    process = VARProcess(coefficients, None, SIGMA)
    mean, sd = known_phi_forecast(PHI, SIGMA, LEVELS, 20)
    np.testing.assert_allclose(sd**2, np.linalg.diagonal(process.mse(20)))
    np.testing.assert_allclose(mean[0], coefficients[0] @ LEVELS[1] + coefficients[1] @ LEVELS[0])


def test_the_weighted_and_restricted_var_is_statsmodels_wls():
    levels = simulated_var()
    variance = np.random.default_rng(1).uniform(0.5, 2, len(levels))
    ours = var_on_differences(levels, variance[:, None, None] * np.eye(3), restrict=True)
    assert (ours.coefficients != 0).tolist() == (PHI != 0).tolist()
    z = np.diff(levels, axis=0)
    theirs = sm.WLS(z[1:, 2], z[:-1, [0, 2]], weights=1 / variance[2:]).fit()
    np.testing.assert_allclose(ours.coefficients[2, [0, 2]], theirs.params)
    np.testing.assert_allclose(ours.standard_errors[2, [0, 2]], theirs.bse)
    assert ours.innovation_cov[2, 2] == pytest.approx(theirs.scale * variance[-1])


@pytest.mark.parametrize("weighted", [True, False])
def test_gamma_fits_recover_the_curve(weighted):
    ages, exposure, truth = np.arange(15, 50), np.full(35, 3e4), np.array([1.8, 29, 27])
    births = np.random.default_rng(0).poisson(gamma_fertility(ages, *truth) * exposure, (200, 35))
    fits = [fit_gamma(ages, year, exposure, weighted=weighted) for year in births]
    estimates = np.array([fit.log_parameters for fit in fits])
    np.testing.assert_allclose(np.exp(estimates.mean(axis=0)), truth, rtol=0.003)
    if weighted:
        claimed = np.sqrt(np.mean([np.diag(fit.covariance) for fit in fits], axis=0))
        np.testing.assert_allclose(claimed, estimates.std(axis=0), rtol=0.3)


def test_the_cap_keeps_one_outer_age_from_ruling_the_fit():
    ages, exposure = np.arange(15, 50), np.full(35, 3e4)
    births = gamma_fertility(ages, 1.8, 29, 27) * exposure
    births[[0, 1, -1]] = 0
    np.testing.assert_allclose(
        np.exp(fit_gamma(ages, births, exposure).log_parameters), [1.8, 29, 27], rtol=0.03
    )


def test_relative_least_squares_recovers_heligman_pollard():
    truth = np.array([0.0007, 0.11, 0.0008, 9, 22, 0.05, 0.1])
    odds = heligman_pollard(np.arange(101), B=0.01, **dict(zip(HP_LIMITS, truth, strict=True)))
    exposure = np.full(101, 1e6)
    fitted = fit_heligman_pollard(
        death_rate_from_odds(odds) * exposure, exposure, 0.01, 1.2 * truth, smooth=False
    )
    np.testing.assert_allclose(np.exp(fitted), truth, rtol=1e-4)


def test_table_5_of_1998_with_phi_known():
    mean, sd = (
        part[np.isin(YEARS, [2010, 2030, 2050])]
        for part in known_phi_forecast(PHI, SIGMA, LEVELS, 55)
    )
    bounds = np.exp(mean + stats.norm.ppf([0.025, 0.975])[:, None, None] * sd)
    np.testing.assert_allclose(bounds[..., 0], [[1.09, 0.77, 0.60], [3.21, 4.53, 5.79]], atol=0.015)
    np.testing.assert_allclose(
        np.exp(mean[-1, 0] + sd[-1, 0] * np.array([-1, 1])), [1.05, 3.33], atol=0.01
    )
    # The variance of the mean age's shocks is printed with one digit.
    np.testing.assert_allclose(
        bounds[..., 1], [[27.08, 24.43, 22.64], [33.36, 37.47, 40.47]], atol=0.35
    )
    np.testing.assert_allclose(
        bounds[..., 2], [[22.48, 19.87, 18.18], [34.36, 38.88, 42.50]], atol=0.03
    )


def paper_paths(bounds):
    """TFR by (draw, year) and the rejections, from the product's own simulation."""
    draws = 40_000
    phi = Regressions(PHI, PHI_COV, SIGMA).draw(np.random.default_rng(0), draws)
    square = ("chain", "draw", "series", "other_series")
    posterior = {
        "phi": (square, phi[None]),
        "innovation_cov": (square, np.broadcast_to(SIGMA, (1, draws, 3, 3))),
        "path": (("chain", "draw", "year", "series"), np.broadcast_to(LEVELS, (1, draws, 2, 3))),
    }
    fit = xr.DataTree.from_dict(
        {"posterior": xr.Dataset(posterior, {"year": [1994, 1995]}), "constant_data": xr.Dataset()}
    )
    settings = load_settings({"base": "keilman2001", "fertility": {"bounds": bounds}})
    future = component("fertility", bp.example().observations, settings).fitted(fit)
    judgement = Judgement(future, YEARS, Projected(np.nan))
    drawn = draw_paths(Simulator(future, YEARS), judgement, Innovations.of(0, draws))
    return np.exp(drawn.paths.state[..., 0]), drawn.rejections


def test_section_5_2_of_1998_with_phi_drawn():
    tfr, rejections = paper_paths({"tfr": [0, 10], "mean_age": [20, 50]})
    last = tfr[:, -1]
    assert (np.median(last), last.mean()) == pytest.approx((1.86, 2.21), abs=0.05)
    # The paper prints one decimal, from 10,000 paths.
    assert np.quantile(last, [0.165, 0.835]) == pytest.approx([1.1, 3.3], abs=0.12)
    assert np.quantile(last, [0.025, 0.975]) == pytest.approx([0.5, 6.1], rel=0.08)
    assert rejections.share == pytest.approx(0.09, abs=0.02)


def test_section_3_1_3_of_2001():
    """The paper prints 46, 31 and 24%. Its printed coefficients give 50, 35 and 27%."""
    tfr = paper_paths({})[0][:, np.isin(YEARS, [2010, 2030, 2050])]
    chance = ((tfr > 1.5) & (tfr < 2.1)).mean(axis=0)
    assert chance == pytest.approx([0.50, 0.35, 0.27], abs=0.015)
    assert chance == pytest.approx([0.46, 0.31, 0.24], abs=0.05)
