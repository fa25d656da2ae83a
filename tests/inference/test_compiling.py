import pytest

import bayespop as bp
from bayespop.inference.compiling import same_but_for_data


@pytest.mark.parametrize("name", ["fertility", "mortality", "migration"])
def test_only_models_of_one_shape_and_prior_share_their_code(example, name):
    model = bp.pymc_model(example, name, first_year=2005)
    assert same_but_for_data(model, bp.pymc_model(example, name, first_year=2005))
    assert not same_but_for_data(model, bp.pymc_model(example, name, first_year=2004))
    other = {name: {"coupling": {"phi_sd": 0.2}}}
    assert not same_but_for_data(model, bp.pymc_model(example, name, other, first_year=2005))
