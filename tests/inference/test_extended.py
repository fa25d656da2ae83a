import json
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest

import bayespop as bp

SHORT = {"window": {"years": 15}, "inference": "laplace"}
SHORT |= {"mortality": {"method": "lee-carter"}, "migration": {"method": "ar1"}}


def extended_fit(data, model, **options):
    brief = SHORT | {"sampler": {"tune": 100, "draws": 100, "chains": 2, "retries": 0}}
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        return bp.fit(data, brief, pymc_models={"fertility": model}, progress=False, **options)


@pytest.mark.parametrize("name", ["fertility", "mortality", "migration"])
def test_every_quantity_of_a_fit_has_its_name_in_the_model(fit, example, name):
    model, posterior = bp.pymc_model(example, name), fit.trees[name]["posterior"].to_dataset()
    one = posterior.isel(chain=0, draw=0).astype(float)
    given = {v: one[v.name].to_numpy() for v in model.free_RVs}
    for quantity in posterior:
        value = model[quantity].eval(given, mode="FAST_COMPILE", on_unused_input="ignore")
        np.testing.assert_allclose(value, one[quantity], rtol=1e-4, atol=1e-6, err_msg=quantity)


@pytest.mark.parametrize("inference", ["nuts", "laplace"])
def test_a_belief_about_one_years_tfr_moves_the_fit_and_the_forecast(example, inference, tmp_path):
    plain = bp.fit(example, SHORT, progress=False)
    before = float(plain.fertility["posterior"]["tfr"][..., -1].mean())
    with bp.pymc_model(example, "fertility", SHORT) as model:
        pm.Potential("belief", pm.logp(pm.Normal.dist(before + 0.2, 0.002), model["tfr"][-1]))
    moved = extended_fit(example, model, inference=inference)
    assert float(moved.fertility["posterior"]["tfr"][..., -1].mean()) > before + 0.17
    old, new = (one.forecast(to=2030, draws=300, progress=False) for one in (plain, moved))
    assert new.dataset["tfr"].median() > old.dataset["tfr"].median() + 0.1

    run = new.save(tmp_path / "run", report=False)
    assert json.loads((run / "run.json").read_text())["extended"] == {"fertility": "belief"}
    assert bp.open(run).dataset.attrs["extended"] == "fertility"
    assert "extended model, with belief" in repr(bp.open_fit(run).diagnose())


@pytest.mark.filterwarnings("ignore::bayespop.DataWarning")
def test_a_changed_likelihood_is_the_one_that_is_checked_and_compared(example):
    births = example.tables["births"]
    noise = np.random.default_rng(0).gamma(25, 1 / 25, len(births))
    data = bp.load(
        example.tables | {"births": births.assign(count=(births["count"] * noise).round())}
    )
    with bp.pymc_model(data, "fertility", SHORT) as model:
        expected = model.expected["births"]
        model.observed_RVs.remove(model["births"])
        pm.NegativeBinomial("wider", mu=expected, alpha=25, observed=model["count"].get_value())
    fits = {
        "poisson": bp.fit(data, SHORT, log_likelihood=True, progress=False),
        "wider": extended_fit(data, model, log_likelihood=True),
    }
    poisson, wider = (one.diagnose().table.iloc[0] for one in fits.values())
    assert poisson["dispersion"] > 3
    assert poisson["converged"]
    assert not poisson["fits_data"]
    assert poisson["misfit"] == pytest.approx(0.2, abs=0.04)
    assert "beyond chance" in repr(fits["poisson"].diagnose())
    assert wider["dispersion"] == pytest.approx(1, abs=0.25)
    with pytest.warns(UserWarning, match="Pareto"):
        ranking = az.compare({name: one.fertility for name, one in fits.items()})
    assert ranking.index[0] == "wider"


def test_a_model_of_other_years_is_refused(example):
    with pytest.raises(bp.InputError, match="another 'year'"):
        extended_fit(example, bp.pymc_model(example, "fertility", SHORT, last_year=2015))
