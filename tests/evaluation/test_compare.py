import io
import shutil

import numpy as np
import pandas as pd
import pytest

from bayespop.evaluation.compare import INDICATORS, widths
from bayespop.evaluation.two_stage import two_stage
from bayespop.model.model_file import override
from bayespop.projection.forecast import simulated
from bayespop.projection.nation import Start
from bayespop.simulation.innovations import PLUG_IN, Innovations


@pytest.fixture(scope="module")
def comparison(forecast):
    return forecast.compare(levels=80, progress=False)


@pytest.fixture(scope="module")
def cells(comparison):
    return comparison.table.set_index(["indicator", "arm", "year"]).sort_index()


@pytest.mark.parametrize(
    "arm", ["posterior", "plug-in", "phi known", "mortality alone", "two-stage, phi drawn"]
)
def test_an_arm_is_the_forecast_of_that_name(cells, fit, arm):
    forecast = fit.forecast(draws=400, uncertainty=arm, progress=False)
    for indicator in ("population", "tfr", "old_age_ratio"):
        np.testing.assert_allclose(
            cells.loc[(indicator, arm), ["lower", "upper"]],
            forecast.query(indicator)[["lower_80", "upper_80"]],
        )


@pytest.mark.slow
def test_an_arm_is_kept_as_a_run_that_says_what_it_is(stored, command, tmp_path):
    line = ("forecast", stored, "--draws", 100, "--to", 2032, "--out", tmp_path / "arm")
    assert command(*line, "--uncertainty", "without-chance")[0] == 0
    assert "the arm &#39;without chance" in (tmp_path / "arm" / "report.html").read_text()
    assert command("query", tmp_path / "arm", "deaths", "--by", "age")[0] == 0
    status, _, errors = command(*line, "--overwrite", "--uncertainty", "phi")
    assert status
    assert "phi known" in errors


def test_each_source_widens_the_interval(cells, comparison):
    assert not comparison.left_out
    ratio = cells.xs(("e0_male", 2075), level=["indicator", "year"])["ratio"]
    assert 0 < ratio["source 1"] < ratio["sources 1-3"] < 1
    # The curve's constants offset its states, so the second source need not add to the first.
    old = cells.xs(("old_age_ratio", 2075), level=["indicator", "year"])["width"]
    assert 0 < max(old["source 1"], old["sources 1-2"]) < old["sources 1-3"]
    assert ratio["sources 1-4"] == ratio["posterior"] == 1


def test_the_arms_share_their_shocks(cells):
    """Next year phi hardly matters, so that only other shocks could part the arms."""
    first = cells.loc[("tfr", "phi uncertain", 2025)]
    assert first["ratio"] == pytest.approx(1, abs=0.1)
    for arm, indicator in (("fertility alone", "tfr"), ("mortality alone", "e0_female")):
        np.testing.assert_allclose(cells.loc[(indicator, arm), "ratio"], 1)
    assert (cells.loc[("tfr", "mortality alone"), "width"] == 0).all()


def test_the_components_share_the_variance(cells):
    shares = cells.xs(("population", 2050), level=["indicator", "year"])["variance_share"]
    shares = shares[shares.index.str.endswith("alone")]
    assert len(shares) == 4
    assert shares.min() > 0
    assert shares.sum() == pytest.approx(1, abs=0.2)


def test_two_stage_simulation_agrees_with_its_formula(cells, fit):
    """Over ten years alone: on the way to 2075 the bounds reject paths, which the formula keeps."""
    settings = override(fit.model, {"forecast": {"horizon": 10}})
    futures = two_stage(fit.trees, fit.data.observations, settings).components
    start = Start.of(fit.data.observations, settings)
    drawn = simulated("fertility", futures, start, Innovations.of(1, 20_000, PLUG_IN)).drawn
    low, median, high = np.exp(np.quantile(drawn.paths.state[:, -1, 0], [0.1, 0.5, 0.9]))
    analytic = cells.loc[("tfr", "two-stage weighted, analytic", 2035)]
    assert high - low == pytest.approx(analytic["width"], rel=0.04)
    assert median == pytest.approx(analytic["median"], rel=0.01)


def test_two_stage_mortality_starts_at_the_observed_level(cells, true_paths):
    for sex in ("female", "male"):
        first = cells.loc[(f"e0_{sex}", "two-stage, phi known", 2025), "median"]
        assert first == pytest.approx(true_paths[f"e0 {sex}"].iloc[-1], abs=1)


def test_monte_carlo_errors_match_the_scatter_between_repeats():
    """Each of 40 years and 7 indicators is an independent repeat."""
    rng = np.random.default_rng(0)
    common, own = rng.standard_normal((2, len(INDICATORS), 40, 1000))
    values = {"posterior": common, "other": 0.6 * common + 0.2 * own}
    table = widths(values, np.arange(40), [80], rng.integers(1000, size=(100, 1000)))
    full, other = (table[table["arm"] == arm].reset_index() for arm in values)
    assert full["width"].mean() == pytest.approx(2.563, rel=0.01)
    assert full["width_se"].mean() == pytest.approx(full["width"].std(), rel=0.2)
    assert other["ratio_se"].mean() == pytest.approx(
        (other["width"] / full["width"]).std(), rel=0.2
    )
    assert other["variance_share"].mean() == pytest.approx(0.4, rel=0.01)


@pytest.mark.slow
def test_the_command(command, stored, tmp_path):
    run = shutil.copytree(stored, tmp_path / "run")
    status, output, errors = command("compare", run, "--draws", 100, "--format", "csv")
    assert status == 0
    assert "SIMULATED" in errors
    table = pd.read_csv(io.StringIO(output))
    assert set(table["horizon"]) == {5, 10, 25, 50}
    assert set(table["indicator"]) == set(INDICATORS)
    assert (run / "compare/compare.png").read_bytes().startswith(b"\x89PNG")
    assert set(pd.read_csv(run / "compare/two_stage.csv")["note"]) == {"simulated data"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--draws", 10], "at least 100 draws"),
        (["--levels", "wide"], "Write percentages"),
        (["--years", 1990], "no year '1990'"),
    ],
)
def test_bad_options(command, stored, options, message):
    status, output, errors = command("compare", stored, *options)
    assert (status, output) == (2, "")
    assert message in errors
