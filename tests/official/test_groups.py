"""No real data by group are at hand. All groups here are simulated."""

import io

import numpy as np
import pandas as pd
import pytest
import tomli_w

import bayespop as bp
from bayespop.demography.flows import by_age_reached
from bayespop.demography.projector import advance
from bayespop.demography.survival import survival
from bayespop.model.model_file import load_settings, to_toml
from bayespop.model.regression import Streams, long_run
from bayespop.model.streams import Stream, read_series

FATHERS = {"simulated": True, "immigrant_fathers": {"near": 0.4, "far": 0.8}}
SHARES = {"shares": {"near": 0.3, "far": 0.6, "other": 0.1}}
PEOPLE = """category,background,stay,sex,age,count
immigrant,near,0-1,female,20-39,2000
immigrant,near,2+,female,20-59,4000
immigrant,far,2+,female,20-59,6000
immigrant,far,,male,20-59,9000
child,far,,female,0-19,2000
"""
FERTILITY = """category,background,stay,age,rate
other,,,15-49,0.05
immigrant,near,,15-49,{0}
immigrant,far,0-3,15-49,{1}
immigrant,far,4+,15-49,{0}
"""
EMIGRATION = """category,stay,age,rate
other,,1-69,0.002
immigrant,0-1,1-69,{0}
immigrant,2+,1-69,{1}
"""


@pytest.fixture
def groups(tmp_path):
    def write(settings=SHARES, **files):
        (tmp_path / "groups.toml").write_text(tomli_w.dumps(FATHERS | settings))
        for name, text in ({"population": PEOPLE} | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


def test_equal_rates_give_the_ungrouped_result(official, alternatives, groups):
    grouped = official.scenarios(groups=groups(fertility=FERTILITY.format(0.05, 0.05))).dataset
    for name in ("population", "births", "deaths", "emigration", "tfr"):
        assert grouped[name].data == pytest.approx(alternatives.dataset[name].data, rel=1e-6)


def test_equal_emigration_rates_give_one_population_under_them(official, groups):
    folder = groups(emigration=EMIGRATION.format(0.002, 0.002))
    result = official.scenarios(groups=folder).dataset.sel(scenario="MMM")
    plain = official.scenarios().dataset.sel(scenario="MMM").isel(year=0)
    arrived = official.data.tables["immigration"].query("year >= year.max() - 9")
    shape = arrived.groupby(["sex", "age"])["count"].sum().to_numpy().reshape(2, -1)
    people, rates = plain["population"].data, plain["fertility_rate"].to_series()
    rate = 0.002 * np.isin(np.arange(101), range(1, 70))
    step = advance(
        people,
        survival(plain["death_rate"].data)[1],
        rates.reindex(range(101), fill_value=0).to_numpy(),
        0.5,
        shape / shape.sum() * plain["immigration"].item() - by_age_reached(people) * rate,
    )
    assert result["population"][1, :, 1:].data == pytest.approx(step.population[:, 1:], rel=1e-5)


def test_every_group_keeps_its_accounts(official, groups):
    folder = groups(fertility=FERTILITY.format(0.06, 0.1), emigration=EMIGRATION.format(0.1, 0.02))
    result = official.scenarios(groups=folder)
    keys, names = ["scenario", "category", "background", "year"], list(result.groups.data_vars)
    table = pd.concat([result.by_group(name).set_index(keys) for name in names], axis=1)
    change = table.eval("population + births - deaths + immigration - emigration")
    following = table["population"].groupby(level=keys[:3]).shift(-1).dropna()
    assert following.to_numpy() == pytest.approx(change[following.index].to_numpy(), abs=1e-6)
    assert result.groups["population"].min() >= 0
    assert table.xs("immigrant", level="category")["births"].max() == 0
    assert abs(result.dataset["net_migration"].sel(scenario=["MME", "MM0"])).max() < 1
    # With no arrivals, everyone reaches the longest stay.
    stays = result.by_group(by="stay").dropna().query("scenario == 'MM0' and year == year.max()")
    assert stays["population"].gt(0).tolist() == [False] * 4 + [True]


def test_the_newborn_follow_the_share_of_immigrant_fathers(official, groups):
    only_near = (
        FERTILITY.format(0.06, 0).replace("0.05", "0").replace("4+,15-49,0.06", "4+,15-49,0")
    )
    births = official.scenarios(groups=groups(fertility=only_near)).by_group("births")
    first = births.query("scenario == 'MM0' and year == year.min()").set_index(
        ["category", "background"]
    )
    # Ages at which no woman of that background is present at first keep everyone's rates.
    rates = official.scenarios().dataset.isel(scenario=0, year=0)["fertility_rate"]
    part = (rates.sel(mother_age=slice(20, 49)).sum() / rates.sum()).item()
    share = first.loc[("child", "near"), "births"] / first["births"].sum()
    assert share == pytest.approx(0.4 * part, abs=0.02)


def test_the_printed_long_run_elasticities():
    """Statistics Norway (2020), equations 7 to 9 and the text beside them."""

    def effects(**terms):
        named = {f"log {name}(-{lag})": b for name, bs in terms.items() for lag, b in bs.items()}
        return {term.series: value for term, value in long_run("m", named).items()}

    children = effects(m={1: 0.629}, parents={0: 0.916, 1: -0.633}, ry={1: 0.647, 2: -0.497})
    assert children == pytest.approx({"parents": 0.76, "ry": 0.40}, abs=0.005)
    young = effects(m={1: 0.553}, ry={1: 0.688}, u={0: -0.441, 2: 0.304})
    assert young["ry"] == pytest.approx(1.54, abs=0.005)
    assert (5 / 4) ** young["u"] == pytest.approx(0.94, abs=0.01)
    assert effects(m={1: 0.525}, ry={0: 0.622})["ry"] == pytest.approx(1.31, abs=0.005)
    assert effects(m={1: 0.576}, ry={2: 0.614})["ry"] == pytest.approx(1.45, abs=0.005)
    old = effects(m={1: 0.311, 2: 0.158}, ry={0: 0.707}, u={0: -0.695, 2: 0.655, 3: -0.886})
    assert old == pytest.approx({"ry": 1.33, "u": -1.74}, abs=0.005)
    assert effects(m={1: 0.474}, ry={2: 0.317})["ry"] == pytest.approx(0.6, abs=0.005)
    assert np.isnan(effects(m={1: 1.01}, ry={0: 1})["ry"])


def test_a_regression_recovers_simulated_coefficients(tmp_path):
    rng, years = np.random.default_rng(0), np.arange(1700, 2100)
    income, people, rate = rng.normal(0, 0.3, 400), rng.uniform(900, 1100, 400), np.zeros(400)
    income[320:] = 0.5
    for t in range(2, 400):
        rate[t] = 0.3 + 0.55 * rate[t - 1] + 0.69 * income[t - 2] + rng.normal(0, 0.08)
    table = {"year": years, "m": np.exp(rate) * people, "ry": np.exp(income), "p": people}
    pd.DataFrame(table).to_csv(tmp_path / "series.csv", index=False)
    for given in ({}, {"log m(-1)": 0.55}):
        stream = Stream(
            background="far", per="p", terms=("log m(-1)", "log ry(-2)"), coefficients=given
        )
        streams = Streams({"m": stream}, read_series(tmp_path / "series.csv"), "M", years[320:])
        found = streams.estimates()
        gaps = (found["coefficient"] - [0.3, 0.55, 0.69]).abs()
        assert (gaps <= 3 * found["standard_error"].fillna(0)).all()
        assert found["standard_error"].max() < 0.02
        assert found["years"].max() == 318
        last = [streams.migrants(year, {}, {"m": found["coefficient"]})[0] for year in years[320:]][
            -1
        ]
        assert np.log(last / people[-1]) == pytest.approx((0.3 + 0.69 * 0.5) / 0.45, abs=0.06)


def test_streams_follow_their_alternative_and_the_stock(example, model, groups, command):
    start = example.jump_off
    rows = [f"{year},,800,100,1," for year in range(start - 2, start + 31)]
    rows += [f"{year},high,,,4," for year in range(start, start + 31)]
    equation = {"constant": -3.0, "log income": 0.5, "log present": 1.0}
    streams = {
        "work": {"background": "far", "ages": "15-39", "stock": "present"}
        | {"terms": list(equation)[1:], "coefficients": equation},
        "home": {"background": "other"},
    }
    series = "\n".join(["year,alternative,work,home,income,present", *rows])
    folder = groups({"streams": streams}, series=series)
    (folder / "own.toml").write_text(to_toml(load_settings(model)))

    def asked(indicator):
        options = ["--by", "category,background", "--indicator", indicator, "--format", "csv"]
        output = command("scenarios", "--model", folder / "own.toml", "--groups", folder, *options)
        table = pd.read_csv(io.StringIO(output[1])).fillna("")
        return table.set_index(["category", "background", "scenario"]).sort_index()[indicator]

    arrivals, present = asked("immigration"), asked("population")
    for name, factor in (("MMM", 1), ("MML", 1), ("MMH", 2)):
        expected = np.exp(-3) * factor * present["immigrant", "far", name].to_numpy()
        assert arrivals["immigrant", "far", name].to_numpy() == pytest.approx(expected)
    assert arrivals["immigrant", "far", "MMC"].to_numpy() == pytest.approx(800)
    assert arrivals["other", "", "MMM"].to_numpy() == pytest.approx(100)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population": PEOPLE.replace("9000", "9e6")}, "sex male and age 20"),
        ({"population": PEOPLE.replace("child", "kid")}, "line 6: category 'kid'"),
        ({"fertility": FERTILITY.format(0.1, 0.1).replace("4+", "5+")}, "background far, stay 4"),
        ({"fertility": FERTILITY.format(0.1, 0.1).replace("near", "naer")}, "background 'naer'"),
        ({"emigration": EMIGRATION.format(100, 20)}, "not per 1,000"),
        ({"settings": {"shares": {"near": 0.5}}}, "add up to 0.5"),
        ({"settings": SHARES | {"immigrant_fathers": {"far": 1}}}, "immigrant_fathers.near"),
        (
            {"settings": {"streams": {"m": {"background": "far", "terms": ["x**2"]}}}},
            "streams.m.terms",
        ),
        ({"settings": {"streams": {"m": {"background": "far"}}}}, "series.csv is missing"),
        (
            {"settings": {"streams": {"m": {"background": "far"}}}, "series": "year,m\n1990,5"},
            "no value",
        ),
    ],
)
def test_wrong_groups_are_refused(official, groups, changes, message):
    with pytest.raises(bp.InputError, match=message):
        official.scenarios(groups=groups(**changes))


def test_a_background_is_the_same_however_its_accents_are_stored(official, groups):
    one, two = "n\u00e5r", "na\u030ar"
    settings = {"immigrant_fathers": {two: 0.4, "far": 0.8}, "shares": {one: 0.4, "far": 0.6}}
    folder = groups(settings, population=PEOPLE.replace("near", one, 1).replace("near", two))
    found = official.scenarios(groups=folder).groups
    assert set(found["background"].to_numpy()) == {"", one, "far"}
