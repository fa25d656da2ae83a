import json
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import bayespop as bp


def change(name, how):
    def spoil(folder):
        how(pd.read_csv(folder / name)).to_csv(folder / name, index=False)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: (folder / "deaths.csv").unlink(), "deaths.csv is missing"),
        (lambda folder: (folder / "births.csv").write_text(""), "births.csv is empty"),
        (change("births.csv", lambda t: t.drop(columns="age")), "column 'age' is missing"),
        (
            change("deaths.csv", lambda t: t.assign(count=t["count"].where(t.index != 3, -5))),
            "line 5: count '-5' is negative",
        ),
        (change("population.csv", lambda t: pd.concat([t, t[:1]])), "duplicate rows for year 1985"),
        (change("births.csv", lambda t: t.query("year > 2020")), "Too few years of births"),
        (change("deaths.csv", lambda t: t.replace("male", "1")), "sex '1'"),
        (change("deaths.csv", lambda t: t.query("age != 7")), "no rows for age 7"),
        (change("population.csv", lambda t: t[:-3]), "no count for male, age 98"),
        (change("births.csv", lambda t: t.rename(columns={"count": "rate"})), "per 1,000"),
    ],
)
def test_bad_data_gives_status_2_and_the_cause(command, folder, tmp_path, spoil, message):
    spoil(folder)
    status, output, errors = command("forecast", folder, "--out", tmp_path / "run")
    assert (status, output) == (2, "")
    assert message in errors
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--to", 2000], "from 2026"),
        (["--draws", 0], "forecast.draws"),
        (["--seed", -1], "seed"),
        (["--model", "defualt"], "Did you mean 'default'"),
        (["--last-year", 1900], "starts in 1985"),
        (["--first-year", 2022], "Too few years"),
        (["--uncertainty", "none"], "plug-in"),
    ],
)
def test_bad_options_are_refused_before_sampling(command, tmp_path, options, message):
    status, _, errors = command("forecast", "--out", tmp_path / "run", *options)
    assert status == 2
    assert message in errors


@pytest.mark.slow
def test_a_failed_fit_is_retried_flagged_and_repeatable(command, failed_run, folder, tmp_path):
    """The second run has later rows that it must not see."""
    path, options, output, errors = failed_run
    assert "NOT CONVERGED: do not rely" in errors
    assert "SIMULATED" in errors
    assert "Total fertility" in output

    run = bp.open(path)
    assert run.fit.mortality["posterior"].sizes["draw"] == 20
    assert not run.fit.converged
    assert run.dataset.attrs["converged"] == 0
    assert json.loads((path / "run.json").read_text())["converged"] is False
    for name in ("report.html", "NOT-CONVERGED.txt", "summary.csv"):
        assert "not converged" in (path / name).read_text().lower()

    for kind in run.fit.data.tables:
        change(
            f"{kind}.csv",
            lambda t: pd.concat(
                [t, t[t["year"] == t["year"].max()].assign(year=t["year"].max() + 1)]
            ),
        )(folder)
    command("forecast", folder, "--out", tmp_path / "cut", "--last-year", 2024, *options)
    xr.testing.assert_identical(bp.open(tmp_path / "cut").dataset, run.dataset)


@pytest.mark.parametrize("indicator", ["population", "cohort_fertility"])
def test_a_query_imports_nothing_slow(stored, indicator):
    script = (
        "import sys; from bayespop.cli.main import run; status = run(['query', *sys.argv[1:]]); "
        "slow = {'pymc', 'pytensor', 'numba', 'arviz', 'matplotlib', 'scipy.stats'}; "
        "sys.exit(status or ' '.join(slow & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", script, stored, indicator], check=True)
