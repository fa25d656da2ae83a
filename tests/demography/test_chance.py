import numpy as np
import pytest
from scipy import stats

from bayespop.demography.chance import Chance
from bayespop.demography.life_table import life_table
from bayespop.demography.projector import advance

DRAWS = 40_000
CHANCE = Chance(7, np.arange(DRAWS), 2030)


def assert_follows(counts, law):
    values = np.unique(counts)
    assert (values == values.round()).all()
    below = np.searchsorted(np.sort(counts), values, "right") / len(counts)
    assert np.abs(below - law.cdf(values)).max() < 0.011
    assert counts.var() == pytest.approx(law.var(), rel=0.06)


@pytest.mark.parametrize("mean", [0.1, 1, 5.9, 6.1, 40, 2e7])
def test_poisson_counts(mean):
    assert_follows(CHANCE.poisson("a", np.full(DRAWS, mean)), stats.poisson(mean))


@pytest.mark.parametrize(("n", "p"), [(1, 0.3), (20, 0.5), (30, 0.5), (900, 0.999), (1e5, 1e-3)])
def test_binomial_counts(n, p):
    assert_follows(CHANCE.binomial("a", np.full(DRAWS, n), p), stats.binom(n, p))


def test_a_fraction_of_a_person_keeps_the_mean_and_the_limits():
    died = CHANCE.binomial("a", np.full(DRAWS, 2.5), 0.6)
    assert died.mean() == pytest.approx(1.5, abs=0.015)
    assert 0 <= died.min() < died.max() <= 2.5


def test_cells_years_seeds_and_purposes_are_independent():
    others = [Chance(7, CHANCE.draws, 2031), Chance(8, CHANCE.draws, 2030), CHANCE]
    columns = np.hstack(
        [
            one.normal(purpose, [0], 3)[:, 0]
            for one, purpose in zip([CHANCE, *others], "baaa", strict=True)
        ]
    )
    np.testing.assert_allclose(np.cov(columns.T), np.eye(12), atol=0.025)


def test_normal_numbers_have_their_tails():
    values = CHANCE.normal("a", np.arange(10), 10).ravel()
    assert stats.kstest(values, "norm").pvalue > 0.001
    for z in (2, 2.6, 3.5):
        assert np.mean(abs(values) > z) == pytest.approx(2 * stats.norm.sf(z), rel=0.08)


def test_the_numbers_never_change():
    """The events by age of runs of format 2 are made again from them."""
    counts = Chance(7, np.array([0, 3]), 2030).poisson("deaths", np.tile([2.0, 50, 9000], (2, 1)))
    assert counts.tolist() == [[2, 49, 8799], [2, 43, 8973]]


def test_a_village_moves_in_whole_people_around_the_expected_step():
    ages = np.arange(101)
    ratio = life_table(np.tile(3e-5 * np.exp(0.095 * ages), (2, 1))).survival_ratio
    people, flows = np.full((2, 101), 6.0), np.where(ages < 40, 0.1, 0.0) * np.ones((2, 1))
    fertility = np.where((ages >= 20) & (ages < 40), 0.09, 0)
    expected = advance(people, ratio, fertility, 0.51, flows / 2)
    many = [np.repeat(a[None], DRAWS, 0) for a in (people, ratio, fertility, flows, flows / 2)]
    net = CHANCE.poisson("in", many[3]) - CHANCE.poisson("out", many[4])
    step = advance(*many[:3], 0.51, net, CHANCE)
    assert (step.population == step.population.round()).all()
    assert step.population.min() == 0
    change = step.births - step.deaths + step.net_migration
    np.testing.assert_array_equal(step.population.sum(axis=(1, 2)) - people.sum(), change)
    np.testing.assert_allclose(step.population.mean(axis=0), expected.population, atol=0.05)
    assert step.births.var() == pytest.approx(expected.births, rel=0.05)
    dying = 1 - ratio[:, 1:]
    assert step.deaths.var() == pytest.approx((people * dying * (1 - dying)).sum(), rel=0.05)
