"""The model of rates per person, against the plain normal distribution that it stands for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from simulated_rates import PARTICIPATION, WORKING, simulate_paths, surveyed, tidy

from bayespop import InputError
from bayespop.data.rate_breaks import find_breaks
from bayespop.data.rates import read_rates
from bayespop.evaluation.rate_pooling import pooled_rate_model
from bayespop.inference.rates import fit_rates
from bayespop.model.model_file import load_settings, override
from bayespop.model.rates.contrasts import Contrasts
from bayespop.model.rates.hierarchy import RateHierarchy
from bayespop.model.rates.series import Series
from bayespop.model.rates.settings import load_rate_settings
from bayespop.progress import progress_bars
from bayespop.simulation.derived import FutureRates
from bayespop.simulation.innovations import NOTHING, POSTERIOR, Innovations

SIZES = {"shock_sd": 0.03, "cell_sd": 0.02, "trend_sd": 0.02, "noise_sd": 0.04, "phi": 0.8}
SIZES |= {"level_sd": 0.2}


def small_series(is_centred):
    """Three cells with gaps, a break and unequal noise."""
    rng, ages = np.random.default_rng(1), np.array([20.0, 30.0, 45.0])
    values = rng.normal(0, 0.05, (1, 9, 3)).cumsum(axis=1)
    values[0, 2], values[0, :4, 1], values[0, 8, 2] = np.nan, np.nan, np.nan
    kernel, noise = np.exp(-np.abs(ages[:, None] - ages) / 20), rng.uniform(0.5, 2, values.shape)
    parts = np.array([1, 2, 0.5]), 0.3, kernel, ages, np.arange(9) == 6, is_centred
    return Series(values, np.arange(2000, 2009), noise, *parts)


def plain_covariances(series, sizes, unknown=100.0):
    """Of the levels and of the values, by (year and cell) twice, written from the equations."""
    t, eye = np.arange(len(series.years)), np.eye(len(series.kernel))
    sums, apart = (t[:, None] >= t) * (t > 0) * 1.0, np.abs(t[:, None] - t)
    steps = sizes["trend_sd"] ** 2 * sizes["phi"] ** apart
    steps += sizes["shock_sd"] ** 2 * series.momentum**apart
    scales, after = np.outer(*series.scale[[0, 0]]), series.breaks.cumsum()
    first = sizes["level_sd"] ** 2 * series.first_levels if series.is_centred else unknown * eye
    levels = np.kron(sums @ steps @ sums.T, series.kernel * scales)
    levels += np.kron(sums @ sums.T, sizes["cell_sd"] ** 2 * eye * scales)
    levels += np.kron(apart * 0 + 1, first) + unknown * np.kron(np.outer(after, after), eye)
    return levels, levels + np.diag((sizes["noise_sd"] * series.noise.ravel()) ** 2)


@pytest.mark.parametrize("is_centred", [False, True])
def test_the_contrasts_give_the_exact_likelihood_at_the_reference_and_its_slope(is_centred):
    series = small_series(is_centred)
    seen, contrasts = np.isfinite(series.values.ravel()), Contrasts.of(series, SIZES)

    def exact(sizes):
        covariance = plain_covariances(series, sizes, 1e4)[1][np.ix_(seen, seen)]
        values = series.values.ravel()[seen]
        return values @ np.linalg.solve(covariance, values), np.linalg.slogdet(covariance)[1]

    squares = (contrasts.values[:, 0] ** 2 / contrasts.variances(SIZES)).sum()
    assert squares == pytest.approx(exact(SIZES)[0], rel=1e-4)
    for name in SIZES:
        up, down = (SIZES | {name: SIZES[name] * factor} for factor in (1.002, 0.998))
        change = np.log(contrasts.variances(up) / contrasts.variances(down)).sum()
        assert change == pytest.approx(exact(up)[1] - exact(down)[1], rel=0.01, abs=1e-6)


@pytest.mark.parametrize("is_centred", [False, True])
def test_the_last_levels_are_drawn_from_their_conditional_distribution(is_centred):
    series, rng = small_series(is_centred), np.random.default_rng(2)
    seen = np.isfinite(series.values.ravel())
    levels, values = plain_covariances(series, SIZES)
    weights = np.linalg.solve(values[np.ix_(seen, seen)], levels[seen, -3:]).T
    drawn = series.last_states(
        SIZES, SIZES, [*series.gains(SIZES)], lambda _, at: rng.normal(size=(8000, len(at), 1, 3))
    )[0, :, 0]
    covariance = levels[-3:, -3:] - weights @ levels[seen, -3:]
    sd = np.diag(covariance) ** 0.5
    assert (abs(drawn.mean(0) - weights @ series.values.ravel()[seen]) < 0.05 * sd).all()
    assert (abs(np.cov(drawn.T) - covariance) < 0.06 * np.outer(sd, sd)).all()


def test_the_futures_covariances_are_those_of_its_simulation():
    series, rng, pull = small_series(False), np.random.default_rng(3), -0.1 * np.tri(3)
    states, values = np.zeros((3, 40_000, 1, 3)), []
    for _ in range(4):
        states[0] += states[0] @ pull.T
        states = series.step(states, SIZES, lambda _: rng.normal(size=(40_000, 1, 3)))
        values.append(states[0, :, 0] + rng.normal(0, 0.04 * series.noise[0, -1], (40_000, 3)))
    simulated = np.cov(np.hstack(values).T)
    found = series.future_covariances(SIZES, pull, np.eye(12).reshape(4, 3, 12)).reshape(12, 12)
    assert (abs(found - simulated) < 0.025 * np.outer(*[np.diag(found) ** 0.5] * 2)).all()


def history(seed, years=25, noise_sd=0.03, **sizes):
    rng = np.random.default_rng(seed)
    sizes = {"shock_sd": 0.03, "cell_sd": 0.01, "trend_sd": 0.01} | sizes
    logits = logit(PARTICIPATION) + simulate_paths(rng, years, WORKING, **sizes)
    return surveyed(rng, logits, noise_sd)


def as_rates(values):
    rates = read_rates(tidy(values, np.arange(2000, 2000 + len(values)), WORKING))
    return replace(rates, people=np.full(rates.values.shape, 1e5))


def future(values, ahead, sources=NOTHING, draws=1, model="default", **keys):
    """With the sizes at their mode."""
    made = RateHierarchy(as_rates(values), load_rate_settings(model, **keys), 1999 + len(values))
    posterior = {name: one[None, None] for name, one in made.reference.items()}
    years = made.years[-1] + np.arange(1, ahead + 1)
    return FutureRates(made, posterior, years).draws(Innovations.of(1, draws, sources))[:, :, 0]


def test_nuts_converges_at_once_where_a_size_may_be_zero():
    made = RateHierarchy(as_rates(history(3, cell_sd=0)), load_rate_settings(), 2024)
    settings = override(load_settings(), {"sampler": {"retries": 0}})
    assert fit_rates(made, settings, progress_bars(False))[1].converged


def test_sampling_recovers_sizes_that_the_prior_would_miss():
    truth = {"shock_sd": 0.09, "cell_sd": 0.09, "noise_sd": 0.06}
    made = RateHierarchy(as_rates(history(3, **truth)), load_rate_settings(), 2024)
    settings = override(load_settings(), {"inference": "laplace"})
    fit, diagnosis = fit_rates(made, settings, progress_bars(False))
    assert diagnosis.converged
    for name, value in truth.items():
        drawn = np.log(fit["posterior"][name] / value)
        assert abs(drawn.mean()) < 3 * drawn.std() < 0.9
        assert abs(np.log(made.priors[name].median / value)) > 1.3


@pytest.mark.slow
def test_intervals_hold_the_future_of_simulated_rates():
    inside = []
    for seed in range(12):
        values = history(seed, 22)
        low, high = np.quantile(future(values[:12], 10, POSTERIOR, 200), [0.1, 0.9], 0)
        inside.append((low < values[12:]) & (values[12:] < high))
    assert 0.72 < np.mean(inside) < 0.88


def test_a_trend_goes_on_and_a_surveys_noise_does_not():
    still = {"shock_sd": 0.002, "cell_sd": 0.002, "trend_sd": 1e-4}
    rising = expit(logit(history(4, 12, 0.005, **still)) + 0.04 * np.arange(12)[:, None, None])
    assert (logit(future(rising, 5)[0, -1]) - logit(rising[-1])).min() > 0.08
    noisy = history(4, 12, 0.1, **still)
    missed = [abs(one - PARTICIPATION).mean() for one in (future(noisy, 5)[0, -1], noisy[-1])]
    assert missed[0] < 0.6 * missed[1]


def test_a_marked_break_moves_the_level_and_nothing_else():
    whole = history(5, 14)
    broken = expit(logit(whole) + 0.5 * (np.arange(14) >= 11)[:, None, None])
    assert list(find_breaks(as_rates(broken))) == [2011]
    assert not find_breaks(as_rates(whole))

    def widths(values, **keys):
        drawn = logit(future(values, 10, POSTERIOR, 300, **keys)[:, -1])
        return drawn.mean(), drawn.std(axis=0).mean()

    (level, usual), marked, unmarked = widths(whole), widths(broken, breaks=[2011]), widths(broken)
    assert marked == pytest.approx((level + 0.5, usual), abs=0.05)
    assert unmarked[1] > 1.5 * usual


def test_one_odd_year_is_no_break():
    values = history(5, 14)
    values[7] *= 0.8
    assert not find_breaks(as_rates(values))


def test_no_later_year_of_the_standard_is_used():
    keys = load_rate_settings("participation").model_dump(mode="json")
    for sex in ("female", "male"):
        keys["standard"][sex] = {y: v for y, v in keys["standard"][sex].items() if int(y) < 2006}
    values = history(6, 6)
    assert (future(values, 10, model="participation") == future(values, 10, model=keys)).all()
    # Women of 55 to 59 had been joining the labour force in most countries.
    ours, plain = (
        future(values, 10, model=name)[0, -1, 0, 8] for name in ("participation", "default")
    )
    assert ours > plain + 0.02


@pytest.mark.slow
def test_pooling_recovers_convergence_and_the_cohort_effect():
    rng, populations = np.random.default_rng(7), []
    for _ in range(12):
        path = [rng.normal(0, 0.5, (2, 11))]
        for step in np.diff(simulate_paths(rng, 20, WORKING, 0.02, 0.01, 0.003), axis=0):
            last = path[max(len(path) - 2, 0)]
            step[:, 2:10] -= 0.03 * last[:, 2:10]
            step[:, 3:10] += 0.06 * (last[:, 2:9] - last[:, 3:10])
            path.append(path[-1] + step)
        populations.append(as_rates(surveyed(rng, logit(PARTICIPATION) + path, 0.01)))
    ages = {"convergence_ages": [25, 64], "cohort_ages": [30, 64], "cohort_lag": 5.0}
    keys = pooled_rate_model(populations, np.arange(2000, 2020), {"standard": ages})
    assert keys["standard"]["convergence"] == pytest.approx(0.03, abs=0.012)
    assert keys["standard"]["cohort_effect"] == pytest.approx(0.06, abs=0.012)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": ["15-19", "15-19"]}, "already has a rate"),
        ({"age": ["15-19", "young"]}, "is not an age"),
        ({"rate": [0.5, -0.1]}, "is negative"),
        ({"rate": [np.nan, np.nan]}, "is empty"),
        ({"sex": ["female", "x"]}, "neither female nor male"),
        ({"year": 2030}, "no year after 2020"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(change, message):
    table = pd.DataFrame({"year": 2000, "age": ["15-19", "20+"], "rate": [0.5, 0.6]} | change)
    with pytest.raises(InputError, match=message):
        read_rates(table, 2020)


def test_totals_and_later_years_are_left_out_and_named():
    rows = [(2000, "female", age, 0.5) for age in ("15-19", "20-24", "15-24", "Total")]
    rows += [(2000, "both sexes", "15-19", 0.9), (2005, "female", "15-19", 0.9)]
    rates = read_rates(
        pd.DataFrame(rows, columns=["year", "sex", "age", "rate"]).assign(unit=1), 2004
    )
    assert (rates.groups, np.nanmax(rates.values)) == (["15-19", "20-24"], 0.5)
    assert all(word in " ".join(rates.notes) for word in ("15-24, Total", "2005", "both", "unit"))
