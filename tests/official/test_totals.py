import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayespop as bp

PAST = Path(__file__).parents[3] / "shared" / "data" / "extra" / "norway_past_tfr_forecasts.csv"


def totals(rates, last=246.1, year=1988):
    logs = np.append(0, np.cumsum(rates))
    years = np.arange(year - len(rates), year + 1)
    return pd.DataFrame({"year": years, "population": last * np.exp(logs - logs[-1])})


def test_the_random_walk_of_alho_and_spencers_table_1():
    series = totals(0.009 + 0.00472 * np.array([0, 1, 0, 1, 0, 1, 0]))
    table = bp.growth(series, to=2050).set_index("year")
    printed = [274.2, 300.0, 328.2, 359.1, 430.0]
    assert table["median"][[2000, 2010, 2020, 2030, 2050]].tolist() == pytest.approx(
        printed, abs=0.06
    )
    t = np.arange(1, 63)
    assert table["log_sd"].to_numpy() == pytest.approx(
        0.00472 * np.sqrt(t * (t + 1) * (2 * t + 1) / 6)
    )


def test_judgement():
    series, asked = totals([0.01]), {"to": 2008, "target": (0, 0.8), "target_level": 95}
    line, walk = (bp.growth(series, method, **asked) for method in ("random-line", "judgement"))
    rates = np.diff(np.log(line["median"]), prepend=np.log(246.1))
    assert rates == pytest.approx(np.linspace(0.01, 0.004, 21)[1:])
    assert np.diff(np.log(line["upper_95"]))[-1] == pytest.approx(0.008)
    assert walk["log_sd"].iloc[-1] == pytest.approx(0.004 / 1.959964 * np.sqrt(21 * 41 / 6))
    wider = bp.growth(series, "judgement", jump_off_sd=0.0036, **asked)
    assert wider["log_sd"].to_numpy() == pytest.approx(np.hypot(walk["log_sd"], 0.0036))


@pytest.mark.parametrize("method", ["random-walk", "volatility", "arima", "regression"])
def test_intervals_hold_on_series_simulated_from_their_model(method):
    rng, inside = np.random.default_rng(0), []
    for _ in range(150):
        noise = rng.normal(0, 0.001, 91)
        rates = 0.01 + np.cumsum(noise[1:] - 0.5 * noise[:-1] * (method == "arima"))
        series = totals(np.linspace(0.02, 0, 90) + noise[1:] if method == "regression" else rates)
        row = bp.growth(series, method, last_year=1978, to=1988, levels=80).iloc[-1]
        inside.append(row["lower_80"] < 246.1 < row["upper_80"])
    assert np.mean(inside) == pytest.approx(0.8, abs=0.1)


def test_the_bound_on_the_bias_from_the_period():
    series = totals(0.01 + 0.005 * np.sin(np.arange(88) / 9))
    table = bp.growth(series, "regression", first_year=1950, other_starts="1900-1950", levels=95)
    others = [bp.growth(series, "regression", first_year=y)["median"] for y in range(1900, 1951)]
    bound = np.abs(np.log(others / table["median"].to_numpy())).max(axis=0)
    assert table["bias_bound"].to_numpy() == pytest.approx(bound)
    reach = np.log(table["upper_95"] / table["median"]).to_numpy()
    assert reach == pytest.approx(1.959964 * np.hypot(bound, table["log_sd"]))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("2000,1\n2002,1", [], "no row for 2001"),
        ("2000,1\n2001,2", [], "at least 5 years"),
        ("2000,1\n2001,2", ["--method", "judgement"], "need a target"),
        ("2000,1\n2001,0", ["--method", "judgement", "--target", "0,1"], "2001 is 0"),
        ("2000,1\n2001,", [], "line 3: population '' is empty"),
    ],
)
def test_wrong_totals_are_refused(command, tmp_path, text, options, message):
    (tmp_path / "totals.csv").write_text(f"year,population\n{text}\n")
    status, _, errors = command("growth", tmp_path / "totals.csv", *options)
    assert (status, message in errors) == (2, True)


def test_past_errors_by_hand(official, command, tmp_path):
    rows = [
        (y, y + lead, 2 + (y - 1990) * lead / 10, 2) for y in range(1990, 1997) for lead in (0, 1)
    ]
    table = pd.DataFrame([*rows, (1990, 1992, 3, 2), (1996, 1998, 3, None)])
    table.columns = ["jump_off", "year", "predicted", "observed"]
    forecast = official.forecast(draws=200, progress=False)
    found = bp.past_errors(table, forecast, indicator="tfr", levels=50).set_index("lead")
    assert found["cases"].tolist() == [7, 7, 1]
    assert found.loc[1, ["mean_error", "lower_50", "upper_50"]].tolist() == pytest.approx(
        [0.3, 0.15, 0.45]
    )
    assert np.isnan(found.loc[2, "width_50"])
    own = forecast.query("tfr", levels=50).iloc[1]
    assert found.loc[1, "run_width_50"] == pytest.approx(own["upper_50"] - own["lower_50"])
    pd.concat([table, table]).to_csv(tmp_path / "twice.csv", index=False)
    assert (
        "line 18: year '1990' is given twice" in command("past-errors", tmp_path / "twice.csv")[2]
    )


@pytest.mark.skipif(not PAST.exists(), reason="Norway's past forecasts are not beside the checkout")
def test_norways_past_errors_are_near_the_papers(command):
    """Keilman, Pham and Hetland (2001) give 0.13 and 1.1, against moment estimates of the TFR."""
    output = command("past-errors", PAST, "--last-year", 1999, "--format", "csv")[1]
    table = pd.read_csv(io.StringIO(output), index_col="lead")
    assert table["width_67"][0] == pytest.approx(0.13, abs=0.05)
    assert table["width_67"][15] == pytest.approx(1.1, abs=0.15)
    assert (table["mean_error"][1:15] > 0).all()
