import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

import bayespop as bp
from bayespop.results.atomic import write_file, write_folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def earlier(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


def test_a_run_opens_whole_and_forecasts_again_without_sampling(stored, forecast):
    opened = bp.open(stored)
    xr.testing.assert_identical(opened.dataset, forecast.dataset)
    xr.testing.assert_identical(opened.fit.mortality, forecast.fit.mortality)
    xr.testing.assert_identical(opened.fit.forecast(progress=False).dataset, forecast.dataset)


def test_every_output_of_the_example_says_that_it_is_simulated(stored):
    assert set(pd.read_csv(stored / "summary.csv")["note"]) == {"simulated data"}
    assert "SIMULATED DATA" in (stored / "report.html").read_text()
    assert json.loads((stored / "run.json").read_text())["simulated"] is True
    assert bp.load(stored / "data").simulated
    for path in stored.rglob("*.nc"):
        with xr.open_datatree(path) as tree:
            assert tree.attrs["simulated"] == 1


@pytest.mark.slow
def test_users_text_stays_text_in_the_page(fit, tmp_path):
    data = replace(fit.data, name="<script>alert(1)</script>")
    named = bp.Fit(fit.trees, data, fit.model, fit._diagnoses)
    run = named.forecast(to=2026, draws=1, progress=False).save(tmp_path / "run")
    page = (run / "report.html").read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert "<script>alert" not in page


@pytest.mark.slow
def test_only_overwrite_replaces_a_run_and_the_users_files_stay(fit, earlier):
    (earlier / "notes.txt").write_text("mine")
    short = fit.forecast(to=2026, draws=2, progress=False)
    with pytest.raises(bp.InputError, match="--overwrite"):
        short.save(earlier)
    short.save(earlier, overwrite=True)
    assert bp.open(earlier).dataset.sizes["draw"] == 2
    assert (earlier / "notes.txt").read_text() == "mine"


def test_a_folder_that_is_no_run_is_never_replaced(forecast, folder):
    before = contents(folder)
    with pytest.raises(bp.InputError, match="not a bayespop run"):
        forecast.save(folder, overwrite=True)
    assert contents(folder) == before


def test_ctrl_c_while_writing_leaves_the_earlier_run(earlier, tmp_path, request):
    # A shell's background jobs ignore Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    before = contents(tmp_path)

    def interrupted(path):
        path.write_text("half")
        signal.raise_signal(signal.SIGINT)

    for target in (earlier, tmp_path / "new"):
        with pytest.raises(KeyboardInterrupt):
            write_folder(target, {"forecast.nc": interrupted})
    with pytest.raises(KeyboardInterrupt):
        write_file(earlier / "report.html", interrupted)
    assert contents(tmp_path) == before
    assert list(tmp_path.iterdir()) == [earlier]


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
@pytest.mark.parametrize("room", [1_000_000, 10_000_000, -100_000])
def test_a_full_disk_leaves_the_earlier_run(earlier, tmp_path, room):
    """The operating system refuses the write inside HDF5: in a fit, or in forecast.nc."""
    before, room = contents(tmp_path), room % (earlier / "forecast.nc").stat().st_size
    script = f"""
import resource, sys, bayespop as bp
from bayespop.results import store
path = store.Path(sys.argv[1])
run = bp.open(path)
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
try:
    store.write_run(path, run.dataset, run.fit.trees, run.fit.data, run.fit.model, {{}})
except OSError as error:
    sys.exit(error.errno)
"""
    result = subprocess.run([sys.executable, "-c", script, earlier], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (errno.EFBIG, "")
    assert contents(tmp_path) == before
    assert list(tmp_path.iterdir()) == [earlier]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", '{"format_version": 99}', "Upgrade bayespop"),
        ("run.json", "{", "run.json is damaged"),
        ("forecast.nc", "not netCDF", "forecast.nc is damaged"),
    ],
)
def test_a_run_that_cannot_be_read_says_why(earlier, name, content, message):
    (earlier / name).write_text(content)
    with pytest.raises(bp.InputError, match=message):
        bp.open(earlier)
