"""Real sampling must find the values from which the example was simulated."""

import warnings
from copy import deepcopy

import numpy as np
import pytest
from simulator import simulate

import bayespop as bp
from bayespop.data.events import Window
from bayespop.demography.life_table import life_table
from bayespop.model.migration_schedule import SHAPE_PARAMETERS


@pytest.fixture(scope="module")
def own_form(example):
    """The example was simulated with the series and the dynamics of this model."""
    return bp.fit(
        example,
        {"base": "fixed-priors", "laplace": {"draws": 400}},
        inference="laplace",
        progress=False,
    )


def z_scores(draws, truth):
    return ((draws.mean(["chain", "draw"]) - truth) / draws.std(["chain", "draw"])).to_numpy()


def assert_path_recovered(draws, truth, error):
    """Close to the truth, with 95% intervals that hold most of it."""
    assert np.abs(draws.mean(["chain", "draw"]) - np.asarray(truth)).max() < error
    assert (np.abs(z_scores(draws, np.asarray(truth))) < 1.96).mean() >= 0.8


def test_every_component_converges(fit):
    table = fit.diagnostics()
    assert table["converged"].all()
    assert (table["r_hat"] <= 1.01).all()
    assert (table["ess_bulk"] >= 400).all()
    assert (table["divergences"] == 0).all()


@pytest.mark.parametrize(("name", "error"), [("tfr", 0.08), ("mean_age", 0.2), ("variance", 1.5)])
def test_fertility_paths(fit, true_paths, name, error):
    assert_path_recovered(fit.fertility["posterior"][name], true_paths[name], error)


def test_life_expectancy(fit, example, true_paths):
    """Nearer to the truth than each year's own life table, with intervals that hold it."""
    draws, truth = fit.mortality["posterior"]["e0"], true_paths[["e0 female", "e0 male"]].to_numpy()
    observed = life_table(example.observations.deaths(Window(years=50)).death_rates()).e0
    error = draws.mean(["chain", "draw"]).to_numpy() - truth
    assert (error**2).mean() < ((observed - truth) ** 2).mean()
    assert (np.abs(z_scores(draws, truth)) < 1.96).mean() >= 0.8


def test_life_expectancy_is_never_half_a_year_out(fit, true_paths):
    truth = true_paths[["e0 female", "e0 male"]]
    assert_path_recovered(fit.mortality["posterior"]["e0"], truth, 0.5)


def test_migration_rates(fit, true_paths):
    truth = true_paths[["immigration", "emigration"]]
    assert_path_recovered(fit.migration["posterior"]["rate"], truth, 0.6)


@pytest.mark.parametrize("name", ["fertility", "mortality", "migration"])
def test_time_series_parameters(own_form, true_parameters, name):
    posterior, true = own_form.trees[name]["posterior"], true_parameters[name]
    phi = true["phi"] if np.ndim(true["phi"]) == 2 else np.diag(true["phi"])
    assert np.abs(z_scores(posterior["phi"], np.array(phi))).max() < 3
    variance = np.diagonal(posterior["innovation_cov"], axis1=-2, axis2=-1)
    log_sd = posterior["shock_sd"].copy(data=np.log(variance) / 2)
    assert np.abs(z_scores(log_sd, np.log(true["shock_sd"]))).max() < 3
    # The priors' log sd is 0.5 or more, so this much was learnt from the data.
    assert log_sd.std(["chain", "draw"]).min() < 0.25


def test_mortality_drift_and_constants(own_form, true_parameters):
    posterior, true = own_form.mortality["posterior"], true_parameters["mortality"]
    assert np.abs(z_scores(posterior["drift"], np.array(true["drift"][::2]))).max() < 3
    assert posterior["drift"].sel(drifting="G both").std() < 0.004
    for name, (both, ratio) in true["constant"].items():
        truth = np.log(both * ratio ** np.array([-0.5, 0.5]))
        assert np.abs(z_scores(np.log(posterior[name]), truth)).max() < 3


def test_migrants_ages_and_sexes(fit, true_parameters):
    posterior, true = fit.migration["posterior"], true_parameters["migration"]
    shape = np.log([[[one[name] for name in SHAPE_PARAMETERS]] for one in true["schedule"]])
    assert np.abs(z_scores(posterior["log_shape"], shape)).max() < 3
    peak = np.exp(posterior["log_shape"].sel(shape_parameter="peak_age").mean(["chain", "draw"]))
    np.testing.assert_allclose(peak, [[25, 25], [26, 26]], atol=0.7)
    np.testing.assert_allclose(
        posterior["male_share"].mean(["chain", "draw"]), true["male_share"], atol=0.01
    )


def test_net_migration_without_migration_files(example, true_paths):
    data = bp.load({kind: example.tables[kind] for kind in ("population", "deaths", "births")})
    fit = bp.fit(data, inference="laplace", progress=False)
    tree = fit.migration
    assert fit.converged
    rate = tree["posterior"]["rate"].mean(["chain", "draw"])[:, 0]
    assert (
        np.abs(rate - (true_paths["immigration"] - true_paths["emigration"]).to_numpy()).max() < 0.7
    )

    dataset = fit.forecast(draws=200, progress=False).dataset
    assert dataset["net_migration"].min() < 0 < dataset["net_migration"].median()
    assert "immigration" not in dataset


@pytest.mark.parametrize("inference", [pytest.param("nuts", marks=pytest.mark.slow), "laplace"])
def test_parameters_far_from_the_priors_centre_are_found(true_parameters, inference):
    """Each truth is outside the middle of its prior, so draws from the prior would fail."""
    true = deepcopy(true_parameters) | {"years": 80, "size": 20_000_000}
    true["fertility"] |= {"phi": [-0.4, 0.0, -0.3], "shock_sd": [0.008, 0.006, 0.04]}
    true["mortality"]["drift"][4] = -0.004
    true["mortality"]["constant"]["C"][0] = 0.17
    true["migration"] |= {"phi": [-0.3, -0.3], "shock_sd": [0.3, 0.3], "male_share": [0.65, 0.38]}
    true["migration"]["level_shock_sd"] = [0.02, 0.02]
    wide = {"phi": {"mean": 0.55, "sd": 0.3}}
    model = {
        "base": "fixed-priors",
        "window": {"years": 80},
        "sampler": {"tune": 150, "draws": 150, "retries": 0},
        "fertility": dict.fromkeys(("tfr", "mean_age", "variance"), wide),
        "mortality": {"G": {"both": {"drift": {"mean": -0.018, "sd": 0.006}}}},
        "migration": {"gross": wide},
    }
    data = simulate(true).data
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        fit = bp.fit(data, model, inference=inference, progress=False)

    def diagonal(draws):
        return draws[..., 0].copy(data=np.diagonal(draws, axis1=-2, axis2=-1))

    quantities = [
        ("fertility", lambda d: diagonal(d["phi"]), true["fertility"]["phi"]),
        ("fertility", lambda d: np.log(d["shock_sd"]), np.log(true["fertility"]["shock_sd"])),
        ("mortality", lambda d: d["drift"].sel(drifting="G both"), -0.004),
        ("mortality", lambda d: d["constants"].sel(constant="C both"), np.log(0.17)),
        ("migration", lambda d: diagonal(d["phi"]), -0.3),
        ("migration", lambda d: np.log(d["shock_sd"]), np.log(0.3)),
        ("migration", lambda d: d["male_share"], true["migration"]["male_share"]),
    ]
    priors = {name: bp.prior_predictive(data, name, model, draws=50)["prior"] for name in fit.trees}
    for name, of, truth in quantities:
        draws, prior = of(fit.trees[name]["posterior"]), of(priors[name])
        assert np.abs(z_scores(draws, np.array(truth))).max() < 3.5
        error, before = (
            np.abs(d.mean(["chain", "draw"]) - np.array(truth)) for d in (draws, prior)
        )
        assert (error < 0.5 * before).all()


@pytest.mark.parametrize("inference", [pytest.param("nuts", marks=pytest.mark.slow), "laplace"])
def test_the_default_finds_a_transition_a_fast_pace_an_odd_year_and_wild_migration(
    true_parameters, inference
):
    """The priors are centred on the world's pace, no odd year, and far calmer series."""
    true = deepcopy(true_parameters) | {"years": 30, "size": 20_000_000}
    true["fertility"] |= {"start": [5.5, 29, 35], "drift": [-0.025, 0, 0], "pull": [0, 0, 0]}
    true["fertility"] |= {"phi": [0.6, 0.7, 0.7], "shock_sd": [0.008, 0.006, 0.01]}
    true["mortality"]["drift"][4] = -0.035
    true["migration"] |= {"phi": [0.6, 0.6], "shock_sd": [0.4, 0.4]}
    made, odd = simulate(true), true["first_year"] + 15
    tables = {kind: made.data.tables[kind] for kind in ("population", "deaths", "births")}
    births = tables["births"]
    tables["births"] = births.assign(count=births["count"] * (1 + 0.12 * (births["year"] == odd)))
    model = {"sampler": {"tune": 150, "draws": 150, "retries": 0}}
    with warnings.catch_warnings(action="ignore"):
        fit = bp.fit(bp.load(tables), model, inference=inference, progress=False)
    fertility, mortality, migration = (
        tree["posterior"].to_dataset() for tree in (fit.fertility, fit.mortality, fit.migration)
    )

    def mean(draws):
        return float(draws.mean())

    assert mean(fertility["passing"].sel(year=odd)) == pytest.approx(np.log(1.12), abs=0.025)
    path = fertility["path"].sel(series="tfr").mean(["chain", "draw"])
    assert np.abs(path - np.log(made.truth["tfr"].to_numpy())).max() < 0.03
    usual = fit.model.fertility.mean_age.shock.median
    assert mean(fertility["shock_sd"].sel(series="mean_age")) > 1.6 * usual
    assert mean(mortality["path_and_pace"].sel(state="pace of G both")) < -0.8
    net = (made.truth["immigration"] - made.truth["emigration"]).to_numpy()
    assert np.corrcoef(migration["rate"].mean(["chain", "draw"])[:, 0], net)[0, 1] > 0.97
    size = np.hypot(migration["shock_sd"], migration["level_shock_sd"])
    size = size * np.exp(migration["turbulence"]).mean("spell")
    assert mean(size) == pytest.approx(np.diff(net).std(), rel=0.3)
    assert np.diff(net).std() > 3
