import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayespop as bp
from bayespop.inference._speed import native, recording
from bayespop.inference._speed.density import TapedDensity
from bayespop.inference.compiling import component_density, model_density
from bayespop.model.model_file import load_settings
from bayespop.model.registry import component, own_model


@pytest.fixture(autouse=True)
def _plain_python():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def assert_as_pymc(model, taped=None):
    taped = taped or model_density(model)
    assert isinstance(taped, TapedDensity)
    values = [model.rvs_to_values[variable] for variable in model.free_RVs]
    natural = model.replace_rvs_by_values([model[name] for name in taped.dims])
    plain = pytensor.function(values, [model.logp(), model.dlogp(model.free_RVs), *natural])
    shapes = [taped.shapes[variable.name] for variable in model.free_RVs]
    density = taped.function()
    # Twice, so that the second run meets the memory that the first one left.
    for point in np.random.default_rng(0).uniform(-1, 1, (2, len(taped.start))):
        parts = np.split(point, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
        logp, gradient, *expected = plain(*map(np.reshape, parts, shapes))
        result = density(point)
        assert result[0] == pytest.approx(logp, rel=1e-9)
        np.testing.assert_allclose(result[1], gradient, atol=1e-9 * np.abs(gradient).max())
        for mine, true in zip(taped.variables(point[None]).values(), expected, strict=True):
            np.testing.assert_allclose(mine[0], true, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["fertility", "mortality", "migration"])
@pytest.mark.parametrize("model", ["default", "keilman2001"])
def test_the_tape_gives_the_models_own_density(example, name, model):
    made = bp.pymc_model(example, name, model, first_year=2008)
    assert_as_pymc(made)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("fertility", {"logit": [0.5, 4]}),
        ("mortality", {"overdispersion": 0}),
        ("mortality", {"moving": ["G"], "transitory_shocks": False}),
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


@pytest.mark.slow
def test_the_tape_follows_a_users_changes(example):
    with bp.pymc_model(example, "mortality", first_year=2008) as model:
        pm.set_data({"count": model["count"].get_value() + 3})
        last = pm.Deterministic("last", model["path"][-1, 4])
        pm.Potential("long life", -((model["e0"][-1, 0] - 85) ** 2))
        pm.Potential("belief", -((last - pm.Normal("centre", -3)) ** 2))
    assert_as_pymc(model)


@pytest.mark.slow
def test_a_kept_tape_serves_other_data_of_the_same_shapes(example, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESPOP_CACHE", str(tmp_path))
    settings = load_settings({"window": {"years": 12}})
    first, second = (
        component("mortality", example.through(year).observations, settings)
        for year in (2005, 2018)
    )
    component_density(first)
    (kept,) = tmp_path.rglob("*.npz")
    with monkeypatch.context() as patch:
        patch.delattr(recording, "record_model")
        assert_as_pymc(own_model(second), component_density(second))
    kept.write_bytes(b"damaged")
    assert_as_pymc(own_model(second), component_density(second))


def normal_model(odd=False):
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 2)
        pm.Normal("seen", mean + 1e-6 * pt.arctan(mean) if odd else mean, 1, observed=[3.0, 5.0])
    return model


def assert_known_posterior(tree):
    assert float(tree["posterior"]["mean"].mean()) == pytest.approx(8 / 2.25, abs=0.12)
    assert float(tree["posterior"]["mean"].std()) == pytest.approx(2.25**-0.5, rel=0.15)


@pytest.mark.parametrize("inference", ["nuts", "laplace"])
@pytest.mark.slow
def test_a_model_that_tapes_cannot_hold_is_left_to_numba_and_says_why(fitted, inference):
    with pytest.warns(bp.CompilingWarning, match="(?i)no instruction for .*arctan"):
        assert_known_posterior(fitted(normal_model(odd=True), inference)[0])


@pytest.mark.parametrize(("module", "name"), [(recording, "record"), (native, "nutpie_model")])
def test_so_is_any_model_when_a_library_has_changed(fitted, module, name, monkeypatch):
    def changed(*_):
        raise TypeError("an unexpected argument")

    monkeypatch.setattr(module, name, changed)
    with pytest.warns(bp.CompilingWarning, match="not as bayespop expects.*unexpected argument"):
        assert_known_posterior(fitted(normal_model(), "nuts")[0])
