import numpy as np
import pytest

from bayespop.data.events import Window
from bayespop.demography import survival
from bayespop.demography.life_table import infant_years_lived, life_table


def test_a_constant_hazard_gives_its_inverse_at_every_age():
    table = life_table(np.full((2, 101), 0.02))
    np.testing.assert_allclose(table.life_expectancy, 50, rtol=1e-4)
    np.testing.assert_allclose(table.survival_ratio[:, 2:], np.exp(-0.02), rtol=1e-4)


def test_years_lived_by_infants_follow_andreev_and_kingkade():
    lived = infant_years_lived(np.array([[0.01, 0.01], [0.05, 0.05], [0.1, 0.1]]))
    expected = [[0.1284773, 0.1293355], [0.2407145, 0.1913305], [0.31411, 0.29915]]
    np.testing.assert_allclose(lived, expected)


def test_extreme_rates_still_give_survival_ratios_between_0_and_1():
    rates = np.exp(np.random.default_rng(0).uniform(-12, 1.5, (200, 2, 101)))
    ratio = life_table(rates).survival_ratio
    assert ((ratio > 0) & (ratio <= 1)).all()


def test_norway_has_the_published_e0_and_tfr(norway):
    window = Window(years=50)
    deaths, births = (
        norway.observations.deaths(window),
        norway.observations.births(window, (15, 49)),
    )
    e0 = life_table(deaths.count / deaths.exposure).e0[deaths.years == 2019][0]
    assert e0 == pytest.approx([84.68, 81.19], abs=0.03)
    tfr = (births.count / births.exposure).sum(axis=1)[np.isin(births.years, [1995, 2019])]
    assert tfr == pytest.approx([1.868, 1.531], abs=0.003)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_compiled_columns_are_the_tables(dtype):
    rates = np.exp(np.random.default_rng(0).uniform(-12, -1, (3, 40, 2, 101))).astype(dtype)
    rates[0, :, :, 90:] = 3
    table = life_table(rates.astype(float))
    e0, ratios = survival.survival(rates)
    np.testing.assert_allclose(ratios, table.survival_ratio, rtol=1e-10)
    np.testing.assert_allclose([e0, survival.life_expectancy(rates)], [table.e0] * 2, rtol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rates_are_scaled_to_any_life_expectancy(dtype):
    rates = np.tile(0.0002 + 0.00002 * np.exp(0.1 * np.arange(101)), (46, 2, 1)).astype(dtype)
    wanted = np.arange(20.0, 112).reshape(46, 2)
    scaled = survival.with_e0(rates, wanted)
    np.testing.assert_allclose(life_table(scaled.astype(float)).e0, wanted, atol=1e-3)
    np.testing.assert_allclose(scaled / scaled[..., :1], rates / rates[..., :1], rtol=1e-6)
