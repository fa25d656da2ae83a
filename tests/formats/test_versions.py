"""A run of each format version, which every later release must open. Never make one again.

Each holds the simulated example, fitted to ten years with 20 posterior draws, and 3 paths to 2028.
Commit 64d42a7 also made simulated-regions-2.zip, a run of the simulated regions;
simulated-pooled-2.toml, the priors of four simulated populations; and simulated-answers-2.csv, its
answers in every draw and year to questions that are worked out from what a run stores.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespop as bp
from bayespop.data.io.reading.text import read_toml
from bayespop.model.model_file import load_settings
from bayespop.old_formats import RENAMED_KEYS, Keys
from bayespop.results.stored import FORMAT_VERSION

COMPONENTS = ("fertility", "mortality", "migration")


HERE = Path(__file__).parent
RUNS = [*(f"simulated-run-{n}" for n in range(1, FORMAT_VERSION + 1)), "simulated-regions-2"]


def unpacked(name, folder):
    shutil.unpack_archive(HERE / f"{name}.zip", folder / "old")
    return folder / "old"


@pytest.fixture(params=RUNS)
def old(request, tmp_path):
    return unpacked(request.param, tmp_path)


def test_it_opens_whole(old):
    forecast = bp.open(old)
    xr.testing.assert_identical(forecast.dataset, xr.load_dataset(old / "forecast.nc"))
    for file in (old / "fits").iterdir():
        with xr.open_datatree(file) as tree:
            xr.testing.assert_identical(forecast.fit.trees[file.stem], tree)
    assert forecast.fit.data.simulated
    assert not forecast.fit.converged
    data = forecast.fit.data
    tables = {**data.regional.tables, **data.regional.own} if data.regional else data.tables
    for table in (old / "data").glob("*.csv"):
        assert len(tables[table.stem]) == len(pd.read_csv(table))


def test_its_model_file_keeps_every_value(old):
    def leaves(values, at=()):
        if not isinstance(values, dict):
            return {at: values}
        tables = ((RENAMED_KEYS.get(key, key), one) for key, one in values.items())
        return {k: v for key, one in tables for k, v in leaves(one, (*at, key)).items()}

    written = leaves(read_toml(old / "model.toml"))
    assert written.pop(("base",)) is False
    read = leaves(load_settings(old / "model.toml").model_dump(mode="json"))
    assert {key: read[key] for key in written} == written


def test_it_gives_the_answers_that_were_stored_with_it(old):
    then, now = pd.read_csv(old / "summary.csv"), bp.open(old).summary()
    assert list(now["indicator"]) == list(then["indicator"])
    numbers = list(then.select_dtypes("number"))
    np.testing.assert_allclose(now[numbers], then[numbers], rtol=1e-5)


def test_every_question_has_the_answer_that_it_had(tmp_path):
    answers = pd.read_csv(HERE / "simulated-answers-2.csv", dtype=str)
    for name, rows in answers.groupby("run"):
        forecast = bp.open(unpacked(name, tmp_path / name))
        for _, row in rows.iterrows():
            now = forecast.draws(row["indicator"], **row[["ages", "sex", "region"]].dropna())
            then = np.array(row["draws"].split(), float)
            np.testing.assert_allclose(now.data.ravel(), then, rtol=1e-6, atol=1e-6)


def test_a_pooled_model_file_is_read_whole(example):
    file = HERE / "simulated-pooled-2.toml"
    written, read = read_toml(file), load_settings(file)
    assert read.fertility.tfr.pull == written["fertility"]["tfr"]["pull"]
    assert read.mortality.coupling.shock_regression == written["mortality"]["coupling"]["link"]
    prior = bp.prior_predictive(example, "migration", file, draws=5)
    assert prior["prior"].sizes["draw"] == 5


def test_former_keys_keep_their_meaning():
    former = {"mortality": {"passing": {"degrees": 3}, "coupling": {"link_sd": 0.7}}}
    mortality, default = load_settings(former).mortality, load_settings().mortality
    assert mortality.transitory_shocks.degrees == mortality.passing.degrees == 3
    assert mortality.transitory_shocks.size == default.transitory_shocks.size
    assert mortality.coupling.shock_regression_sd == 0.7
    assert Keys(mortality.model_dump())["coupling"]["link_sd"] == 0.7
    with pytest.raises(bp.InputError, match="former name of 'effective_events'"):
        load_settings({"fertility": {"estimates_weigh": 10, "effective_events": 20}})


@pytest.mark.slow
def test_the_commands_work_on_it(old, command, tmp_path):
    again = tmp_path / "again"
    assert (
        command("forecast", old, "--out", again, "--to", 2035, "--draws", 20, "--no-report")[0] == 0
    )
    assert bp.open(again).dataset.sizes["draw"] == 20
    assert command("report", old)[0] == 0
    assert "SIMULATED DATA" in (old / "report.html").read_text()
    assert command("compare", again, "--draws", 100, "--quiet")[0] == 0
    assert command("check", old / "data")[0] == 0
    status, output, _ = command("diagnose", old, "--no-plots")
    assert status == 1
    assert "Converged" in output


def test_it_forecasts_again_with_the_distribution_that_it_had(old):
    """Its three stored paths lie among the new ones."""
    stored = bp.open(old)
    again = stored.fit.forecast(draws=10_000, progress=False)
    assert set(again.dataset) >= set(stored.dataset)
    for name in ("population", "births", "deaths", "net_migration", "tfr", "e0"):
        then, now = stored.draws(name), again.draws(name)
        slack = 1e-6 * abs(now.mean("draw"))
        assert ((now.min("draw") - slack <= then) & (then <= now.max("draw") + slack)).all()
        assert (abs(then - now.mean("draw")) / (now.std("draw") + slack)).median() < 1.5


def test_its_events_by_age_sum_to_their_totals(old):
    forecast = bp.open(old)
    for name in ("births", "deaths", "net_migration"):
        by_age = forecast.draws(name, by="age")
        np.testing.assert_allclose(by_age.sum("age"), forecast.dataset[name])
        if "chance_seed" in forecast.dataset.attrs:
            np.testing.assert_array_equal(by_age, by_age.round())


def test_a_run_of_today_has_the_same_layout(stored, tmp_path):
    """If this fails, the format has changed: raise its version, and add a run of the new one."""

    def layout(run):
        found = {"run.json": set(json.loads((run / "run.json").read_text()))}
        for file in ["forecast.nc", *(f"fits/{name}.nc" for name in COMPONENTS)]:
            with xr.open_datatree(run / file) as tree:
                for node in tree.subtree:
                    found[file, node.path] = {name: node[name].dims for name in node.variables}
        return found

    assert layout(stored) == layout(unpacked(f"simulated-run-{FORMAT_VERSION}", tmp_path))
