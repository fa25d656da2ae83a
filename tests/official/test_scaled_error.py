import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.model.model_file import load_settings

NONE = {"scales": "constant", "scale": 0, "limit": False}
CERTAIN = dict.fromkeys(("fertility", "mortality", "migration"), NONE)


def run(fit, draws=2000, to=None, assumptions=None, **errors):
    changes = {"scaled_error": CERTAIN | errors, "assumptions": assumptions or {}}
    return fit.forecast(to, draws, model=changes, progress=False).dataset


def test_without_errors_every_draw_is_the_main_alternative(official, alternatives):
    main = alternatives.dataset["population"].sel(scenario="MMM").to_numpy()
    assert run(official, 3)["population"].to_numpy() == pytest.approx(np.stack([main] * 3))


def test_the_renewal_approximation_agrees_with_simulation(example, model):
    errors = {"scales": "constant", "scale": 0.03, "age_correlation": 0.9, "limit": False}
    settings = model | {"assumptions": {}, "scaled_error": CERTAIN | {"fertility": errors}}
    fit, end = bp.fit(example, settings, progress=False), example.jump_off + 70
    births = fit.forecast(end, 3000, progress=False).dataset["births"]
    table = fit.renewal(end, levels=80)
    assert table["log_sd"].to_numpy() == pytest.approx(np.log(births).std("draw"), rel=0.04)
    assert table["median"].to_numpy() == pytest.approx(births.median("draw"), rel=0.04)
    # The second generation adds much, so that the test could tell if it were left out.
    assert (
        table["log_sd"].iloc[-1]
        > 1.3 * np.log(fit.forecast(end, 500, progress=False).dataset["tfr"][:, -1]).std()
    )


def test_a_range_is_read_as_an_interval(official):
    ranged = {"scales": "range", "range_level": 80, "limit": {"after_years": 11}}
    last = run(official, fertility=ranged, mortality=ranged, migration=ranged).isel(year=10)

    def width(values):
        return np.ptp(values.quantile([0.1, 0.9], "draw").to_numpy(), axis=0)

    assert width(np.log(last["tfr"])) == pytest.approx(np.log(2.0 / 1.3), rel=0.06)
    assert width(last["e0"]) == pytest.approx([4, 4], rel=0.06)
    assert width(last["net_migration"]) == pytest.approx(2400, rel=0.06)


def test_variances_and_larger_years(official, example):
    year, errors = example.jump_off, {"scales": "variances", "limit": False, "age_correlation": 1}
    errors["variances"] = [0.01, 0.04, 0.04, 0.09]
    for lasts, expected in (
        (False, [0.1, 0.4, 0.2, 0.3]),
        (True, np.sqrt([0.01, 0.13, 0.13, 0.18])),
    ):
        more = {"larger": {year + 1: 2}, "larger_lasts": lasts}
        tfr = run(official, to=year + 3, fertility=errors, **more)["tfr"]
        assert np.log(tfr).std("draw").to_numpy() == pytest.approx(expected, rel=0.05)


def test_gross_flows_and_the_jump_off(official, example):
    flows = {"flows": "gross", "flow_correlation": -0.6, "sex_correlation": 1}
    dataset = run(
        official,
        to=example.jump_off + 3,
        migration=NONE | flows | {"scale": 0.1, "kappa": 1},
        jump_off={"sd": 0.0036},
    )
    logs = [np.log(dataset[flow][:, -1]) for flow in ("immigration", "emigration")]
    assert np.std(logs, axis=1) == pytest.approx(0.4, rel=0.05)
    assert np.corrcoef(logs)[0, 1] == pytest.approx(-0.6, abs=0.05)
    total = dataset["population"].sum(["sex", "age"])
    assert np.log(total[:, 0]).std() == pytest.approx(0.0036, rel=0.05)
    change = dataset["births"] - dataset["deaths"] + dataset["net_migration"]
    assert np.diff(total) == pytest.approx(change[:, :-1].to_numpy(), abs=1e-6)


@pytest.mark.slow
def test_a_run_around_tables_stands_without_their_files(example, alternatives, tmp_path, command):
    high = alternatives.dataset.sel(scenario="HHH", drop=True)
    for name in ("fertility_rate", "death_rate"):
        table = high[name].to_series().rename("rate").reset_index()
        table.rename(columns={"mother_age": "age"}).to_csv(tmp_path / f"{name}.csv", index=False)
    years = high["year"].to_numpy()[[0, -1]]
    net = pd.DataFrame({"year": years, "sex": "male", "age": "20-29", "count": [300, -300]})
    net.to_csv(tmp_path / "net.csv", index=False)
    (tmp_path / "own.toml").write_text(
        'base = "scaled-error"\n[assumptions.tables]\nfertility_rate = "fertility_rate.csv"\n'
        'death_rate = "death_rate.csv"\nnet_migration = "net.csv"\n'
    )
    options = ["--model", tmp_path / "own.toml", "--to", years[-1], "--draws", 50]
    assert command("forecast", *options, "--out", tmp_path / "run")[0] == 0
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    stored = bp.open(tmp_path / "run")
    main = stored.fit.scenarios().dataset.sel(scenario="MMM")
    assert main["tfr"].to_numpy() == pytest.approx(high["tfr"], rel=1e-5)
    assert main["e0"].to_numpy() == pytest.approx(high["e0"], abs=1e-3)
    assert main["net_migration"].to_numpy() == pytest.approx(np.linspace(300, -300, 31), abs=1e-6)
    again = stored.fit.forecast(progress=False).dataset["population"]
    assert np.array_equal(again, stored.dataset["population"])
    assert "no posterior" in command("compare", tmp_path / "run")[2]


def test_cohorts_bridge_the_years_between_the_data_and_the_jump_off(example):
    tables = {name: one for name, one in example.tables.items() if name != "births_by_sex"}
    tables["births"] = tables["births"].query(f"year < {example.jump_off - 3}")
    fit = bp.fit(bp.load(tables), "scaled-error", progress=False)
    forecast = fit.forecast(draws=200, progress=False)
    assert forecast.dataset.sizes["fertility_gap_year"] == 3
    row = forecast.query("cohort_fertility", cohorts=example.jump_off - 30).iloc[0]
    assert 1 < row["lower_80"] < row["upper_80"] < 2.5


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"age_correlation": 1.2}, r"fertility.age_correlation.*from -1 to 1, not 1.2"),
        ({"age_form": "constant", "age_correlation": -0.5}, "constant across ages"),
        ({"kappa": 2}, "fertility.kappa"),
        (NONE | {"scales": "variances", "scale": 0, "variances": [2, 1]}, "fall .* year 2"),
        (NONE | {"scales": "variances", "scale": 0, "variances": [1]}, "31 are needed"),
        ({"scale": 0.1}, "go together"),
        (NONE | {"scale": 5}, "absurd"),
        (NONE | {"limit": {"sd": 1, "factor": 2}}, "give one of"),
        ({"limit": "fited"}, "fertility.limit"),
    ],
)
def test_wrong_errors_are_refused(official, errors, message):
    with pytest.raises(bp.InputError, match=message):
        official.forecast(draws=2, model={"scaled_error": {"fertility": errors}}, progress=False)


def test_a_range_that_narrows_is_refused(official, example):
    high = {"tfr": {"high": {example.jump_off + 10: 2.0, example.jump_off + 30: 1.8}}}
    with pytest.raises(bp.InputError, match=f"narrows in {example.jump_off + 11}"):
        run(official, 2, assumptions=high, fertility={"scales": "range", "limit": False})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(2020, "female", "0+", 0.01)], "2020 has no rate at age 0 for male"),
        ([(2020, "male", "0+", 12.0)], "per person"),
        ([(2020, "male", "0-5", 0.1), (2020, "male", "5+", 0.1)], "row 1: age 5\\+ already has"),
    ],
)
def test_wrong_tables_are_refused(rows, message):
    table = pd.DataFrame(rows, columns=["year", "sex", "age", "rate"])
    with pytest.raises(bp.InputError, match=message):
        load_settings({"assumptions": {"tables": {"death_rate": table}}})
