import numpy as np
from simulator import simulate

from bayespop.data.events import Window


def test_the_example_has_the_paths_that_its_parameters_give(true_parameters, true_paths):
    np.testing.assert_allclose(simulate(true_parameters).truth, true_paths, rtol=1e-5)


def test_a_large_population_shows_the_true_rates(true_parameters):
    simulation = simulate(true_parameters | {"size": 10**9, "seed": 3})
    births = simulation.data.observations.births(Window(years=50), (15, 49))
    tfr = (births.count / births.exposure).sum(axis=1)
    np.testing.assert_allclose(tfr, simulation.truth["tfr"], rtol=0.002)
    assert simulation.data.simulated
