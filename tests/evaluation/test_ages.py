import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayespop.evaluation.backtest.ages import scores_by_age
from bayespop.evaluation.backtest.summary import pooled_by_age


def test_scores_from_quantiles_are_those_of_the_distribution():
    z = np.random.default_rng(0).standard_normal(20_000)
    quantiles = np.exp(stats.norm.ppf(np.arange(1, 40) / 40))
    found = scores_by_age(quantiles, np.exp(z), 0 * z)
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    np.testing.assert_allclose(found["crps_by_age"], exact, rtol=0.025)
    np.testing.assert_allclose(found["pit_by_age"], stats.norm.cdf(z), atol=0.0126)
    for level in (80, 95):
        inside = np.abs(z) < stats.norm.ppf(0.5 + level / 200)
        np.testing.assert_array_equal(found[f"coverage_{level}_by_age"], inside)


def test_the_interval_of_coverage_counts_populations_and_not_outcomes():
    """Eight of ten populations are covered at every age, and two at none."""
    coords = {"data": list("abcdefghij"), "model": ["m"], "measure": ["population"], "lead": [5]}
    covered = xr.DataArray(np.ones((10, 1, 1, 1, 101)), coords | {"age": np.arange(101)})
    covered[:2] = 0
    names = ("crps_by_age", "coverage_80_by_age", "coverage_95_by_age")
    table = pooled_by_age(xr.Dataset(dict.fromkeys(names, covered), attrs={"baseline": "m"}), [5])
    assert list(table["ages"]) == ["0-19", "20-39", "40-59", "60-79", "80+", "all"]
    expected = stats.ttest_1samp([0, 0, *[1] * 8], 0).confidence_interval()
    assert table["coverage_80"].tolist() == [0.8] * 6
    assert table["coverage_80_lower"].iloc[-1] == pytest.approx(expected.low)
