"""A run of each format version, which every later release must open. Never make one again.

Each holds the simulated example, fitted to ten years with 20 posterior draws, and 3 paths to 2028.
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
from bayespop.official.model_file import load_settings
from bayespop.results.stored import FORMAT_VERSION

COMPONENTS = ("fertility", "mortality", "migration")


def unpacked(version, folder):
    shutil.unpack_archive(Path(__file__).with_name(f"simulated-run-{version}.zip"), folder / "old")
    return folder / "old"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request, tmp_path):
    return unpacked(request.param, tmp_path)


def test_it_opens_whole(old):
    forecast = bp.open(old)
    xr.testing.assert_identical(forecast.dataset, xr.load_dataset(old / "forecast.nc"))
    for name in COMPONENTS:
        with xr.open_datatree(old / "fits" / f"{name}.nc") as tree:
            xr.testing.assert_identical(getattr(forecast.fit, name), tree)
    assert forecast.fit.data.simulated
    assert not forecast.fit.converged
    for table in (old / "data").glob("*.csv"):
        assert len(forecast.fit.data.tables[table.stem]) == len(pd.read_csv(table))


def test_its_model_file_keeps_every_value(old):
    def leaves(values, at=()):
        if not isinstance(values, dict):
            return {at: values}
        return {k: v for key, one in values.items() for k, v in leaves(one, (*at, key)).items()}

    written = leaves(read_toml(old / "model.toml"))
    assert written.pop(("base",)) is False
    read = leaves(load_settings(old / "model.toml").model_dump(mode="json"))
    assert {key: read[key] for key in written} == written


def test_it_gives_the_answers_that_were_stored_with_it(old):
    then, now = pd.read_csv(old / "summary.csv"), bp.open(old).summary()
    assert list(now["indicator"]) == list(then["indicator"])
    numbers = list(then.select_dtypes("number"))
    np.testing.assert_allclose(now[numbers], then[numbers], rtol=1e-5)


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
    assert "R-hat" in output


def test_it_forecasts_again_as_it_did(old):
    stored = bp.open(old)
    again = stored.fit.forecast(progress=False).dataset
    assert set(again) == set(stored.dataset)
    for name, values in stored.dataset.items():
        # On another processor a count that lies on the edge may round the other way.
        whole = "chance_seed" in again.attrs and values.attrs["units"] == "persons"
        xr.testing.assert_allclose(again[name], values, atol=1.0 if whole else 1e-8)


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

    assert layout(stored) == layout(unpacked(FORMAT_VERSION, tmp_path))
