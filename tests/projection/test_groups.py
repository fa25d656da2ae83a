"""Groups as units of the Bayesian forecast, on simulated data with known transitions."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.bundled import bundled
from bayespop.data.transitions import Transitions, read_transitions
from bayespop.demography.chance import Chance
from bayespop.model.regression import Streams
from bayespop.model.streams import GroupStream, read_series
from bayespop.projection.transitions import transited

pytestmark = pytest.mark.xdist_group("groups")
MODEL = {
    "base": "classical",
    "inference": "laplace",
    "forecast": {"chance": True, "uncertainty": "posterior"},
}


@pytest.fixture(scope="module")
def data():
    return bp.load(bundled("data") / "groups")


@pytest.fixture(scope="module")
def made(data):
    return bp.fit(data, MODEL, progress=False).forecast(2045, 100, progress=False)


def test_the_known_departures_and_transitions_are_found(data, made):
    """The truth is that of reports/simulated_groups.py. The priors are centred on no departure."""
    posterior = made.fit.trees["regions"]["posterior"]
    found = (posterior["level"] + posterior["deviation"]).mean(["chain", "draw"]).to_numpy()
    women = (
        data.regions.population[-1][:, 0, 15:50] * data.observations.births().fertility_rates()[-1]
    )
    dying = data.regions.population[-1] * data.observations.deaths().death_rates()[-1]
    for own, usual, true in zip(
        found[:2], (women, dying.reshape(3, -1)), ([0.2, 0, -0.15], [0.25, 0, -0.3]), strict=True
    ):
        # The whole's rate at each age already holds its mix of the groups there.
        events = usual * np.exp(true)[:, None]
        events *= usual.sum(axis=0) / (events.sum(axis=0) + 1e-12)
        np.testing.assert_allclose(own, np.log(events.sum(axis=1) / usual.sum(axis=1)), atol=0.05)
    given = data.regions.accounts.transitions
    assert given.mean[:2].tolist() == [1, 1]
    assert (np.abs(given.mean[2:] - [0.3, 0.08]) < 4 * given.sd[2:]).all()
    assert (given.sd[2:] < 0.002).all()


def test_whole_people_sum_to_the_whole_and_their_accounts_balance(made):
    people = made.draws("population", by="group,sex,age")
    assert people.dims == ("draw", "year", "group", "sex", "age")
    assert people.min() == 0
    assert not (people % 1).any()
    np.testing.assert_array_equal(people.sum("group"), made.dataset["population"])
    growth = made.draws("growth", by="group")[:, :-1]
    np.testing.assert_array_equal(people.sum(["sex", "age"]).diff("year"), growth)
    assert not made.draws("transitions", by="group").sum("group").any()


def test_people_change_group_at_the_ages_and_rates_that_were_counted(made):
    assert made.draws("population", group="secondary,tertiary", ages="0-17").max() == 0
    assert made.draws("population", group="tertiary", ages="0-21").max() == 0
    shares = made.draws("share", by="group", ages="22", years=2045).median("draw")[0]
    np.testing.assert_allclose(shares[0], 100 * 0.7**4, atol=2)
    gained = made.draws("transitions", group="tertiary", years=2030)
    assert gained.std() > 0.5 * np.sqrt(gained.mean())


def test_a_stored_run_answers_by_group(made, command, tmp_path):
    run = made.save(tmp_path / "run")
    line = ("query", run, "population", "--by", "group,sex", "--years", 2040, "--format", "csv")
    table = pd.read_csv(StringIO(command(*line)[1]))
    own = made.query("population", by="group,sex", years=2040)
    assert list(table["group"]) == list(own["group"])
    np.testing.assert_allclose(table["median"], own["median"])
    for kind in ("fan", "pyramid"):
        assert (
            command("plot", run, kind, "--group", "basic", "--out", tmp_path / f"{kind}.png")[0]
            == 0
        )
    again = bp.open(run).fit.forecast(progress=False).dataset
    np.testing.assert_array_equal(again["regional_total"], made.dataset["regional_total"])


def test_an_uncertain_rate_widens_what_it_reaches(data, made):
    def width(sd):
        rows = [
            ("basic", "secondary", "18-21", 0.3, sd),
            ("secondary", "tertiary", "22-29", 0.08, 0),
        ]
        rows += [(name, "basic", "0", 1, 0) for name in ("secondary", "tertiary")]
        table = pd.DataFrame(rows, columns=["origin", "destination", "age", "rate", "sd"])
        tables = {"population": data.regional.files["population"], "transitions": table}
        fit = made.fit.with_regions(bp.load(tables), progress=False)
        return (
            fit.forecast(2032, progress=False).draws("share", group="basic", ages=22)[:, -1].std()
        )

    # The share is (1 - rate) ** 4, whose slope in the rate is 1.37.
    assert width(0) < 2
    assert width(0.05) == pytest.approx(100 * 1.37 * 0.05, rel=0.25)


def test_transitions_keep_everyone_and_have_the_binomials_spread():
    rows = {"origin": "a", "destination": ["b", "c"], "age": 30, "rate": [0.2, 0.5]}
    people = np.full((2000, 3, 2, 101), 50.0)
    given = Transitions.of(read_transitions(pd.DataFrame(rows)), [*"abc"], np.arange(1), people[:1])
    found = transited(people, given, np.tile(given.mean, (2000, 1)), Chance(1, np.arange(2000)))
    assert not found.sum(axis=1).any()
    assert not np.delete(found, 30, axis=-1).any()
    np.testing.assert_allclose(found[..., 30].mean(axis=(0, 2)), [-35, 10, 25], atol=0.3)
    np.testing.assert_allclose(found[..., 30].var(axis=(0, 2)), [10.5, 8, 12.5], rtol=0.1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rate": 30}, "is above 1"),
        ({"rate": 0.3, "sd": 0.5}, "more than a probability"),
        ({"rate": 0.3, "year": 2020}, "holds in all years"),
        ({"rate": 0.3, "year": 2020, "count": 5}, "Give one of the two"),
        ({"count": 5}, "needs the column rate, or"),
        ({"rate": 0.3, "destination": "a"}, "is the origin too"),
        ({"rate": [0.3, None], "year": [None, 2020], "count": [None, 4]}, "already has"),
    ],
)
def test_a_wrong_transition_is_named(columns, message):
    given = {"origin": "a", "destination": "b", "age": 30} | columns
    with pytest.raises(bp.InputError, match=message):
        read_transitions(pd.DataFrame(given, index=range(np.size(columns.get("rate")))))


def series(income):
    """Immigrants of two streams, of which the first follows a covariate with elasticity 1."""
    years, rng = np.arange(2005, 2046), np.random.default_rng(0)
    past = np.exp(rng.normal(0, 0.2, len(years)))
    noise = np.where(years < 2025, np.exp(rng.normal(0, 0.05, (2, len(years)))), np.nan)
    columns = {
        "skilled": 500 * past * noise[0],
        "others": 1500 * noise[1],
        "settled": 9e4 * past**0,
    }
    return pd.DataFrame({"year": years, "income": np.where(years < 2025, past, income), **columns})


def test_a_regressions_posterior_is_the_classical_one():
    stream = GroupStream(group="a", terms=("log income", "log skilled(-1)"))
    streams = Streams({"skilled": stream}, read_series(series(1)), "M", np.array([2025, 2030]))
    estimates, found = streams.estimates(), streams.posterior(np.random.default_rng(0), 3000)
    standard = (found["skilled"][:, :-1] - estimates["coefficient"].to_numpy()) / estimates[
        "standard_error"
    ].to_numpy()
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.08)
    np.testing.assert_allclose(standard.std(axis=0), (16 / 14) ** 0.5, rtol=0.06)
    assert np.median(found["skilled"][:, -1]) == pytest.approx(0.05, rel=0.4)


def test_regressions_decide_which_groups_the_immigrants_join(data, made, tmp_path):
    streams = {
        "skilled": {
            "group": "tertiary",
            "ages": "25-49",
            "terms": ["log income"],
            "stock": "settled",
        },
        "others": {"group": "basic", "terms": ["log others(-1)"]},
    }

    def forecast(income, **changes):
        groups = {"streams": streams | changes, "series": series(income)}
        fit = made.fit.with_regions(data, model={"regions": {"groups": groups}}, progress=False)
        return fit.forecast(2032, progress=False)

    usual, rich = forecast(1), forecast(2)
    np.testing.assert_array_equal(rich.dataset["population"], made.dataset["population"][:, :8])
    more = rich.draws("net_migration", by="group", years=2026, minus=usual).median("draw")[0]
    basic, _, tertiary = more.to_numpy()
    assert tertiary > 200
    assert basic == pytest.approx(-tertiary, rel=0.1)
    assert "covariates are taken as known" in rich.dataset.attrs["judgement"]
    again = bp.open_fit(rich.fit.save(tmp_path / "fit")).forecast(progress=False)
    np.testing.assert_array_equal(again.dataset["regional_total"], rich.dataset["regional_total"])
    with pytest.raises(bp.InputError, match="no group 'tertiery'"):
        forecast(1, skilled={"group": "tertiery"})
