import numpy as np
import pytest
from matplotlib.figure import Figure

import bayespop as bp


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, label):
    return next(line.get_xydata() for line in ax.lines if line.get_label().strip() == label)


def test_a_fan_joins_the_observed_past(forecast, ax):
    assert bp.plots.fan(forecast, "tfr", ax=ax) is ax
    observed, median = line(ax, "observed"), line(ax, "median")
    np.testing.assert_allclose(observed[:, 1], forecast.observed("tfr"))
    np.testing.assert_array_equal(median[0], observed[-1])
    np.testing.assert_allclose(median[1:], forecast.query("tfr")[["year", "median"]])
    np.testing.assert_allclose(line(ax, "sample paths")[1:, 1], forecast.dataset["tfr"][0])
    assert ax.get_ylabel() == "children per woman"


def test_a_pyramid_has_men_on_the_left(forecast, ax):
    bp.plots.pyramid(forecast, 2050, ax=ax)
    men = forecast.dataset["population"].sel(year=2050, sex="male").median("draw")
    np.testing.assert_allclose(line(ax, "median")[:, 0], -men)


def test_relative_widths(forecast, ax):
    bp.plots.relative_width(forecast, 2040, ax=ax)
    draws = forecast.dataset["population"].sel(year=2040, age=3).sum("sex")
    low, median, high = np.quantile(draws, [0.1, 0.5, 0.9])
    assert line(ax, "2040")[3, 1] == pytest.approx(100 * (high - low) / median)


def test_an_age_curve_has_the_years_tfr(fit, true_paths, ax):
    bp.plots.age_curve(fit, "fertility", 1990, ax=ax)
    for label in ("observed", "fitted"):
        assert line(ax, label)[:, 1].sum() == pytest.approx(true_paths["tfr"][1990], abs=0.08)


def test_complete_cohorts_are_drawn_as_observed(forecast, ax):
    bp.plots.cohort_fertility(forecast, ax=ax)
    assert line(ax, "observed")[[0, -1], 0].tolist() == [1970, 1974]


def test_plug_in_is_the_forecast_of_that_name(forecast, fit, ax):
    bp.plots.plug_in(forecast, "e0", sex="male", ax=ax)
    plug_in = fit.forecast(draws=400, uncertainty="plug-in", progress=False)
    np.testing.assert_allclose(
        line(ax, "plug-in, 80%")[:, 1], plug_in.query("e0", sex="male")["lower_80"]
    )


@pytest.mark.parametrize(
    ("arguments", "name", "start"),
    [
        (["fan", "population", "--cohorts", "2030-2039"], "a.png", b"\x89PNG"),
        (["pyramid", "--years", 2040, "--title", r"$\frac$ 5"], "a.pdf", b"%PDF"),
        (["age-curve", "mortality"], "a.svg", b"<?xml"),
    ],
)
def test_the_command(command, stored, tmp_path, arguments, name, start):
    assert command("plot", stored, *arguments, "--out", tmp_path / name)[0] == 0
    content = (tmp_path / name).read_bytes()
    assert content.startswith(start)
    assert b"SIMULATED DATA" in content or not name.endswith("svg")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pyramid", "--ages", 5], "takes no ages"),
        (["pyramid", "--years", "2030,2040"], "one year"),
        (["fan", "death_rate"], "one age"),
        (["pyramid", "--with", "other"], "one run"),
        (["fan", "--by", "region"], "no regions"),
        (["plug-in", "births"], "not compared"),
        (["age-curve", "--years", 2050], "from 1985 to 2024"),
    ],
)
def test_plots_that_cannot_be_drawn(command, stored, tmp_path, arguments, message):
    status, _, errors = command("plot", stored, *arguments, "--out", tmp_path / "a.png")
    assert status == 2
    assert message in errors


def test_sample_paths_do_not_stretch_the_axes(forecast):
    bare, full = (bp.plots.fan(forecast, ax=Figure().subplots(), paths=n) for n in (0, 400))
    assert full.get_ylim() == bare.get_ylim()
    assert len(full.lines) == len(bare.lines) + 400
