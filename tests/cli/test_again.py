"""Forecasting again from a stored run."""

import shutil
import subprocess
import sys

import pytest
import xarray as xr

import bayespop as bp

JUDGEMENT = "[fertility.targets]\ntfr = { 2035 = 2.0 }\n[fertility.bounds]\ntfr = [1, 2.6]\n"


def test_it_gives_the_fits_forecast_without_pymc(fit, stored, tmp_path):
    (model := tmp_path / "high.toml").write_text(JUDGEMENT)
    script = (
        "import sys; from bayespop.cli.main import run; status = run(['forecast', *sys.argv[1:]]); "
        "sys.exit(status or ' '.join({'pymc', 'pytensor', 'arviz'} & set(sys.modules)) or 0)"
    )
    options = ["--to", "2040", "--draws", "200", "--seed", "5", "--model", model, "--no-report"]
    subprocess.run(
        [sys.executable, "-c", script, stored, "--out", tmp_path / "new", *options], check=True
    )

    new = bp.open(tmp_path / "new")
    expected = fit.forecast(2040, 200, seed=5, model=model, progress=False)
    xr.testing.assert_identical(new.dataset.drop_dims(["headline", "statistic"]), expected.dataset)
    before = bp.open(stored).query("tfr", years=2035)["median"].item()
    assert new.dataset["baseline"].loc["tfr", 2035, "median"] == pytest.approx(before, rel=1e-4)
    assert new.query("tfr", years=2035)["median"].item() == pytest.approx(2.0, abs=1e-3)
    assert new.dataset["tfr"].max() <= 2.6
    assert new.fit.diagnostics("parameter").equals(fit.diagnostics("parameter"))
    xr.testing.assert_identical(new.fit.forecast(progress=False).dataset, expected.dataset)


@pytest.mark.slow
def test_a_run_can_replace_itself_and_keeps_no_stale_report(fit, stored, command, tmp_path):
    run = shutil.copytree(stored, tmp_path / "run")
    options = ["--to", 2030, "--draws", 100, "--overwrite", "--no-report"]
    assert command("forecast", run, "--out", run, *options)[0] == 0
    assert bp.open(run).dataset["year"][-1] == 2030
    assert not (run / "report.html").exists()
    assert command("report", run)[0] == 0
    assert (run / "report.html").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--last-year", 2010], "To fit again, name"),
        (["--model", "keilman2001"], "A fit keeps its own model"),
        (["--model", "prior.toml"], "'fertility.tfr.pull' needs a new fit"),
        (["--to", 1990], "from 2026"),
    ],
)
def test_what_needs_a_new_fit_is_refused(
    fit, stored, command, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prior.toml").write_text("[fertility.tfr]\npull = 0.2\n")
    status, _, errors = command("forecast", stored, "--out", "new", *options)
    assert (status, message in errors) == (2, True)
    assert not (tmp_path / "new").exists()
