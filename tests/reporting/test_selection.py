import numpy as np
import pytest

from bayespop.reporting.selection import quantiles_of_sums

KINDS = {
    "normal": lambda x: 1e6 + x,
    "heavy tails": lambda x: np.exp(8 * x),
    "ties": np.round,
    "all the same": lambda x: 0 * x + 7,
    "nearly all the same": lambda x: 1.0 * (x > 2),
}


@pytest.mark.parametrize("draws", [1, 2, 41, 3001])
@pytest.mark.parametrize("kind", KINDS)
def test_they_are_numpys(kind, draws):
    rows = KINDS[kind](np.random.default_rng(0).standard_normal((6, draws)))
    spans = np.array([*zip(*np.triu_indices(6), strict=True), (2, 4), (2, 2)])
    probabilities = np.array([0.5, 0.1, 0.9, 0.025, 0.975, 0, 1])
    sums = [rows[first : last + 1].sum(axis=0) for first, last in spans]
    expected = np.quantile(sums, probabilities, axis=1)
    np.testing.assert_allclose(quantiles_of_sums(rows, spans, probabilities), expected, rtol=1e-12)
