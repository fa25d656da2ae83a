import pytest

from bayespop.inference.compiling import model_density
from bayespop.inference.fitting import infer
from bayespop.inference.problem import Problem
from bayespop.model.model_file import load_settings
from bayespop.progress import progress_bars


@pytest.fixture
def fitted():
    """Fits any PyMC model, and gives its tree and its diagnosis."""

    def fit(model, inference, **changes):
        parts = lambda: model, model_density(model), model.coords, lambda d: {"posterior": d}
        settings = load_settings({"inference": inference, **changes})
        with progress_bars(False) as bars:
            return infer([Problem("any", *parts, 1)], settings, bars)[0]

    return fit
