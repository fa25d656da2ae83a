import numpy as np
import pytest

import bayespop as bp
from bayespop.demography.life_table import life_table

MODEL = {"base": "classical", "name": "product-ratio", "mortality": {"method": "product-ratio"}}


def test_it_recovers_simulated_rates_and_continues_their_trends(example):
    ages, t = np.arange(101), np.arange(-39.0, 11)[:, None]
    wave = np.sin(np.pi * t / 13)
    product = -9.5 + 0.085 * ages - 0.02 * t * (1.2 - ages / 100) + 0.1 * wave * np.cos(ages / 20)
    ratio = 0.25 - 0.004 * t * np.exp(-(((ages - 65) / 20) ** 2))
    true = np.exp(np.stack([product - ratio, product + ratio], axis=1))
    deaths = example.tables["deaths"].assign(exposure=1e7)
    deaths["count"] = np.random.default_rng(0).poisson(1e7 * true[:40].ravel())
    with pytest.warns(bp.DataWarning):
        fit = bp.fit(bp.load({**example.tables, "deaths": deaths}), MODEL, progress=False)
    fitted = fit.mortality["constant_data"]["fitted_rate"].to_numpy()
    assert np.abs(np.log(fitted / true[:40])).mean() < 0.01
    # So many deaths leave a wild migration residual, which is not what is tested.
    free = {"migration": {"bounds": {"net_rate": [-1e12, 1e12]}}}
    e0 = fit.forecast(example.jump_off + 9, 1000, model=free, progress=False).dataset["e0"][:, -1]
    without_wave = true[-1] * np.exp(-0.1 * wave[-1] * np.cos(ages / 20))
    assert e0.median("draw").data == pytest.approx(life_table(without_wave).e0, abs=0.1)


@pytest.mark.slow
def test_a_back_test_sets_it_beside_other_models(example):
    origin, models = example.jump_off - 11, [MODEL, "scaled-error", "classical"]
    result = bp.backtest(example, origin, models, leads=10, draws=100, workers=1, progress=False)
    assert set(result.jobs["status"]) == {"ok"}
    assert np.isfinite(result.table()["crps_ratio"]).all()
