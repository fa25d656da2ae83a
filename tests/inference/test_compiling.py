import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from nutpie.compiled_pyfunc import PyFuncModel

import bayespop as bp
from bayespop.inference.compiling import TapedModel, compile_model


@pytest.fixture(autouse=True)
def _plain_python():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def assert_as_pymc(model):
    taped = TapedModel(model)
    values = [model.rvs_to_values[variable] for variable in model.free_RVs]
    natural = model.replace_rvs_by_values([*model.free_RVs, *model.deterministics])
    plain = pytensor.function(values, [model.logp(), model.dlogp(model.free_RVs), *natural])
    shapes = [model.initial_point()[value.name].shape for value in values]
    density, variables = taped.density.function(), taped.variables.function()
    # Twice, so that the second run meets the memory that the first one left.
    for seed in (1, 2):
        point = taped._initial_point(seed)
        parts = np.split(point, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
        logp, gradient, *expected = plain(*map(np.reshape, parts, shapes))
        result = density(point)
        assert result[0] == pytest.approx(logp, rel=1e-9)
        np.testing.assert_allclose(result[1:], gradient, atol=1e-9 * np.abs(gradient).max())
        flat = np.concatenate([np.ravel(value) for value in expected])
        np.testing.assert_allclose(variables(point), flat, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ["fertility", "mortality", "migration"])
@pytest.mark.parametrize("model", ["default", "keilman2001"])
def test_the_tape_gives_the_models_own_density(example, name, model):
    made = bp.pymc_model(example, name, model, first_year=2008)
    assert hasattr(made, "fused") == ((name, model) == ("mortality", "default"))
    assert_as_pymc(made)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("fertility", {"logit": [0.5, 4]}),
        ("mortality", {"overdispersion": 0}),
        ("mortality", {"moving": ["G"], "passing": False}),
        ("migration", {"flows": "net"}),
    ],
)
def test_so_it_does_for_other_settings(example, name, changes):
    assert_as_pymc(bp.pymc_model(example, name, {name: changes}, first_year=2008))


@pytest.mark.parametrize(("name", "kind"), [("fertility", "births"), ("mortality", "deaths")])
def test_so_it_does_for_age_groups(example, name, kind):
    table = example.tables[kind].query("age < 100")
    first = table["age"] // 5 * 5
    table = table.assign(
        age=(first.astype(str) + "-" + (first + 4).astype(str)).replace("95-99", "95+")
    )
    tables = {kind: example.tables[kind] for kind in ("population", "births", "deaths")}
    tables[kind] = table.groupby(list(table.columns.drop("count")), as_index=False).sum()
    assert_as_pymc(bp.pymc_model(bp.load(tables), name, first_year=2008))


def test_the_fused_likelihood_follows_a_users_changes(example):
    with bp.pymc_model(example, "mortality", first_year=2008) as model:
        pm.set_data({"count": model["count"].get_value() + 3})
        last = pm.Deterministic("last", model["path"][-1, 4])
        pm.Potential("belief", -((last - pm.Normal("centre", -3)) ** 2))
    assert_as_pymc(model)


def test_a_model_that_tapes_cannot_hold_is_left_to_numba(example):
    assert isinstance(compile_model(bp.pymc_model(example, "fertility")), PyFuncModel)
    with pm.Model() as model:
        pm.Potential("wave", pt.sin(pm.Normal("x")))
    assert not isinstance(compile_model(model), PyFuncModel)


def test_a_tape_samples_a_known_posterior():
    with pm.Model(coords={"group": ["a", "b"]}) as model:
        mean = pm.Normal("mean", 0, 2)
        pm.Normal("seen", mean, 1, observed=[3.0, 5.0])
        pm.Deterministic("twice", 2 * pm.LogNormal("size", [0, 1], 0.5, dims="group"))
    compiled = compile_model(model)
    assert isinstance(compiled, PyFuncModel)
    draws = nutpie.sample(compiled, chains=2, draws=4000, seed=0, progress_bar=False)["posterior"]
    assert float(draws["mean"].mean()) == pytest.approx(8 / 2.25, abs=0.05)
    assert float(draws["mean"].std()) == pytest.approx(2.25**-0.5, rel=0.05)
    np.testing.assert_allclose(np.median(draws["twice"], (0, 1)), [2, 2 * np.e], rtol=0.05)
