import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayespop as bp
from bayespop.model.model_file import load_settings, to_toml


def test_norway_meets_the_published_alternatives(norway):
    result = bp.scenarios(norway, "ssb2020", last_year=2019, to=2060, progress=False)
    millions = result.query(years=2060).set_index("scenario")["population"] / 1e6
    assert len(millions) == 15
    assert millions["MMM"] == pytest.approx(6.1, abs=0.15)
    assert millions[["LLL", "HHH"]].tolist() == pytest.approx([5.2, 7.1], abs=0.2)


def test_each_letter_gives_its_assumption(alternatives):
    data = alternatives.dataset
    last = data.isel(year=-1)
    assert last["tfr"].sel(scenario=["LHL", "MHM", "HLH"]).data == pytest.approx([1.3, 1.7, 2.0])
    assert last["e0"].sel(scenario="LHL").data == pytest.approx([90, 87], abs=2e-3)
    net = last["net_migration"].sel(scenario=["MML", "MMM", "MMH", "MME", "MM0"])
    assert net.data == pytest.approx([600, 1500, 3000, 0, 0], abs=0.5)
    assert last["immigration"].sel(scenario=["MME", "MM0"]).data == pytest.approx([4000, 0])
    first = data["e0"].sel(scenario="MMM")[0]
    assert abs(data["e0"].sel(scenario="MCM") - first).max() < 2e-3
    total = data["population"].sum(["sex", "age"])
    change = data["births"] - data["deaths"] + data["net_migration"]
    assert np.diff(total) == pytest.approx(change[:, :-1].to_numpy(), abs=1e-6)


def test_paths_start_from_the_last_observed_year(alternatives, example):
    counted = example.tables["migration_totals"]["immigration"].iloc[-1]
    flow = alternatives.dataset["immigration"]
    assert flow.sel(scenario="MMC").data == pytest.approx(counted)
    assert flow.sel(scenario="MMM")[:11].data == pytest.approx(np.linspace(counted, 4000, 12)[1:])


@pytest.mark.parametrize("flows", [("immigration", "emigration"), ("net_migration",)])
def test_data_without_gross_flows(example, flows):
    data = bp.load({kind: example.tables[kind] for kind in ("population", "deaths", "births")})
    end, values = data.jump_off + 5, (500, 700) if len(flows) == 2 else (-200,)
    assumed = {flow: {"medium": {end: value}} for flow, value in zip(flows, values, strict=True)}
    result = bp.scenarios(data, {"base": "scaled-error", "assumptions": assumed}, to=end)
    net = result.values("net_migration", years=end).to_series().droplevel("year")
    assert list(net.index) == ["MMM", "MCM", "MMC", "MME", "MM0"]
    assert net[["MMM", "MME", "MM0"]].tolist() == pytest.approx([-200, 0, 0], abs=0.5)


def test_chances_count_the_draws_inside(official, alternatives):
    forecast = official.forecast(draws=300, progress=False)
    table = alternatives.chances(forecast, "population", ages="0-5").query("range == 'LMM-HMM'")
    draws, ends = (forecast.draws("population", ages="0-5"), alternatives.values(ages="0-5"))
    inside = ((draws >= ends.loc["LMM"]) & (draws <= ends.loc["HMM"])).to_numpy()[:, 1:]
    assert table["p_between"].to_numpy() == pytest.approx(inside.mean(axis=0))
    assert table["p_between_so_far"].iloc[-1] == pytest.approx(inside.all(axis=1).mean())
    assert 0 < table["p_between_so_far"].iloc[-1] < table["p_between"].iloc[-1]
    ax = bp.plots.fan(forecast, scenarios=alternatives, ax=Figure().subplots())
    assert {"MMM", "LLL", "HHH"} <= {text.get_text() for text in ax.texts}


@pytest.mark.slow
def test_the_command(command, model, tmp_path):
    (tmp_path / "own.toml").write_text(to_toml(load_settings(model)))
    status, output, errors = command(
        "scenarios", "--model", tmp_path / "own.toml", "--format", "csv"
    )
    table = pd.read_csv(io.StringIO(output))
    assert (status, list(table), len(table)) == (0, ["scenario", "year", "population"], 15 * 31)
    assert "SIMULATED" in errors

    run = tmp_path / "run"
    assert (
        command("forecast", "--model", tmp_path / "own.toml", "--out", run, "--draws", 100)[0] == 0
    )
    page = (run / "report.html").read_text()
    assert "LLL-HHH" in page
    assert "Posterior against plug-in" not in page
    status, output, _ = command("scenarios", "--run", run)
    assert (status, "LLL-HHH" in output) == (0, True)
    assert (run / "scenarios" / "scenarios.png").stat().st_size > 10_000
    assert set(pd.read_csv(run / "scenarios" / "chances.csv")["note"]) == {"simulated data"}
    assert "exists" in command("scenarios", run, "--out", run / "scenarios")[2]
    assert "has no [assumptions]" in command("scenarios", "--model", "default")[2]


@pytest.mark.parametrize(
    ("assumed", "message"),
    [
        ({"tfr": {"medium": {2030: 1.6}}}, "assumptions.tfr.medium ends in 2030"),
        ({"tfr": {"medium": {2100: 1.6}, "low": {2100: 1.2}}}, "both low and high"),
        ({"tfr": {"medium": {2100: 1}, "low": {2100: 2}, "high": {2100: 3}}}, "low is above"),
        ({"e0_male": {"medium": {2100: 8.5}}}, "8.5 in 2100"),
        ({"alternatives": ["HMM"]}, "HMM needs a low and a high assumption for tfr"),
        ({"alternatives": ["EMM"]}, "no alternative"),
        ({"tables": {"death_rate": "absent.csv"}}, "absent.csv"),
        ({"tfr": {"medium": {"soon": 1.6}}}, "not a year"),
    ],
)
def test_wrong_assumptions_are_refused(example, assumed, message):
    with pytest.raises(bp.InputError, match=message):
        bp.scenarios(example, {"base": "scaled-error", "assumptions": assumed}, progress=False)


def test_a_path_replaces_that_of_its_base():
    changed = load_settings({"base": "ssb2020", "assumptions": {"tfr": {"medium": {2100: 1.5}}}})
    assert changed.assumptions.tfr.medium == {"2100": 1.5}
