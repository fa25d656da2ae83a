import numpy as np
import pymc as pm
import pytest

import bayespop as bp


@pytest.mark.parametrize("inference", ["nuts", "laplace"])
def test_a_skewed_posterior_is_found(fitted, inference):
    """The log of a Gamma(2): its mode is ln 2, its mean 0.42, and a Gaussian there has sd 0.71."""
    with pm.Model(coords={"group": ["a", "b"]}) as model:
        pm.Deterministic("log", pm.math.log(pm.Gamma("size", 2, 1, dims="group")), dims="group")
    tree, diagnosis = fitted(model, inference, laplace={"draws": 1000})
    assert diagnosis.converged
    assert float(tree["posterior"]["log"].mean()) == pytest.approx(0.423, abs=0.05)
    assert float(tree["posterior"]["log"].std()) == pytest.approx(0.803, rel=0.06)


def test_the_check_fails_on_a_funnel_and_points_to_nuts(fitted):
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("scale", 0, 3)), shape=20)
    tree, diagnosis = fitted(model, "laplace", sampler={"retries": 0})
    assert not diagnosis.converged
    assert "--inference nuts" in tree.attrs["convergence_problems"]


def test_the_check_fails_where_another_mode_holds_much_of_the_posterior(fitted):
    """Chains that all start around the higher mode would agree, and be far too narrow."""
    with pm.Model() as model:
        x = pm.Normal("x", 0, 10)
        near, far = (pm.math.exp(-50 * (x - centre) ** 2) for centre in (0.1, 1.5))
        pm.Potential("modes", pm.math.log(0.7 * near + 0.3 * far))
    tree, diagnosis = fitted(model, "laplace", sampler={"retries": 0})
    assert "r_hat" in diagnosis.misses
    assert tree["posterior"]["x"].max() > 1.4


def test_a_narrow_peak_and_a_shelf_at_the_prior_each_get_their_share(fitted):
    """30% of the posterior is the prior, and the rest a peak. `y` differs between the two."""
    with pm.Model() as model:
        x = pm.Normal("x", initval=3.0)
        peak = pm.math.exp(x**2 / 2 - ((x - 3) / 0.15) ** 2 / 2) / 0.15
        pm.Potential("data", pm.math.log(0.3 + 0.7 * peak))
        pm.Normal("y", 2 / (1 + pm.math.exp(10 - 4 * x)) - 1, 1)
    tree, diagnosis = fitted(model, "laplace", laplace={"draws": 1000}, sampler={"retries": 0})
    x, y = (tree["posterior"][name].to_numpy() for name in "xy")
    assert diagnosis.converged
    assert np.mean(x < 2) == pytest.approx(0.3 * 0.977, abs=0.04)
    assert (y - np.tanh(2 * x - 5))[x < 2].mean() == pytest.approx(0, abs=0.1)


def test_the_chains_move_to_a_mode_that_is_far_higher_than_the_first(fitted):
    with pm.Model() as model:
        x = pm.Normal("x", 0, 10)
        near, far = pm.math.exp(-50 * x**2), pm.math.exp(20 - 2 * (x - 4) ** 2)
        pm.Potential("modes", pm.math.log(0.5 * near + 0.7 * far))
    tree, diagnosis = fitted(model, "laplace", sampler={"retries": 0})
    assert diagnosis.converged
    assert float(tree["posterior"]["x"].mean()) == pytest.approx(4, abs=0.1)
    assert tree["sample_stats"]["n_steps"].max() == 2


@pytest.fixture(scope="module")
def quick(example):
    return bp.fit(example, inference="laplace", progress=False)


def test_it_gives_the_trees_and_the_forecast_of_nuts(fit, quick):
    assert quick.converged
    for name, tree in fit.trees.items():
        assert set(quick.trees[name].children) == set(tree.children)
        assert set(quick.trees[name]["posterior"]) == set(tree["posterior"])
    full, near = (
        one.forecast(to=2055, draws=3000, progress=False).summary() for one in (fit, quick)
    )
    full, near = (table[table["year"].isin([2030, 2055])] for table in (full, near))
    width = full["upper_80"] - full["lower_80"]
    assert ((near["median"] - full["median"]).abs() / width).max() < 0.1
    np.testing.assert_allclose(near["upper_80"] - near["lower_80"], width, rtol=0.15)


def test_every_result_names_it_and_shows_its_r_hat_and_ess(quick, command, tmp_path):
    run = quick.forecast(to=2035, draws=100, progress=False).save(tmp_path / "run")
    assert bp.open(run).dataset.attrs["inference"] == "laplace"
    table = quick.diagnostics()
    assert ((table["r_hat"] <= 1.05) & (table["ess_bulk"] >= 100)).all()
    status, output, _ = command("diagnose", run, "--no-plots")
    assert status == 0
    for text in (output, (run / "report.html").read_text(), repr(quick)):
        assert "Hamiltonian Monte Carlo in the Laplace metric" in " ".join(text.split())
        assert "approximation" not in text
        assert f"{table['r_hat'].max():.3f}" in text
        assert f"{table['ess_bulk'].min():,.0f}" in text
