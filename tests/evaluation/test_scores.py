import numpy as np
import pytest
from scipy import stats

from bayespop.evaluation.backtest.scores import crps, scores

NORMAL = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)


@pytest.mark.parametrize("z", [-3.0, 0.0, 1.5])
def test_scores_of_a_normal_forecast_are_the_closed_forms(z):
    found = scores(5 + 2 * NORMAL, np.array(5 + 2 * z))
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    expected = {"crps": 2 * exact, "error": -2 * z, "pit": stats.norm.cdf(z)}
    for level, end, penalty in ((80, 1.28155, 10), (95, 1.95996, 40)):
        expected[f"interval_score_{level}"] = 2 * (2 * end + penalty * max(abs(z) - end, 0))
        expected[f"coverage_{level}"] = float(abs(z) < end)
    assert {n: float(v) for n, v in found.items()} == pytest.approx(expected, rel=2e-3, abs=1e-4)


def test_few_draws_do_not_bias_the_crps():
    draws = np.random.default_rng(0).standard_normal((100_000, 3))
    expected = (np.sqrt(2) - 1) / np.sqrt(np.pi)
    assert crps(draws, np.zeros(len(draws))).mean() == pytest.approx(expected, abs=0.005)


def test_an_unknown_outcome_has_no_score():
    assert all(np.isnan(value) for value in scores(NORMAL, np.array(np.nan)).values())


def test_undefined_draws_are_not_scored():
    draws, outcome = np.array([[1.0, 4.0, 2.0, 8.0]]), np.array([3.0])
    with_gaps = scores(np.insert(draws, [0, 2], np.nan, axis=1), outcome)
    for name, value in scores(draws, outcome).items():
        np.testing.assert_allclose(with_gaps[name], value)
