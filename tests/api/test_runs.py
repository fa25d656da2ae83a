"""What happens to runs and fits after sampling."""

import pickle
import shlex
import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import psutil
import pytest
import xarray as xr

import bayespop as bp
from bayespop.data.dataset import write_data
from bayespop.projection import dataset
from bayespop.reporting import page

QUICK = ["--inference", "laplace", "--draws", 600, "--to", 2030, "--quiet"]


@pytest.mark.parametrize("failure", ["bounds", "report"])
@pytest.mark.slow
def test_a_failure_after_sampling_keeps_the_fits(failure, command, tmp_path, monkeypatch):
    out, model = tmp_path / "my run", tmp_path / "model.toml"
    model.write_text("[fertility.bounds]\ntfr = [3, 4]" if failure == "bounds" else "")
    with monkeypatch.context() as patch:
        patch.setattr(page, "render_report", lambda _: 1 / 0)
        status, _, errors = command("forecast", "--out", out, "--model", model, *QUICK)
    assert status == 2
    assert ("bounds.tfr" if failure == "bounds" else "ZeroDivisionError") in errors
    kept = tmp_path / "my run-fits"
    assert (kept / "fits" / "fertility.nc").is_file()
    assert not out.exists()
    with pytest.raises(bp.InputError, match="holds fits, but no forecast"):
        bp.open(kept)

    (line,) = (line for line in errors.splitlines() if line.startswith("  bayespop"))
    model.write_text("[fertility.bounds]\ntfr = [0, 4]")
    assert command(*shlex.split(line)[1:], "--model", model, "--no-report", "--quiet")[0] == 0
    assert bp.open(out).dataset.sizes["draw"] == 600
    xr.testing.assert_identical(bp.open(out).fit.fertility, bp.open_fit(kept).fertility)


@pytest.mark.slow
def test_so_does_a_failure_in_one_of_many(example, tmp_path):
    model = {"fertility": {"bounds": {"tfr": [3, 4]}}, "inference": "laplace"}
    table = bp.forecast_many({"one": example}, tmp_path, model, draws=600, progress=False)
    assert table["status"][0] == "failed"
    assert f"bayespop forecast {tmp_path / 'one-fits'}" in table["message"][0]
    assert bp.open_fit(tmp_path / "one-fits").converged


def test_a_replaced_run_opens_as_it_now_is(fit, tmp_path):
    first, second = (fit.forecast(2030, 20, seed=seed, progress=False) for seed in (1, 2))
    old = bp.open(first.save(tmp_path / "run", report=False))
    new = bp.open(second.save(tmp_path / "run", report=False, overwrite=True))
    xr.testing.assert_equal(new.dataset, second.dataset)
    xr.testing.assert_equal(old.dataset, first.dataset)
    with pytest.raises(bp.InputError, match="replaced or moved after it was opened"):
        _ = old.fit


@pytest.mark.parametrize("kind", ["in memory", "spilled", "opened"])
def test_a_forecast_can_be_pickled(kind, fit, stored, monkeypatch):
    if kind == "spilled":
        monkeypatch.setattr(dataset, "MOST_IN_MEMORY", 0)
    forecast = bp.open(stored) if kind == "opened" else fit.forecast(2030, 20, progress=False)
    copy = pickle.loads(pickle.dumps(forecast))
    xr.testing.assert_identical(copy.dataset, forecast.dataset)
    assert pickle.loads(pickle.dumps(copy.fit)).converged
    assert copy.observed("tfr").equals(forecast.observed("tfr"))


def test_a_compact_run_is_the_full_one_to_its_stated_digits(fit, tmp_path):
    full, compact = (
        fit.forecast(draws=300, model={"forecast": {"precision": name}}, progress=False)
        for name in ("full", "compact")
    )
    sizes = [
        one.save(tmp_path / str(i), report=False) / "forecast.nc"
        for i, one in enumerate((full, compact))
    ]
    assert sizes[1].stat().st_size < 0.45 * sizes[0].stat().st_size
    read = xr.load_dataset(sizes[1])
    xr.testing.assert_identical(read, compact.dataset)
    for name, error in (("death_rate", 1.3e-4), ("fertility_rate", 1e-7)):
        np.testing.assert_allclose(read[name], full.dataset[name], rtol=error)
    # A rounded rate now and then tips one person's fate, and with it their descendants'.
    total = read["population"].sum(["sex", "age"])
    np.testing.assert_allclose(
        total, full.dataset["population"].sum(["sex", "age"]), rtol=1e-5, atol=20
    )
    growth = (read["births"] - read["deaths"] + read["net_migration"])[:, :-1]
    np.testing.assert_allclose(np.diff(total), growth, atol=1e-6, rtol=0)


def test_populations_get_their_own_random_numbers(example):
    def scaled(factor):
        tables = {
            kind: example.tables[kind].assign(count=example.tables[kind]["count"] * factor)
            for kind in ("population", "births", "deaths")
        }
        fit = bp.fit(bp.load(tables), "classical", progress=False)
        return fit.forecast(2040, 1000, progress=False).dataset["tfr"][:, -1]

    assert abs(np.corrcoef(scaled(1), scaled(2))[0, 1]) < 0.1
    xr.testing.assert_identical(scaled(2), scaled(2))


def test_a_later_last_year_leaves_the_early_years_alone(fit):
    near, far = (fit.forecast(to, 500, progress=False).dataset for to in (2035, 2120))
    moved = (near["population"] != far["population"]).any(["year", "sex", "age"])
    # Only a path that later becomes impossible is replaced.
    assert moved.mean() <= 1.01 * far["rejected_share"].sum() < 0.005


def open_files(run):
    return [file for file in psutil.Process().open_files() if file.path.startswith(str(run))]


def test_a_with_block_lets_go_of_the_file_every_time(stored, tmp_path):
    forecast = bp.open(run := shutil.copytree(stored, tmp_path / "run"))
    for _ in range(2):
        with forecast:
            forecast.query("population", years=2030)
            assert open_files(run)
        assert not open_files(run)


def test_damage_inside_the_forecast_is_named(stored, tmp_path, command):
    file = shutil.copytree(stored, tmp_path / "run") / "forecast.nc"
    with h5py.File(file) as content:
        place = content["population"].id.get_chunk_info(0).byte_offset
    with file.open("rb+") as raw:
        raw.seek(place + 100)
        raw.write(bytes(range(200)))
    status, _, errors = command("query", file.parent, "population")
    assert (status, "forecast.nc is damaged" in errors) == (2, True)


HUGE = {"forecast": {"draws": 10**6, "horizon": 276}}


@pytest.fixture
def no_slow_work(monkeypatch):
    """Calling the result makes the checks, the regions' arrays and every fit fail."""

    def slow(*_, **__):
        raise AssertionError("slow work came before the refusal")

    def forbid():
        monkeypatch.setattr("bayespop.data.check.verdict._all_findings", slow)
        monkeypatch.setattr("bayespop.data.regions.Regions.__init__", slow)
        monkeypatch.setattr("bayespop.api.fitting.fit_components", slow)
        monkeypatch.setattr("bayespop.api.fit.nation_dataset", slow)

    return forbid


def test_a_size_that_cannot_be_held_is_refused_before_slow_work(tmp_path, no_slow_work, command):
    data, refusal = bp.example(regions=True), "1,000,000 draws of 277 years in 6 regions need"
    write_data(data, folder := tmp_path / "data")
    size = {"draws": 10**6, "to": data.jump_off + 276}
    no_slow_work()
    with pytest.raises(bp.InputError, match=refusal):
        bp.fit(data, HUGE)
    with pytest.raises(bp.InputError, match=refusal):
        bp.write_run(folder, tmp_path / "run", **size)
    table = bp.forecast_many([folder], tmp_path / "runs", HUGE, workers=1, progress=False)
    assert refusal in table["message"].item()
    options = ["--draws", size["draws"], "--to", size["to"], "--out", tmp_path / "run"]
    status, _, errors = command("forecast", folder, *options)
    assert (status, refusal in " ".join(errors.split())) == (2, True)


@pytest.mark.filterwarnings("ignore::bayespop.DataWarning")
def test_a_size_is_refused_before_slow_work_from_an_earlier_fit(tmp_path, no_slow_work):
    data, refusal = bp.example(regions=True), "1,000,000 draws of 277 years"
    fit = bp.fit(bp.load(data.tables), "scaled-error", progress=False)
    nation = fit.save(tmp_path / "nation")
    no_slow_work()
    with pytest.raises(bp.InputError, match=f"{refusal} need"):
        fit.forecast(model=HUGE)
    with pytest.raises(bp.InputError, match=f"{refusal} need"):
        bp.write_run(nation, tmp_path / "run", HUGE)
    with pytest.raises(bp.InputError, match=f"{refusal} in 6 regions need"):
        fit.with_regions(data, model=HUGE)
    with pytest.raises(bp.InputError, match=f"{refusal} in 6 regions need"):
        bp.write_run(data, tmp_path / "run", HUGE, nation=nation)


@pytest.mark.filterwarnings("ignore::bayespop.DataWarning")
def test_a_fit_is_not_refused_for_draws_that_nobody_asked_for(monkeypatch):
    monkeypatch.setattr("bayespop.projection.dataset.MOST_IN_MEMORY", 10**8)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**8))
    fit = bp.fit(bp.example(), "scaled-error", progress=False)
    with pytest.raises(bp.InputError, match="GB on disk"):
        fit.forecast(progress=False)
    assert fit.forecast(draws=2, progress=False).draws("population").sizes["draw"] == 2
