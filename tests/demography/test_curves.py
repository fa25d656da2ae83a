import numpy as np
import pytest
from scipy import stats

from bayespop.demography.curves import gamma_fertility, heligman_pollard, rogers_castro


@pytest.mark.parametrize("minimum", [0, 14])
def test_gamma_curve_is_the_gamma_density_scaled_to_the_tfr(minimum):
    ages, mean, variance = np.arange(15, 50), 29.0 - minimum, 27.0
    density = stats.gamma(mean**2 / variance, minimum, variance / mean).pdf(ages + 0.5)
    rates = gamma_fertility(ages, 1.8, 29.0, variance, minimum)
    np.testing.assert_allclose(rates, 1.8 * density / density.sum())


def test_heligman_pollard_is_the_published_formula():
    x = np.arange(1.0, 100)
    a, b, c, d, e, f, g, h = 0.0005, 0.01, 0.1, 0.001, 10, 20, 0.00005, 1.1
    published = a ** ((x + b) ** c) + d * np.exp(-e * np.log(x / f) ** 2) + g * h**x
    ours = heligman_pollard(x, A=a, B=b, C=c, D=d, E=e, F=f, G=g * h**75, H=np.log(h))
    np.testing.assert_allclose(ours, published)


def test_rogers_castro_is_the_standard_schedule_up_to_scale():
    x = np.arange(90.0)
    labour = lambda x: 0.06 * np.exp(-0.1 * (x - 20) - np.exp(-0.4 * (x - 20)))  # noqa: E731
    peak = 20 + np.log(4) / 0.4
    ours = rogers_castro(
        x,
        child_level=0.02 / labour(peak),
        child_decline=0.1,
        peak_age=peak,
        ascent=0.4,
        descent=0.1,
    )
    np.testing.assert_allclose(ours * labour(peak), 0.02 * np.exp(-0.1 * x) + labour(x))
