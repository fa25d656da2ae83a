"""Paths that die out must stop no run, query, comparison or report."""

import numpy as np
import pytest

import bayespop as bp

EXODUS = """
base = "classical"
[forecast]
chance = true
[migration]
method = "ar1"
per_capita = false
"""


@pytest.fixture(scope="module")
def dying(example, tmp_path_factory):
    """The example's migration, with shocks so large that some paths lose everyone."""
    model = tmp_path_factory.mktemp("exodus") / "exodus.toml"
    model.write_text(EXODUS)
    fit = bp.fit(example, model, progress=False)
    fit.migration["posterior"]["innovation_cov"][:] = 60.0**2
    fit.migration["posterior"]["phi"][:] = 0.9
    bounds = {"migration": {"bounds": {"net_rate": [-1e4, 1e4]}}}
    return fit.forecast(2100, 100, model=bounds, progress=False)


def test_a_ratio_leaves_out_the_draws_without_workers(dying):
    workers = dying.draws("population", ages="20-66", years=2100)
    old = dying.draws("population", ages="67+", years=2100)
    assert 0 < (workers == 0).sum() < 100
    row = dying.query("old_age_ratio", years=2100).iloc[0]
    assert row["undefined_draws"] == (workers == 0).sum()
    assert row["median"] == pytest.approx((old / workers.where(workers > 0)).median())
    for name in ("growth_rate", "median_age", "dependency_ratio", "change"):
        assert np.isfinite(dying.query(name)["median"]).all()


def test_the_run_is_written_and_says_so(dying, command, tmp_path):
    run = dying.save(tmp_path / "run")
    assert "UNDEFINED DRAWS" in (run / "report.html").read_text()
    assert "undefined_draws" in (run / "summary.csv").read_text()
    status, output, _ = command("query", run, "old_age_ratio", "--years", 2100, "--format", "csv")
    assert (status, "undefined_draws" in output) == (0, True)
    widths = dying.against_plug_in.query("indicator == 'old_age_ratio'")["width"]
    assert np.isfinite(widths).all()
