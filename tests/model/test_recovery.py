"""Real sampling must find the values from which the example was simulated."""

import numpy as np
import pytest

import bayespop as bp
from bayespop.data.events import Window
from bayespop.demography.life_table import life_table
from bayespop.inference.sampling import sample_components
from bayespop.model.migration.curve import SHAPE_PARAMETERS
from bayespop.model.registry import component
from bayespop.official.model_file import load_settings
from bayespop.progress import progress_bars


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
def test_time_series_parameters(fit, true_parameters, name):
    posterior, true = getattr(fit, name)["posterior"], true_parameters[name]
    phi = true["phi"] if np.ndim(true["phi"]) == 2 else np.diag(true["phi"])
    assert np.abs(z_scores(posterior["phi"], np.array(phi))).max() < 3
    variance = np.diagonal(posterior["innovation_cov"], axis1=-2, axis2=-1)
    log_sd = posterior["shock_sd"].copy(data=np.log(variance) / 2)
    assert np.abs(z_scores(log_sd, np.log(true["shock_sd"]))).max() < 3
    # The priors' log sd is 0.5 or more, so this much was learnt from the data.
    assert log_sd.std(["chain", "draw"]).min() < 0.25


def test_mortality_drift_and_constants(fit, true_parameters):
    posterior, true = fit.mortality["posterior"], true_parameters["mortality"]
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


def test_net_migration_without_migration_files(example, fit, true_paths):
    data = bp.load({kind: example.tables[kind] for kind in ("population", "deaths", "births")})
    settings = load_settings()
    with progress_bars(False) as bars:
        components = {"migration": component("migration", data.observations, settings)}
        tree, diagnosis = sample_components(components, settings, bars, {})["migration"]
    assert diagnosis.converged
    rate = tree["posterior"]["rate"].mean(["chain", "draw"])[:, 0]
    assert (
        np.abs(rate - (true_paths["immigration"] - true_paths["emigration"]).to_numpy()).max() < 0.7
    )

    trees = {"fertility": fit.fertility, "mortality": fit.mortality, "migration": tree}
    dataset = bp.Fit(trees, data, settings).forecast(draws=200, progress=False).dataset
    assert dataset["net_migration"].min() < 0 < dataset["net_migration"].median()
    assert "immigration" not in dataset
