"""Countries together. Copies of the simulated example stand for the countries."""

import re
import runpy
import shutil
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.evaluation.backtest.indicators import outcomes
from bayespop.projection.countries import common_start

AREAS = pd.DataFrame(
    [
        ("A", "Alba", "North"),
        ("B", "Bora", "North"),
        ("C", "Cira", "South"),
        ("D", "Dala", "Isles"),
        ("North", "", "Mainland"),
        ("South", "", "Mainland"),
    ],
    columns=["region", "name", "parent"],
)
SHARES = {"world": 0.2, "continent": 0.2, "subregion": 0.4}
TIED = {
    "together": {
        name: {"shocks": SHARES, "pace": SHARES} for name in ("fertility", "mortality", "migration")
    }
}
QUIET = {"report": False, "progress": False}


@pytest.fixture(scope="module")
def countries(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("countries")
    for code in "BCD":
        shutil.copytree(fit.save(folder / "A") if code == "B" else folder / "A", folder / code)
    return folder


@pytest.fixture(scope="module")
def run(countries, fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("together") / "run"
    to = fit.data.jump_off + 10
    bp.together(countries, folder, TIED, areas=AREAS, to=to, draws=1500, **QUIET).close()
    return folder


@pytest.fixture(scope="module")
def joint(run):
    with bp.open(run) as opened:
        yield opened


@pytest.mark.parametrize("indicator", ["tfr", "e0", "net_migration", "population"])
def test_a_country_keeps_its_own_distribution(joint, fit, indicator):
    last, sex = int(joint.dataset["year"][-1]), "male" if indicator == "e0" else None
    alone = fit.forecast(last, 1500, progress=False).draws(indicator, sex=sex, years=last)
    among = joint.draws(indicator, sex=sex, years=last, region="Bora")
    levels = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
    below = (among.to_numpy() <= np.quantile(alone, levels)).mean(axis=0)
    assert np.all(np.abs(below - levels) < 4 * np.sqrt(2 * levels * (1 - levels) / 1500))


@pytest.mark.parametrize("indicator", ["tfr", "e0", "net_migration"])
def test_neighbours_move_together_most(joint, indicator):
    sex = "female" if indicator == "e0" else None
    last = joint.draws(indicator, sex=sex, by="region").isel(year=-1)
    found = last.transpose("draw", "region").to_pandas().corr("spearman").iloc[0, 1:]
    # What a country never shares, such as turbulence and crises, takes a little off.
    assert np.all(found.to_numpy() < np.array([0.8, 0.4, 0.2]) + 0.07)
    assert np.all(found.to_numpy() > np.array([0.8, 0.4, 0.2]) * 0.7 - 0.07)


def test_areas_are_sums_at_every_depth(joint):
    each = {code: joint.draws("population", region=code, by="sex,age") for code in "ABCD"}
    for area, codes in {"North": "AB", "Mainland": "ABC", None: "ABCD"}.items():
        summed = sum(each[code].to_numpy() for code in codes)
        assert np.allclose(joint.draws("population", region=area, by="sex,age"), summed)
    both = joint.draws("births", region="A,D")
    assert np.allclose(both, joint.draws("births") - joint.draws("births", region="B,C"))


def test_the_rates_of_an_area_are_its_events_over_its_exposure(joint):
    north = joint.dataset.isel(draw=slice(20)).sel(region=["A", "B"])
    women = north["regional_population"].sel(sex="female", age=north["mother_age"])
    women = (women + women.shift(year=-1)) / 2
    rates = (north["regional_fertility_rate"] * women).sum("region") / women.sum("region")
    found = joint.draws("tfr", region="North")[:20, :-1]
    assert np.allclose(found, rates.sum("mother_age")[:, :-1], rtol=1e-5)
    e0 = joint.draws("e0", sex="male", region="North")
    each = np.stack([joint.draws("e0", sex="male", region=code) for code in "AB"])
    assert np.mean((each.min(axis=0) <= e0) & (e0 <= each.max(axis=0))) > 0.95


def test_the_past_is_summed_too(joint, forecast):
    for indicator, times in (("population", 2), ("births", 2), ("tfr", 1)):
        found, own = joint.observed(indicator, region="North"), forecast.observed(indicator)
        assert np.allclose(found[-10:], times * own[-10:], rtol=1e-3)


def test_each_country_is_diagnosed(run, command):
    status, output, _ = command("diagnose", run, "--format", "csv")
    table = pd.read_csv(StringIO(output))
    assert status == 0
    assert table.groupby("country")["converged"].sum().to_dict() == dict.fromkeys("ABCD", 3)


def test_the_whole_world_has_no_net_migration(countries, fit, tmp_path):
    to = fit.data.jump_off + 6
    world = bp.together(countries, tmp_path / "run", whole_world=True, to=to, draws=30, **QUIET)
    dataset = world.dataset
    people, died = dataset["population"].to_numpy(), dataset["cohort_deaths"].to_numpy()
    assert np.allclose(people[:, 1:, :, 1:-1], (people - died)[:, :-1, :, :-2], atol=1e-3)
    born = dataset["births_by_sex"] - dataset["newborn_deaths"]
    assert np.allclose(people[:, 1:, :, 0], born[:, :-1], atol=1e-3)
    moves = world.draws("net_migration", by="region")
    assert np.abs(moves.sum("region")).max() < 1e-2
    assert moves.std() > 100
    assert dataset["regional_population"].min() >= 0


@pytest.mark.slow
def test_a_large_run_keeps_groups_and_gives_the_same_answers(countries, fit, tmp_path):
    made = {}
    for single in (True, False):
        model, to = {"together": {"single_ages": single}}, fit.data.jump_off + 8
        folder = tmp_path / str(single)
        bp.together(countries, folder, model, areas=AREAS, to=to, draws=200, **QUIET).close()
        made[single] = bp.open(folder)
    assert "regional_population" not in made[False].dataset
    for region in ("A", "Mainland"):
        exact, found = (
            one.draws("population", ages="5-19", region=region) for one in made.values()
        )
        assert np.allclose(found, exact, rtol=1e-6)
        exact, found = (
            one.query("population", ages="6-12", region=region) for one in made.values()
        )
        assert np.allclose(found[["median", "upper_80"]], exact[["median", "upper_80"]], rtol=0.01)
    for one in made.values():
        one.close()


@pytest.mark.slow
def test_a_what_if_for_one_country_leaves_the_others(run, joint, tmp_path):
    year = int(joint.dataset["year"][5])
    model = {"name": "Few in Alba", "regions": {"paths": {"Alba": {"tfr": {year: 1.1}}}}}
    with bp.together(run, tmp_path / "low", model, **QUIET) as low:
        assert np.allclose(low.draws("tfr", region="A", years=year), 1.1, atol=1e-3)
        assert not low.draws("population", region="C", minus=joint).any()
        assert low.query("population", minus=joint)["median"].iloc[-1] < 0
        assert low.dataset.attrs["what_if"] == "Few in Alba"


@pytest.mark.slow
def test_compare_finds_what_moving_together_adds(joint, tmp_path):
    comparison = joint.compare(80, draws=300, progress=False)
    table = comparison.table.query("indicator == 'tfr' and arm == 'independent'")
    ratios = table[table["year"] == table["year"].max()].set_index("area")["ratio"]
    # The mean of two whose correlation is 0.8 has 1.34 times the sd of two independent ones'.
    assert ratios["North"] == pytest.approx(1 / 1.34, abs=0.12)
    assert ratios["Isles"] == pytest.approx(1, abs=0.2)
    assert "North" in repr(comparison)
    assert (comparison.save(tmp_path / "compare") / "compare.png").is_file()


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        ([(2020, "1-january"), (2023, "1-january")], (2023, "1-january", [3, 0])),
        ([(2023, "1-july"), (2023, "1-january")], (2024, "1-january", [0.5, 1])),
        ([(2023, "1-july")] * 2 + [(2023, "1-january")], (2023, "1-july", [0, 0, 0.5])),
    ],
)
def test_the_common_start(dates, expected):
    assert common_start(dates) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"areas": AREAS[1:]}, "no row for 'A'"),
        ({"inference": "laplace"}, "not fitted again"),
        ({"model": {"regions": {"paths": {"Albe": {"tfr": {2030: 1.5}}}}}}, "'Alba'"),
        ({"model": {"developments": [{"region": "A", "years": 2030, "people": 5}]}}, "abroad"),
        ({"to": 1990}, "cannot run to 1990"),
    ],
)
def test_refusals(countries, tmp_path, options, message):
    with pytest.raises(bp.InputError, match=message):
        bp.together(countries, tmp_path / "run", **({"areas": AREAS} | options | QUIET))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_folders_of_other_years_one_that_fails_monitoring_and_the_back_test(
    example, folder, command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    last = example.jump_off - 8
    for name in ("world/early", "world/late", "broken"):
        shutil.copytree(folder, name)
    (tmp_path / "broken" / "births.csv").write_text("year,age,count\n2000,20,many\n")
    options = ["--model", "classical", "--draws", 200, "--workers", 1]
    assert not command(
        "forecast", "world/early", "--out", "early", "--last-year", last - 3, *options[:4]
    )[0]

    arguments = ["forecast", "early", "world/late", "broken", "--together", "--last-year", last]
    status, output, errors = command(*arguments, "--out", "run", "--to", last + 12, *options)
    assert status == 1
    assert "LEFT OUT: no sum holds broken" in errors
    assert "leads there for early." in " ".join(output.split())
    assert (tmp_path / "run" / "report.html").is_file()
    assert not (tmp_path / "run-fits").exists()
    with bp.open("run") as joint, bp.open("early") as alone:
        assert joint.dataset["year"][0] == last + 1
        assert joint.draws("population", region="late", years=last + 1).std() == 0
        among = joint.draws("population", region="early", years=last + 1)
        own = alone.draws("population", years=last + 1)
        assert abs(among.mean() - own.mean()) < 0.4 * own.std()
        assert 0.7 < among.std() / own.std() < 1.3

    for words in (["monitor", "run", "world"], ["compare", "run"], ["query", "run", "tfr"]):
        status, output, errors = command(*words)
        assert status == 0, (words, errors)
    test = ["backtest", "world", "--together", "--origins", last, "--leads", 5, "--out", "test"]
    status, output, errors = command(*test, "--models", "classical", *options[2:])
    assert status == 0, errors
    scores = pd.read_csv("test/scores.csv")
    assert len(scores) == 2 * 4
    # The sum of two copies errs as one of them does.
    alone = bp.fit(example, "classical", last_year=last, progress=False)
    alone = alone.forecast(last + 6, 2000, progress=False)
    # `outcomes` counts people at the year's end.
    for name, year, tolerance in (("tfr", last + 5, 0.03), ("population", last + 4, 0.003)):
        outcome = outcomes(example.observations, np.array([year]), [name]).item()
        error = np.log(alone.draws(name, years=last + 5).median() / outcome).item()
        found = scores[scores["indicator"] == name]
        np.testing.assert_allclose(found["error"], error, atol=tolerance)
    # The classical TFR misses by more than 0.2, and its CRPS is that miss less a little spread.
    tfr, others = (scores.query(f"indicator {is_} 'tfr'") for is_ in ("==", "!="))
    assert (tfr["crps"] / tfr["error"].abs()).between(0.7, 1).all()
    assert others["crps"].between(1e-5, 0.2).all()


@pytest.mark.slow
def test_the_guide(countries, command, tmp_path, monkeypatch):
    guide = (Path(__file__).parents[2] / "docs" / "guides" / "together.md").read_text()
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", guide, re.DOTALL))
    monkeypatch.chdir(tmp_path)
    for code, name in zip("ABC", ("alba", "bora", "cira"), strict=True):
        shutil.copytree(countries / code, name)
    Path("areas.csv").write_text(blocks["csv"])
    for line in blocks["sh"].splitlines():
        status, _, errors = command(*line.split()[1:], *["--draws", 100] * ("--together" in line))
        assert status == 0, (line, errors)
    Path("guide.py").write_text(blocks["python"].replace("report=", "draws=50, report="))
    assert runpy.run_path("guide.py", {"bp": bp})["run"].dataset.sizes["area"] == 3
