"""Against a real scheduler and workers on loopback, each in a process and a folder of its own."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from functools import partial

import pytest
import xarray as xr
from distributed import Client

import bayespop as bp
from bayespop.evaluation import cluster
from bayespop.evaluation.cluster import Cluster, Failure
from bayespop.progress import progress_bars

pytestmark = pytest.mark.xdist_group("backtest")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def remote(tmp_path):
    """A client of the scheduler, and the workers' processes by name."""
    with ExitStack() as stack:

        def start(name, *arguments):
            (tmp_path / name).mkdir()
            command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
            process = subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        about = tmp_path / "scheduler.json"
        start("scheduler", "scheduler", "--port", 0, "--scheduler-file", about)
        wait_until(lambda: about.exists() and about.read_text().endswith("}"))
        address = json.loads(about.read_text())["address"]
        options = ["--no-nanny", "--nthreads", 1, "--local-directory", "."]
        workers = {n: start(n, "worker", address, "--name", n, *options) for n in ("one", "two")}
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2)
        yield client, workers


@pytest.mark.slow
def test_killing_a_busy_worker_changes_no_result(remote, folder, monkeypatch):
    client, workers = remote
    # A relative path means nothing in the workers' folders.
    monkeypatch.chdir(folder.parent)
    study = partial(
        bp.backtest, "data", "2004-2007", "classical", leads=5, draws=200, progress=False
    )
    victim = next(a for a, w in client.scheduler_info()["workers"].items() if w["name"] == "one")

    def kill():
        wait_until(lambda: client.processing()[victim])
        workers["one"].kill()

    killer = threading.Thread(target=kill)
    killer.start()
    result = study(scheduler=client.scheduler.address)
    killer.join()
    assert (workers["one"].wait(10), len(client.nthreads())) == (-9, 1)
    assert (result.jobs["status"] == "ok").all()
    undisturbed = study(scheduler=client.scheduler.address).dataset
    xr.testing.assert_identical(*(d.drop_vars("seconds") for d in (result.dataset, undisturbed)))


@pytest.mark.slow
def test_many_folders_are_forecast_kept_and_failed_one_by_one(remote, folder, tmp_path, command):
    broken = shutil.copytree(folder, tmp_path / "broken")
    (broken / "births.csv").unlink()
    runs, scheduler = tmp_path / "runs", remote[0].scheduler.address
    arguments = ["forecast", folder, broken, "--out", runs, "--model", "classical", "--to", 2030]
    arguments += ["--scheduler", scheduler, "--draws"]
    status, _, errors = command(*arguments, 100)
    assert (status, "births.csv is missing" in errors) == (1, True)
    assert [path.name for path in runs.iterdir()] == ["data"]
    direct = bp.fit(bp.load(folder), "classical", progress=False).forecast(
        2030, 100, progress=False
    )
    xr.testing.assert_allclose(bp.open(runs / "data").dataset, direct.dataset)

    written = (runs / "data" / "forecast.nc").stat().st_mtime_ns
    options = {"to": 2030, "scheduler": scheduler, "progress": False}
    assert bp.forecast_many(folder, runs, "classical", draws=100, **options)["status"][0] == "ok"
    other = bp.forecast_many(folder, runs, "classical", draws=101, **options)
    assert "already holds a run" in other["message"][0]
    assert (runs / "data" / "forecast.nc").stat().st_mtime_ns == written
    with pytest.raises(bp.InputError, match="cannot be the name of a run folder"):
        bp.forecast_many({"../up": folder}, runs)


def test_a_job_that_raises_or_kills_its_worker_spoils_no_other():
    import dask

    jobs = {"fatal": partial(os._exit, 1), "sound": partial(abs, -3), "wrong": partial(int, "x")}
    results = {}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        Cluster(workers=1).run(jobs, results.__setitem__, progress_bars(False))
    assert results["sound"] == 3
    assert results["wrong"].cause.startswith("ValueError")
    assert results["fatal"] == Failure("Its worker died each time, perhaps for lack of memory.")


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(bp.InputError, match=f"No Dask scheduler answers at '{address}'"):
            Cluster(address).run({"job": int}, print, progress_bars(False))
