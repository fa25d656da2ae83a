"""The report, as a reader meets it in headless Chromium."""

import re

import numpy as np
import pytest

from bayespop.reporting.explorer import picker_years
from bayespop.reporting.findings import count

TITLE = "</title><script>document.title = 'run'</script> & <b>$x$</b>"


def numbers(text):
    return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", text)]


def test_the_page_opens_with_its_flag_and_findings(visit, stored, forecast):
    page = visit(stored / "report.html")
    assert page.locator("h1 + .flag").inner_text().startswith("SIMULATED DATA")
    row = forecast.query("population", years=2050).iloc[0]
    assert (
        f"four chances in five that the population in 2050 will be between "
        f"{count(row['lower_80'])} and {count(row['upper_80'])}"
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
def test_the_picker_gives_exact_intervals(visit, stored, forecast, first, last, sex, label):
    page = visit(stored / "report.html")
    page.fill("#first-age", str(first))
    page.fill("#last-age", str(last))
    page.select_option("#sex", label)
    shown = np.array([numbers(row) for row in page.locator("#range tbody tr").all_inner_texts()])
    assert shown[:, 0].tolist() == list(range(2030, 2076, 5))
    table = forecast.query(
        "population", ages=f"{first}-{last}", sex=sex, years=shown[:, 0], levels=[80, 95]
    )
    np.testing.assert_allclose(shown, table.drop(columns="mean"), rtol=0, atol=0.5001)


def test_the_picker_explains_a_wrong_range(visit, stored):
    page = visit(stored / "report.html")
    page.fill("#first-age", "50")
    assert "the lower first" in page.inner_text("#range-label")
    assert page.locator("#range tbody tr").count() == 0


def test_the_tables_by_age_agree_with_queries(visit, stored, forecast):
    page = visit(stored / "report.html")
    page.select_option("#by-age-year", "2075")
    page.select_option("#by-age-sex", "men")
    cells = page.locator("#by-age tbody tr").nth(16).locator("th, td").all_inner_texts()
    row = forecast.query("deaths", ages="80-84", sex="male", years=2075).iloc[0]
    bounds = f"{row['lower_80']:,.0f} to {row['upper_80']:,.0f}"
    assert cells[:3] == ["80-84", f"{row['median']:,.0f}", bounds]
    page.select_option("#by-age-measure", "Life expectancy (ex)")
    e0 = forecast.query("e0", sex="male", years=2075)["median"].item()
    assert page.locator("#by-age tbody td").first.inner_text() == f"{e0:.1f}"


def test_the_slider_moves_the_pyramid(visit, stored, forecast):
    page = visit(stored / "report.html")
    page.fill("#pyramid-year", "2071")
    assert page.inner_text("#pyramid-label") == "2071"
    drawn = page.evaluate("[...document.querySelectorAll('polyline')[1].points].map(p => p.x)")
    women = forecast.dataset["population"].sel(year=2071, sex="female").median("draw")
    assert np.corrcoef(drawn, women)[0, 1] > 0.999999


def test_a_failed_fit_is_flagged_and_a_title_stays_text(visit, command, failed_run, tmp_path):
    file = tmp_path / "mine.html"
    assert command("report", failed_run[0], "--title", TITLE, "--out", file)[0] == 0
    page = visit(file)
    assert page.title() == page.inner_text("h1") == TITLE
    assert page.locator("h1 + .flag").inner_text().startswith("NOT CONVERGED")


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


def test_summaries_in_a_terminal_and_a_notebook(fit, forecast):
    median = f"{forecast.query('population', years=2075)['median'].item():,.0f}"
    for shown, figure in ((forecast, median), (fit, f"{fit.diagnostics()['r_hat'].max():.3f}")):
        for text in (repr(shown), shown._repr_html_()):
            assert figure in text
            assert "SIMULATED DATA" in text
