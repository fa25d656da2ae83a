"""A fit at home in ArviZ, and what `diagnose` says of priors and limits."""

import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayespop as bp
from bayespop.evaluation.sensitivity import LEAD, at_a_limit, prior_sensitivity
from bayespop.model.dynamics.recursion import spectral_radius
from bayespop.model.registry import component

pytestmark = pytest.mark.xdist_group("arviz")
SHORT = {"inference": "laplace", "window": {"years": 12, "skip_years": [2018]}}
CLASSICAL = {"mortality": {"method": "lee-carter"}, "migration": {"method": "ar1"}}


@pytest.fixture(scope="module")
def short(example):
    return bp.fit(example, SHORT | {"migration": {"flows": "net"}}, progress=False)


@pytest.fixture(scope="module", params=["fertility", "mortality", "migration"])
def named(request, short):
    return request.param, short.to_arviz(request.param, draws=50)


@pytest.fixture(autouse=True)
def no_advice():
    """ArviZ warns of high Pareto k, which a latent value for each year brings about."""
    with warnings.catch_warnings(action="ignore"):
        yield
    plt.close("all")


def test_the_densities_are_pymcs(named, short, example):
    name, tree = named
    model = bp.pymc_model(example, name, short.model)
    draws = tree["posterior"].to_dataset().isel(draw=[0, 1]).astype(float)
    draws = xr.DataTree.from_dict({"posterior": draws[[v.name for v in model.free_RVs]]})
    plain = {"model": model, "extend_inferencedata": False, "progressbar": False}
    plain["compile_kwargs"] = {"mode": "FAST_COMPILE"}
    (main,), priors = tree["log_likelihood"].data_vars, list(tree["log_prior"].data_vars)
    expected = pm.compute_log_likelihood(draws, var_names=[main], **plain)[main]
    ours = tree["log_likelihood"][main][:, :2].astype(float)
    np.testing.assert_allclose(ours.sum("cell"), expected.sum(expected.dims[2:]), rtol=1e-5)
    expected = pm.stats.compute_log_prior(draws, var_names=priors, **plain)
    for prior in priors:
        sums = [
            one[prior][:, :2].values.reshape(8, -1).sum(1) for one in (tree["log_prior"], expected)
        ]
        np.testing.assert_allclose(*sums, rtol=1e-6, err_msg=prior)


def test_loo_and_its_pit_use_the_observed_cells_alone(named):
    name, tree = named
    (main,) = tree["observed_data"].data_vars
    assert 2018 not in tree["observed_data"]["cell_year"]
    assert az.loo(tree).n_data_points == tree["observed_data"][main].size
    pit = az.loo_pit(tree)[main]
    assert (abs(pit - 0.5) < 0.5 + 1e-6).all()
    if name != "migration":
        assert pit.std() == pytest.approx(12**-0.5, abs=0.04)


def test_arviz_plots_and_scales_the_priors(named):
    _, tree = named
    assert az.plot_ppc_dist(tree, num_samples=5, backend="matplotlib").viz["figure"].item().axes
    drawn = az.plot_prior_posterior(tree, var_names=["shock_sd"], backend="matplotlib")
    assert len(drawn.viz["figure"].item().axes) >= tree["posterior"]["shock_sd"].shape[-1]
    table = az.psense_summary(tree, var_names=["shock_sd"])
    assert (table[["prior", "likelihood"]] > 0).all(axis=None)


def test_a_whole_table_keeps_its_axes_and_nuts_has_arvizs_names(fit):
    tree = fit.to_arviz("fertility", draws=20)
    assert tree["posterior_predictive"]["births"].dims == ("chain", "draw", "year", "age")
    assert "prior" not in fit.fertility
    stats = fit.fertility["sample_stats"]
    for name, old in {"lp": "logp", "tree_depth": "depth"}.items():
        np.testing.assert_array_equal(stats[name], stats[old])
    assert 0.7 < stats["acceptance_rate"].mean() < 1
    assert (stats["tree_depth"].values[stats["reached_max_treedepth"].values] >= 2).all()
    _, found = az.diagnose(tree, var_names=["phi"], return_diagnostics=True)
    assert found["treedepth"]["n_max"] == stats["reached_max_treedepth"].sum()


def test_what_has_no_such_tree_is_refused(example, short):
    with pytest.raises(bp.InputError, match="'births' is no component"):
        short.to_arviz("births")
    with pytest.raises(bp.InputError, match="'lee-carter', which has no PyMC model"):
        bp.fit(example, "classical", progress=False).to_arviz("mortality")


def test_the_sensitivity_to_a_prior_is_what_a_new_fit_shows(example):
    def tfr(median):
        level = {"level": {"median": median, "log_sd": 0.15}, "pull": 0.05}
        model = SHORT | CLASSICAL | {"fertility": {"tfr": level}}
        made = bp.fit(example, model, progress=False)
        draws = made.forecast(example.jump_off - 1 + LEAD, 2000, progress=False).draws("tfr")
        return made, np.log(draws[:, -1].to_numpy())

    (made, before), (_, after) = tfr(1.7), tfr(1.7 * np.exp(0.15))
    own = component("fertility", example.observations, made.model)
    shift = prior_sensitivity(own, made.fertility, 1)["shift"]
    assert shift["level[tfr]"] == pytest.approx((after - before).mean() / before.std(), abs=0.1)
    assert shift["level[tfr]"] > 0.25 > 3 * abs(shift["level[variance]"])
    diagnosis = made.diagnose()
    assert "level[tfr] moves it by +0." in repr(diagnosis)
    assert diagnosis.table["sensitive_to"][0].startswith("level[tfr]")


def test_a_pile_at_a_limit_is_flagged_and_the_default_has_none(example, short):
    assert (short.diagnose().table["at_a_limit"] == "").all()
    capped = {"coupling": {"highest_modulus": 0.2}, "tfr": {"phi": {"mean": 0.6, "sd": 0.1}}}
    capped["coupling"] |= {"stationary": True}
    model = SHORT | CLASSICAL | {"base": "fixed-priors", "fertility": capped}
    made = bp.fit(example, model, progress=False)
    share = (spectral_radius(made.fertility["posterior"]["phi"].to_numpy()) > 0.185).mean()
    assert f"AT A LIMIT: phi: {share:.0%} of its draws" in repr(made.diagnose())

    tree, rng = short.fertility.copy(), np.random.default_rng(0)
    shape, dims = tree["posterior"]["phi"].shape[:2], ("chain", "draw")
    tree["posterior"]["cut"] = xr.Variable(dims, 2 - rng.exponential(size=shape) ** 2)
    tree["posterior"]["skewed"] = xr.Variable(dims, rng.lognormal(0, 2, shape))
    own = component("fertility", example.observations, short.model)
    assert at_a_limit(own, tree) == {"cut": "its draws gather just below 2"}
