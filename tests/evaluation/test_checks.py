import json

import numpy as np
import pytest

import bayespop as bp
from bayespop.evaluation.checks import check
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component


def test_a_sound_fit_passes(command, stored):
    status, output, _ = command("diagnose", stored, "--no-plots", "--format", "json")
    assert status == 0
    rows = {row["component"]: row for row in json.loads(output)}
    assert all(row["converged"] and not row["advice"] for row in rows.values())
    for name in ("fertility", "mortality"):
        assert 0.93 < rows[name]["coverage_95"] < 0.995
    assert rows["mortality"]["dispersion"] == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_fit_that_failed_is_named_with_what_to_change(command, failed_run):
    run = failed_run[0]
    status, output, _ = command("diagnose", run)
    assert status == 1
    words = " ".join(output.split())
    assert "Mortality has NOT CONVERGED" in words
    assert "raise sampler.draws" in words
    assert bp.open(run).fit.diagnostics("parameter")["r_hat"]["mortality"].idxmax() in words
    for kind in ("rank", "trace", "ess", "energy", "prior-posterior", "predictive", "residuals"):
        assert (run / f"diagnose/mortality-{kind}.png").read_bytes().startswith(b"\x89PNG")
        assert f"mortality-{kind}.png" in (run / "diagnose/index.html").read_text()


def test_residuals_show_a_year_that_the_fit_misses(fit, example):
    deaths = example.tables["deaths"]
    crisis = deaths.assign(count=deaths["count"] * np.where(deaths["year"] == 2000, 2, 1))
    data = bp.load({**example.tables, "deaths": crisis})
    settings = load_settings({"mortality": {"crises": False}})
    checks = check(component("mortality", data.observations, settings), fit.mortality, seed=1)
    assert checks.totals["residual"].mean("sex").idxmax() == 2000
    assert checks.dispersion_p < 0.01


def test_the_share_of_explosive_phi(fit, example):
    tree = fit.fertility.copy(deep=True)
    tree["posterior"]["phi"][:] = 0.5 * np.eye(3)
    tree["posterior"]["phi"][0] = [[0.9, 0.9, 0], [-0.9, 0.9, 0], [0, 0, 0]]
    assert (
        check(component("fertility", example.observations, load_settings()), tree, 1).not_stationary
        == 0.25
    )


@pytest.mark.slow
def test_plots_never_replace_a_folder_of_the_users(command, stored, folder):
    status, _, errors = command("diagnose", stored, "--out", folder)
    assert status == 2
    assert "holds something else" in errors


@pytest.mark.parametrize(
    ("name", "events", "quantity", "typical"),
    [
        ("fertility", "births", "tfr", 3),
        ("mortality", "deaths", "e0", 62),
        ("migration", "migrants", "rate", 8),
    ],
)
def test_prior_predictive(example, name, events, quantity, typical):
    tree = bp.prior_predictive(example, name, draws=200, first_year=2010)
    first = tree["prior"][quantity].isel(year=0)
    assert first.median() == pytest.approx(typical, rel=0.2)
    assert first.std() > 0.05 * typical
    assert tree["prior_predictive"][events].shape[2:] == tree["observed_data"][events].shape
