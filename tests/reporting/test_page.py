"""The report, as a reader meets it in headless Chromium."""

import re

import numpy as np
import pytest

from bayespop.reporting.explorer import picker_years
from bayespop.reporting.rounding import chance, count, decimals_for, interval, rounded

TITLE = "</title><script>document.title = 'run'</script> & <b>$x$</b>"


def numbers(text):
    return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", text)]


def test_the_page_opens_with_its_flag_and_findings(visit, stored, forecast):
    page = visit(stored / "report.html")
    assert page.locator("h1 + .flag").inner_text().startswith("SIMULATED DATA")
    row = forecast.query("population", years=2050).iloc[0]
    width = row["upper_80"] - row["lower_80"]
    assert (
        f"four chances in five that the population in 2050 will be between "
        f"{count(row['lower_80'], width)} and {count(row['upper_80'], width)}"
    ) in page.locator(".lead").inner_text()
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 14
    assert min(widths) > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert (stored / "report.html").stat().st_size < 10e6


@pytest.mark.parametrize(
    ("first", "last", "sex", "label"),
    [(0, 100, None, "both"), (67, 79, "female", "women"), (100, 100, "male", "men")],
)
def test_the_picker_gives_the_sums_intervals_to_two_digits_of_their_width(
    visit, stored, forecast, first, last, sex, label
):
    page = visit(stored / "report.html")
    page.fill("#first-age", str(first))
    page.fill("#last-age", str(last))
    page.select_option("#sex", label)
    shown = np.array([numbers(row) for row in page.locator("#range tbody tr").all_inner_texts()])
    assert shown[:, 0].tolist() == list(range(2030, 2076, 5))
    table = forecast.query(
        "population", ages=f"{first}-{last}", sex=sex, years=shown[:, 0], levels=[80, 95]
    )
    widths = table["upper_80"].round() - table["lower_80"].round()
    step = np.array([[10 ** -decimals_for(width)] for width in widths])
    assert (np.abs(shown - table.drop(columns="mean")) <= step / 2 + 0.5001).all(axis=None)
    assert not (shown[:, 1:] % step).any()


def test_the_picker_explains_a_wrong_range(visit, stored):
    page = visit(stored / "report.html")
    page.fill("#first-age", "50")
    assert "the lower first" in page.inner_text("#range-label")
    assert page.locator("#range tbody tr").count() == 0


def test_the_tables_by_age_agree_with_queries(visit, stored, forecast):
    page = visit(stored / "report.html")
    page.select_option("#by-age-year", "2075")
    for measure in ("Population", "Deaths"):
        page.select_option("#by-age-measure", measure)
        rows = page.locator("#by-age tr")
        assert rows.first.locator("th").all_inner_texts() == ["Age", "Both sexes", "Women", "Men"]
        for at, label, column, people in (
            (17, "80-84", 3, {"ages": "80-84", "sex": "male"}),
            (22, "All ages", 1, {}),
        ):
            cells = rows.nth(at).locator("th, td").all_inner_texts()
            row = forecast.query(measure.lower(), years=2075, **people).iloc[0]
            median, ends = interval(row[["median", "lower_80", "upper_80"]].round().tolist(), 0)
            assert (cells[0], cells[column]) == (label, f"{median}\n{ends}")
    page.select_option("#by-age-measure", "Life expectancy (ex), in years")
    e0 = forecast.query("e0", sex="male", years=2075)["median"].item()
    shown = page.locator("#by-age tbody td").nth(1).inner_text().split()[0]
    assert float(shown) == pytest.approx(e0, abs=0.05)


def test_the_first_screen_has_convergence_assumptions_and_contents(visit, stored, forecast):
    page = visit(stored / "report.html")
    status = page.inner_text("#status")
    assert "The fit has converged" in status
    tfr = float(re.search(r"rate ([\d.]+) children per woman", status)[1])
    assert tfr == pytest.approx(forecast.query("tfr", years=2050)["median"].item(), abs=0.05)
    box = page.locator("#status").bounding_box()
    assert box["y"] + box["height"] < 700
    links = page.eval_on_selector_all("nav a", "all => all.map(one => one.hash.slice(1))")
    assert links == page.eval_on_selector_all("h2", "all => all.map(one => one.id)")


def test_all_opens_on_the_headline_year(visit, stored):
    page = visit(stored / "report.html")
    assert page.input_value("#pyramid-year") == page.input_value("#by-age-year") == "2050"
    for part in (".lead", "#range .headline", "#headlines-table thead", "#plug-in-table caption"):
        assert "2050" in page.inner_text(part)


def test_a_gain_in_life_expectancy_is_said_to_be_per_decade(visit, stored, forecast):
    text = visit(stored / "report.html").inner_text("#outlook")
    said = re.search(r"Men's .* gained ([\d.]+) years a decade in (\d+)-(\d+)", text)
    past = forecast.observed("e0", sex="male", years=f"{said[2]}-{said[3]}").squeeze()
    assert float(said[1]) == pytest.approx(10 * np.polyfit(past["year"], past, 1)[0], abs=0.05)
    assert "phi" not in text


def test_the_assumptions_are_plain_and_the_priors_one_click_away(visit, stored, forecast):
    page = visit(stored / "report.html")
    tfr = forecast.query("tfr", years=2050)["median"].item()
    said = re.search(r"children per woman in 2024 to ([\d.]+)", page.inner_text("#outlook"))
    assert float(said[1]) == pytest.approx(tfr, abs=0.05)
    row = page.locator("details tr", has_text="TFR: long-run level")
    assert not row.is_visible()
    page.click("summary")
    prior = float(row.locator("td").first.inner_text().split()[0])
    assert prior == pytest.approx(forecast.fit.model.fertility.tfr.level.median, abs=0.05)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_slider_moves_the_pyramid(visit, stored, forecast):
    page = visit(stored / "report.html")
    page.fill("#pyramid-year", "2071")
    assert page.inner_text("#pyramid-label") == "2071"
    drawn = page.evaluate(
        "[...document.querySelectorAll('#pyramid polyline')[1].points].map(p => p.x)"
    )
    women = forecast.dataset["population"].sel(year=2071, sex="female").median("draw")
    assert np.corrcoef(drawn, women)[0, 1] > 0.999999


@pytest.mark.slow
def test_a_failed_fit_is_flagged_and_a_title_stays_text(visit, command, failed_run, tmp_path):
    file = tmp_path / "mine.html"
    assert command("report", failed_run[0], "--title", TITLE, "--out", file)[0] == 0
    page = visit(file)
    assert page.title() == page.inner_text("h1") == TITLE
    assert page.locator("h1 + .flag").inner_text().startswith("NOT CONVERGED")
    assert "has NOT converged" in page.inner_text("#status")
    assert "not%20converged" in page.locator(".csv").first.get_attribute("href")


@pytest.mark.slow
def test_the_report_of_a_stored_run_is_the_same_again(command, stored, tmp_path):
    assert command("report", stored, "--out", tmp_path / "again.html")[0] == 0
    assert (tmp_path / "again.html").read_bytes() == (stored / "report.html").read_bytes()
    status, _, errors = command("report", stored, "--out", tmp_path / "again.html")
    assert status == 2
    assert "--overwrite" in errors


def test_the_picker_keeps_to_a_few_years_at_any_horizon():
    for horizon in range(1, 301):
        years = picker_years(2024 + np.arange(horizon + 1))
        assert min(horizon, 4) <= len(years) <= 11
        assert years[-1] == 2024 + horizon


@pytest.mark.parametrize(
    ("people", "text"),
    [
        (5_996_000, "6.00 million"),
        (999_700, "1.00 million"),
        (335.4e6, "335 million"),
        (-12_345, "-12,300"),
        (0.2, "0"),
    ],
)
def test_counts_in_sentences(people, text):
    assert count(people) == text


def test_no_chance_reads_as_impossible_or_certain():
    assert [chance(p) for p in (0, 0.004, 0.01, 0.5, 0.996, 1)] == [
        *["under 1%"] * 2,
        *["1%", "50%"],
        *["over 99%"] * 2,
    ]


def test_a_wide_interval_takes_digits_away():
    assert (count(6_314_000, 1_060_000), count(512_345, 290_000)) == ("6.3 million", "510,000")
    assert [rounded(1.583, decimals_for(width, 2)) for width in (0, 0.7, 1.2)] == [
        "1.58",
        "1.58",
        "1.6",
    ]


def test_summaries_in_a_terminal_and_a_notebook(fit, forecast):
    row = forecast.query("population", years=2075).iloc[0]
    median = rounded(row["median"], decimals_for(row["upper_80"] - row["lower_80"]))
    for shown, figure in ((forecast, median), (fit, f"{fit.diagnostics()['r_hat'].max():.3f}")):
        for text in (repr(shown), shown._repr_html_()):
            assert figure in text
            assert "SIMULATED DATA" in text


def test_the_phi_on_the_page_is_the_posteriors(visit, stored, fit):
    page, posterior = visit(stored / "report.html"), fit.fertility["posterior"]
    row = page.locator("tr", has_text="mean age: share carried").text_content()
    shown = [float(number) for number in re.findall(r"-?\d\.\d+", row)]
    real, sampled = (
        np.quantile(
            posterior[name].sel(series="mean_age", other_series="mean_age"), [0.5, 0.1, 0.9]
        )
        for name in ("phi", "phi_scaled")
    )
    np.testing.assert_allclose(shown[3:], real, atol=0.005)
    assert np.abs(sampled - real).max() > 0.011
