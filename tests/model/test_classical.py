"""The classical benchmarks."""

import numpy as np
import pytest
from statsmodels.tsa.ar_model import AutoReg

import bayespop as bp
from bayespop.model.classical.least_squares import autoregression, random_walk
from bayespop.model.classical.mortality import lee_carter


@pytest.fixture(scope="module")
def classical(example):
    return bp.fit(example, "classical", progress=False)


def test_lee_carter_recovers_known_values_and_each_years_deaths():
    rng, ages = np.random.default_rng(0), np.arange(60)
    a, b = -8 + 0.1 * ages, (90 - ages) / (90 - ages).sum()
    k = np.cumsum(rng.normal(-1, 1, 30))
    k -= k.mean()
    exposure = np.full((30, 60), 1e7)
    count = rng.poisson(exposure * np.exp(a + b * k[:, None]))
    found = lee_carter(count, exposure, count / exposure)
    for estimate, truth, error in zip(found, (a, b, k), (0.01, 0.001, 0.2), strict=True):
        np.testing.assert_allclose(estimate, truth, atol=error)
    fitted = exposure * np.exp(found[0] + found[1] * found[2][:, None])
    np.testing.assert_allclose(fitted.sum(axis=1), count.sum(axis=1))


def test_the_ar1_is_statsmodels():
    rng, values = np.random.default_rng(1), [0.0]
    for _ in range(60):
        values.append(1 + 0.6 * values[-1] + rng.normal())
    values = np.array(values)
    reference = AutoReg(values - values.mean(), 1, trend="n").fit()
    found = {
        name: v.item() for name, (_, v) in autoregression(values[:, None]).items() if v.size == 1
    }
    assert found["phi"] == pytest.approx(reference.params[0])
    assert found["intercept"] / (1 - found["phi"]) == pytest.approx(values.mean())
    assert found["innovation_cov"] == pytest.approx(reference.sigma2 * 60 / 58)


def test_a_gap_in_a_random_walk_counts_as_several_steps():
    values = np.cumsum(np.random.default_rng(2).normal(0.5, 2, (20_000, 1)), axis=0)
    values[np.arange(len(values)) % 4 > 0] = np.nan
    found = random_walk(values, drift=True)
    assert found["intercept"][1] == pytest.approx(0.5, abs=0.05)
    assert found["innovation_cov"][1] == pytest.approx(4, rel=0.08)


def test_classical_starts_from_the_observed_rates_and_spreads_as_a_random_walk(classical):
    forecast = classical.forecast(to=2034, draws=2000, progress=False)
    past, ahead = np.log(forecast.observed("tfr")), np.log(forecast.draws("tfr", years=2033))
    sd = np.sqrt((np.diff(past) ** 2).mean() * 9)
    assert ahead.mean() == pytest.approx(past[-1], abs=4 * sd / np.sqrt(2000))
    assert ahead.std() == pytest.approx(sd, rel=0.07)

    last = forecast.observed("death_rate")[-1, :, 60:]
    first = forecast.draws("death_rate", years=2025).median("draw")[0, :, 60:]
    posterior = classical.mortality["posterior"].to_dataset().isel(chain=0, draw=0)
    step = posterior["b"].to_numpy()[:, 60:] * posterior["intercept"].to_numpy()[:, None]
    assert step.mean() < -0.01
    np.testing.assert_allclose(first, last * np.exp(step), rtol=0.02)


@pytest.mark.parametrize(("name", "error"), [("e0", 0.15), ("tfr", 0.02), ("net_migration", 200)])
def test_naive_medians_are_the_last_observed(example, name, error):
    forecast = bp.fit(example, "naive", progress=False).forecast(2029, 1000, progress=False)
    median = forecast.draws(name, years=2029).median("draw")[0]
    np.testing.assert_allclose(median, forecast.observed(name)[-1], atol=error)


def test_judgement_applies_to_classical_methods(example):
    model = {
        "base": "classical",
        "window": {"skip_years": [2020, 2024]},
        "fertility": {"targets": {"tfr": {2035: 2.1}}},
        "mortality": {"targets": {"e0_male": {2035: 80.0}}},
        "migration": {"targets": {"net_migration": {2035: -500}}},
    }
    forecast = bp.fit(example, model, progress=False).forecast(2035, 200, progress=False)
    last = forecast.dataset.sel(year=2035, sex="male").median("draw")
    found = [last[name].item() for name in ("tfr", "e0", "net_migration")]
    assert found == pytest.approx([2.1, 80, -500], rel=0.01)
    assert "2020 is left out" in forecast.dataset.attrs["judgement"]


def test_a_classical_run_is_a_run_like_any_other(command, tmp_path):
    run = tmp_path / "run"
    options = ["--model", "classical", "--draws", 100, "--to", 2035]
    status, output, _ = command("forecast", "--out", run, *options)
    assert status == 0
    assert "by the method 'lee-carter'" in output
    assert "Nothing was sampled" in (run / "report.html").read_text()
    stored = bp.open(run)
    again = stored.fit.forecast(progress=False).dataset
    np.testing.assert_array_equal(again["population"], stored.dataset["population"])
    assert "two-stage arms are left out" in stored.compare(progress=False).left_out[0]
    status, _, errors = command("diagnose", run)
    assert (status, "samples nothing" in errors) == (2, True)
    with pytest.raises(bp.InputError, match="has no PyMC model"):
        bp.pymc_model(bp.example(), "mortality", "classical")
