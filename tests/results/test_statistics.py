import numpy as np
import pytest
import xarray as xr

from bayespop.results.statistics import Statistics


def table(values, **options):
    values = np.asarray(values, dtype=float)
    coords = {"draw": np.arange(len(values)), "year": 2030 + np.arange(values.shape[1])}
    return Statistics(**options).table(xr.DataArray(values, coords))


PATHS = [[1, 3, 2], [1, 2, 4], [1, 0, 3], [1, 1, 0]]


def test_probabilities():
    result = table(PATHS, above=2, below=1, between=(1, 3))
    assert result["p_above"].tolist() == [0, 0.25, 0.5]
    assert result["p_below"].tolist() == [0, 0.25, 0.25]
    assert result["p_between"].tolist() == [1, 0.75, 0.5]
    assert result["p_between_so_far"].tolist() == [1, 0.75, 0.25]


def test_first_crossings_and_peaks():
    result = table(PATHS, first_above=2.5, first_below=0.5, peak=True)
    assert result["p_first_above"].tolist() == [0, 0.25, 0.5]
    assert result["p_first_above_by"].tolist() == [0, 0.25, 0.75]
    assert result["p_first_below_by"].tolist() == [0, 0.25, 0.5]
    # The two that are still rising have not peaked, and a tie counts once.
    assert result["p_peak"].tolist() == [0.25, 0.25, 0]


@pytest.mark.parametrize("level", [50, 80, 95])
def test_a_simultaneous_band_holds_whole_paths(level):
    walks = np.random.default_rng(0).standard_normal((4000, 30)).cumsum(axis=1)
    walks[:, 0] = 0
    result = table(walks, levels=level, simultaneous=True)

    def held(prefix):
        low, high = (result[f"{prefix}{end}_{level}"].to_numpy() for end in ("lower", "upper"))
        return 100 * ((walks >= low) & (walks <= high)).all(axis=1).mean()

    assert level <= held("band_") < level + 0.5
    assert held("") < level - 10


def test_one_draw_is_its_own_band():
    result = table([[1, 2]], levels=80, simultaneous=True)
    assert result["band_lower_80"].tolist() == result["band_upper_80"].tolist() == [1, 2]


def test_the_plan_has_the_least_expected_cost():
    draws = np.random.default_rng(0).lognormal(size=(2001, 1))
    plan = table(draws, cost_too_few=3, cost_too_many=1)["plan"].item()

    def cost(number):
        return np.where(draws > number, 3 * (draws - number), number - draws).mean()

    assert cost(plan) == pytest.approx(min(map(cost, draws.ravel())), rel=1e-12)


def test_relative_widths():
    result = table(np.outer(np.arange(101), [1, -2, 0]), levels=80, relative=True)
    np.testing.assert_allclose(result["relative_width_80"], [1.6, 1.6, np.nan])


def test_undefined_draws_are_left_out_and_counted():
    options = {"above": 1, "between": (1, 3), "simultaneous": True, "cost_too_few": 3}
    whole = table(PATHS, **options)
    result = table([*PATHS, [np.nan] * 3, [np.nan] * 3], **options)
    assert result.pop("undefined_draws").tolist() == [2, 2, 2]
    np.testing.assert_allclose(result, whole)
    nobody = table([[1, np.nan], [2, np.nan]], **options).iloc[1]
    assert nobody["undefined_draws"] == 2
    assert nobody.drop(["year", "undefined_draws"]).isna().all()
