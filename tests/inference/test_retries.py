import numpy as np
import pymc as pm
import pytest
from rich.console import Console
from rich.progress import Progress

from bayespop.inference.compiling import model_density
from bayespop.inference.fitting import infer
from bayespop.inference.problem import Problem
from bayespop.model.model_file import load_settings


def normal(name, seed=1):
    with pm.Model() as model:
        pm.Normal("x", shape=3)
    parts = lambda: model, model_density(model), model.coords, lambda d: {"posterior": d}
    return Problem(name, *parts, seed)


@pytest.mark.parametrize("inference", ["nuts", "laplace"])
def test_a_retry_keeps_its_draws_and_says_why(inference):
    def run(retries):
        never = {"min_ess_bulk": 1e5}
        model = {"inference": inference, "convergence": never, "laplace": never | {"draws": 50}}
        model["sampler"] = {"tune": 50, "draws": 50, "retries": retries}
        console = Console(record=True, width=500, quiet=False)
        with Progress(console=console) as bars:
            tree, _ = infer([normal("fertility")], load_settings(model), bars)[0]
        return tree["posterior"]["x"], console.export_text()

    (first, silent), (both, told), (more, _) = run(0), run(1), run(2)
    assert both.sizes["draw"] == 100
    # Without retries NUTS has longer trajectories, and `laplace` gives up after the first.
    shorter, longer = (both, more) if inference == "nuts" else (first, both)
    assert longer.sizes["draw"] == 2 * shorter.sizes["draw"]
    np.testing.assert_array_equal(longer[:, : shorter.sizes["draw"]], shorter)
    assert "needs more draws" not in silent
    assert "The fit of fertility needs more draws: " in told
    assert "bulk ESS of x[" in told
    assert "use --inference" in told


def test_chains_that_diverged_start_afresh_with_smaller_steps(fitted):
    with pm.Model() as model:
        pm.Potential("wall", -pm.math.exp(25 * (pm.Normal("x") - 1)))
    sampler = {"tune": 100, "draws": 500, "target_accept": 0.5}
    easy = {"max_rhat": 2, "min_ess_bulk": 1, "min_ess_tail": 1}
    (_, before), (tree, after) = (
        fitted(model, "nuts", sampler=sampler | {"retries": n}, convergence=easy) for n in (0, 5)
    )
    assert set(before.misses) == {"divergences"}
    assert after.converged
    assert after.draws == 500
    assert tree.attrs["target_accept"] > 0.85


def test_nuts_needs_three_gradients_for_a_draw_in_many_dimensions(fitted):
    sd = np.geomspace(0.1, 10, 600)
    with pm.Model() as model:
        pm.Normal("x", 3, sd)
    tree, diagnosis = fitted(model, "nuts")
    z = (tree["posterior"]["x"].to_numpy() - 3) / sd
    assert tree["sample_stats"]["n_steps"].mean() < 3.5
    assert diagnosis.converged
    assert tree.attrs["retries"] == 0
    assert z.mean() == pytest.approx(0, abs=0.005)
    assert z.std() == pytest.approx(1, abs=0.005)
    assert np.mean(np.abs(z) > 2.576) == pytest.approx(0.01, rel=0.05)
