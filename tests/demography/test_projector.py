import numpy as np
import pytest

from bayespop.data.events import Window
from bayespop.demography.accounts import cohort_residual
from bayespop.demography.flows import Flow
from bayespop.demography.life_table import life_table
from bayespop.demography.projector import advance


def numbers(text):
    return np.array(text.split(), dtype=float)


def test_swedish_women_1993_to_1998():
    """Preston, Heuveline and Guillot (2001), Box 6.2."""
    start = numbers("""293395 248369 240012 261346 285209 314388 281290 286923 304108 324946
        247613 211351 215140 221764 223506 183654 141990 112424""")
    lived = numbers("""497487 497138 496901 496531 495902 495168 494213 492760 490447 486613
        480665 471786 457852 436153 402775 350358 271512 291707""")
    net = numbers(
        "6840 4150 3365 5270 9240 8230 5470 3155 1770 1115 1075 845 645 530 465 300 250 175"
    )
    published = numbers("""302392 298682 252007 244150 268267 293515 320624 284767 288031 303166
        322062 243989 205841 205516 205270 194771 142565 131966""")
    fertility = np.zeros(18)
    fertility[3:10] = numbers(".0120 .0908 .1499 .1125 .0441 .0074 .0003")
    oldest = lived[-1] / lived[-2:].sum()
    survival = np.array([lived[0] / 500_000, *(lived[1:-1] / lived[:-2]), oldest, oldest])

    half = np.stack([net, net]) / 2
    # The book adds the first half of the migrants to the population before it takes the mean.
    step = advance(start + half, survival, 5 * fertility, 1.05 / 2.05, np.zeros((2, 18)))
    # Its second half comes at the end, and counts in the mean number of mothers too.
    late_mothers = 5 * fertility @ half[0] / 2 / 2.05 * survival[0]
    found = step.population[0] + half[0] + late_mothers * (np.arange(18) == 0)
    np.testing.assert_allclose(found, published, atol=1.5)


def test_a_stationary_population_stays_as_it_is():
    table = life_table(np.tile(0.0002 + 0.00002 * np.exp(0.1 * np.arange(101)), (2, 1)))
    people = 1000 * table.person_years
    fertility = np.zeros(101)
    fertility[30] = 2000 / people[0, 30]
    step = advance(people, table.survival_ratio, fertility, 0.5, np.zeros((2, 101)))
    np.testing.assert_allclose(step.population, people)
    assert step.deaths == pytest.approx(2000)


@pytest.mark.parametrize("seed", range(5))
def test_accounts_balance_and_no_cell_is_negative(seed):
    rng = np.random.default_rng(seed)
    shape = (3, 20, 2, 101)
    people = rng.exponential(100, shape) * rng.integers(2, size=shape)
    net = rng.exponential(10, shape) - rng.exponential(150, shape)
    step = advance(
        people,
        life_table(np.exp(rng.uniform(-9, 0.5, shape))).survival_ratio,
        rng.uniform(0, 0.1, (3, 20, 101)) * (np.arange(101) > 0),
        0.51,
        net,
    )
    change = step.births - step.deaths + step.net_migration
    np.testing.assert_allclose(step.population.sum((-2, -1)), people.sum((-2, -1)) + change)
    assert step.population.min() >= 0
    assert (step.net_migration > net.sum((-2, -1))).all()


def test_migrants_are_exposed_for_half_of_the_year():
    arriving = np.zeros((2, 101))
    arriving[0, 60] = 1000
    step = advance(
        np.zeros((2, 101)),
        np.full((2, 102), 0.9),
        np.zeros(101),
        0.5,
        arriving,
    )
    assert (step.deaths, step.population[0, 60]) == pytest.approx((50, 950))


def test_emigrants_follow_the_size_of_their_cohort():
    flow = Flow(np.array([90.0]), np.zeros(1), np.array([0.5]), np.tile([0, 0.5, 0.5], (2, 1)))
    usual = np.full((2, 3), 1e9)
    leaving = flow.migrants(0, usual * [0.5, 1, 1], usual)
    np.testing.assert_allclose(leaving, [[0, 15, 30]] * 2)


def test_the_residual_recovers_known_migration(example):
    net = example.observations.net_residual().sum(["sex", "age"]).to_numpy()
    totals = example.tables["migration_totals"]
    np.testing.assert_allclose(net, totals["immigration"] - totals["emigration"], atol=1e-6)


def test_the_residual_is_negative_where_people_left():
    start = np.full((2, 101), 100.0)
    end = start.copy()
    end[:, 100], end[0, 30] = 200, 60
    net = cohort_residual(start, end, np.zeros((2, 101)), np.array([100.0, 100.0]))
    assert (net[0, 30], np.abs(net).sum()) == (-40, 40)


def test_observed_rates_and_migration_give_norways_population(norway):
    window = Window(years=50, first_year=1990)
    deaths, births = (
        norway.observations.deaths(window),
        norway.observations.births(window, (15, 49)),
    )
    net, observed = norway.observations.net_residual(), norway.observations.population
    people = observed.sel(year=1990).to_numpy()
    for i, year in enumerate(births.years):
        fertility = np.zeros(101)
        fertility[15:50] = births.count[i] / births.exposure[i]
        moved = net.sel(year=year).to_numpy()
        people = advance(
            people,
            life_table(deaths.count[i] / deaths.exposure[i]).survival_ratio,
            fertility,
            norway.observations.male_share_of_births(1.05),
            moved,
        ).population
    actual = observed.sel(year=births.years[-1] + 1).to_numpy()
    assert people.sum() == pytest.approx(actual.sum(), rel=0.0005)
    np.testing.assert_allclose(people.sum(axis=0)[:90], actual.sum(axis=0)[:90], rtol=0.005)
    assert people[:, 90:].sum() == pytest.approx(actual[:, 90:].sum(), rel=0.02)


def test_migration_neither_compounds_nor_empties_a_cohort():
    one, ages = np.ones(1), np.full((2, 3), 1 / 3)
    flow = Flow(0 * one, 0.1 * one, one / 2, ages, most_growth=1.5)
    totals = [flow.migrants(0, np.full((2, 3), n / 6), first=100).sum() for n in (100, 150, 300)]
    assert totals == pytest.approx([10, 15, 7.5])
    leaving = Flow(600 * one, 0 * one, one / 2, ages, most_leaving=0.2)
    assert leaving.migrants(0, np.full((2, 3), 50.0)).max() == pytest.approx(10)
