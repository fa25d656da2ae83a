import pytest

import bayespop as bp


@pytest.fixture(scope="session")
def model(example):
    """Assumptions for the simulated example, for 30 years."""
    end = example.jump_off + 30

    def variants(*values):
        return {
            k: {end - 20: v, end: v} for k, v in zip(("low", "medium", "high"), values, strict=True)
        }

    return {
        "base": "scaled-error",
        "forecast": {"horizon": 30},
        "assumptions": {
            "tfr": variants(1.3, 1.7, 2.0),
            "e0_female": variants(86, 88, 90),
            "e0_male": variants(83, 85, 87),
            "immigration": variants(3000, 4000, 6000),
            "emigration": variants(2400, 2500, 3000),
        },
    }


@pytest.fixture(scope="session")
def official(example, model):
    return bp.fit(example, model, progress=False)


@pytest.fixture(scope="session")
def alternatives(official):
    return official.scenarios()
