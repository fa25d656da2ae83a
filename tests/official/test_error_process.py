import numpy as np
import pytest

from bayespop.model.assumptions import Limit
from bayespop.official import error_process as model
from bayespop.official.naive import fitted_scale, naive_errors
from bayespop.official.scales import _limited
from bayespop.simulation.innovations import Innovations

BROWNIAN = model.scaled_loadings(np.full(60, 0.08), kappa=0)


def test_the_worked_example_of_alho_and_spencer():
    """Section 3.3: a Brownian error of 0.08 a year, within a factor of 2."""
    loadings, words = _limited(BROWNIAN, Limit(factor=2), last=0)
    assert words == ", AR(1) from 19"
    sd = model.standard_deviations(loadings)
    assert sd[:19] == pytest.approx(0.08 * np.sqrt(np.arange(1, 20)))
    assert sd[18:] == pytest.approx(0.349, abs=5e-4)
    for lead in (19, 20, 60):
        assert model.autocorrelation(loadings, lead) == pytest.approx(0.973, abs=5e-4)
    assert loadings[19, 20] == pytest.approx(0.081, abs=1.1e-3)


def test_the_ornstein_uhlenbeck_times_of_the_worked_example():
    variances = 0.08**2 * np.array([1, 2, 5, 10, 15, 19])
    times = model.ornstein_uhlenbeck_times(variances, 0.349, 0.973)
    assert times == pytest.approx([0.99, 2.02, 5.6, 13.6, 28.4, 117.0], rel=6e-3)

    loadings = model.as_ornstein_uhlenbeck(BROWNIAN, 0.349)
    sd = model.standard_deviations(loadings)
    assert sd[:19] == pytest.approx(0.08 * np.sqrt(np.arange(1, 20)))
    assert (sd < 0.349).all()
    assert sd[-1] == pytest.approx(0.349, abs=1e-4)
    assert model.autocorrelation(loadings, 40) == pytest.approx(0.973, abs=5e-4)


@pytest.mark.parametrize("kappa", [0, 0.02, 0.3, 1])
def test_scales_give_the_variances_and_kappa_is_the_correlation_of_steps(kappa):
    variances = np.cumsum(np.random.default_rng(0).random(12))
    loadings = model.scaled_loadings(model.scales_of(variances, kappa), kappa)
    assert model.standard_deviations(loadings) ** 2 == pytest.approx(variances)
    steps = np.diff(loadings, axis=0, prepend=0)
    steps /= model.standard_deviations(steps)[:, None]
    assert steps[2] @ steps[7] == pytest.approx(kappa)


@pytest.mark.parametrize(
    ("form", "ages", "sexes", "three_apart"),
    [("ar1", 0.8, 0.5, 0.512), ("constant", 0.8, -0.4, 0.8), ("ar1", -1, 1, -1)],
)
def test_draws_have_the_stated_correlations(form, ages, sexes, three_apart):
    matrices = [model.correlations(2, sexes), model.correlations(5, ages, form)]
    by_age = np.array([1, 1, 1, 2, 1])
    process = model.Process("test", BROWNIAN[:4, :5], matrices, by_age)
    errors = process.errors(Innovations.of(1, 8000))
    last = errors[:, -1]
    assert last.std(axis=0) == pytest.approx(np.tile(0.16 * by_age, (2, 1)), rel=0.03)
    assert np.corrcoef(last[:, 0, 0], last[:, 0, 3])[0, 1] == pytest.approx(three_apart, abs=0.03)
    assert np.corrcoef(last[:, 0, 2], last[:, 1, 2])[0, 1] == pytest.approx(sexes, abs=0.03)
    shorter = model.Process("test", BROWNIAN[:2, :3], matrices, by_age).errors(
        Innovations.of(1, 9)[5:]
    )
    assert shorter == pytest.approx(errors[5:9, :2])


def test_naive_errors_by_hand():
    line = np.arange(30.0)
    errors = naive_errors(line, "value", "x")
    assert errors.yearly[:3] == pytest.approx([1, 2, 3])
    assert errors.summed[:3] == pytest.approx([1, 3, 6])
    assert list(errors.cases[:3]) == [29, 28, 27]
    assert naive_errors(line, "trend", "x").yearly == pytest.approx(0)
    assert naive_errors(line, "mean", "x").yearly[:2] == pytest.approx([5.5, 6.5])
    line[12] = np.nan
    assert naive_errors(line, "value", "x").yearly[:3] == pytest.approx([1, 2, 3])


def test_the_fitted_scale_and_switch_recover_simulated_series():
    noise = np.random.default_rng(0).standard_normal((60, 400))
    walks = naive_errors(0.05 * noise.cumsum(axis=0), "value", "x")
    scale, switch = fitted_scale(walks, 0, range(1, 31))
    assert scale == pytest.approx(0.05, rel=0.04)
    assert switch >= 25
    # The errors of independent years share only that of the mean.
    assert fitted_scale(naive_errors(noise, "mean", "x"), 0, range(1, 26))[1] <= 2
