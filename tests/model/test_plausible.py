from types import GenericAlias
from typing import get_args

import pytest
from pydantic import BaseModel

import bayespop as bp
from bayespop.model.model_file import load_settings, named_models
from bayespop.model.plausible import range_of, require_plausible
from bayespop.model.settings import Settings


def numeric_keys(kind, place=""):
    kind = getattr(kind, "__value__", kind)
    if kind in (int, float):
        yield place[1:]
    elif isinstance(kind, GenericAlias) and kind.__origin__ is dict:
        yield from numeric_keys(get_args(kind)[1], f"{place}.2050")
    elif isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield from numeric_keys(field.annotation, f"{place}.{name}")
    else:
        for part in get_args(kind):
            yield from numeric_keys(part, place)


def test_every_number_of_the_schema_has_a_range():
    keys = set(numeric_keys(Settings))
    assert len(keys) > 400
    assert all(low < high for low, high in map(range_of, keys))


@pytest.mark.parametrize("name", named_models())
def test_the_named_models_are_plausible(name):
    assert require_plausible(load_settings(name)) is None


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"fertility": {"sex_ratio_at_birth": 105}}, r"is 105, .* per 100, for 1\.05"),
        ({"fertility": {"targets": {"tfr": {2050: 1700}}}}, r"per 1,000, for 1\.7"),
        ({"fertility": {"bounds": {"tfr": [500, 4000]}}}, r"fertility\.bounds\.tfr"),
        ({"fertility": {"tfr": {"shock": {"median": 2.5}}}}, r"tfr\.shock\.median"),
        ({"mortality": {"G": {"both": {"drift": {"mean": -1.8}}}}}, r"for -0\.018"),
        ({"mortality": {"targets": {"e0_male": {2050: 8.5}}}}, "only 15 to 120"),
        ({"migration": {"net": {"level": {"mean": 25000}}}}, r"net\.level\.mean"),
        ({"window": {"skip_years": [20]}}, "skip_years"),
    ],
)
def test_a_wrong_unit_is_named(example, model, message):
    with pytest.raises(bp.InputError, match=message):
        bp.fit(example, model)


def test_an_unusual_value_can_be_said_to_be_meant(example):
    model = {"base": "classical", "fertility": {"sex_ratio_at_birth": 1.5}}
    fit = bp.fit(example, model | {"unusual": ["fertility.sex_ratio_at_birth"]}, progress=False)
    with pytest.raises(bp.InputError, match="e0_male"):
        fit.forecast(model={"mortality": {"targets": {"e0_male": {2050: 850}}}})
