import copy
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayespop as bp

READERS = {
    ".csv": pd.read_csv,
    ".parquet": pd.read_parquet,
    ".xlsx": partial(pd.read_excel, engine="openpyxl"),
}


@pytest.mark.parametrize("suffix", READERS)
def test_quantiles(forecast, tmp_path, suffix):
    table = READERS[suffix](forecast.export(tmp_path / f"e0{suffix}", "e0", relative=True))
    assert set(table.pop("note")) == {"simulated data"}
    pd.testing.assert_frame_equal(table, forecast.query("e0", relative=True))


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        (".csv", ["--by", "age,sex", "--years", "2030-2036"]),
        (".parquet", ["--by", "age,sex", "--years", "2030-2045"]),
        (".xlsx", ["--by", "sex", "--years", "2050"]),
    ],
)
def test_the_parts_sum_to_the_total_in_every_draw(
    command, stored, forecast, tmp_path, suffix, options
):
    file = tmp_path / f"draws{suffix}"
    assert command("query", stored, "population", "--all-draws", "--out", file, *options)[:2] == (
        0,
        "",
    )
    total = READERS[suffix](file).groupby(["draw", "year"])["value"].sum().unstack()
    expected = forecast.dataset["population"].sel(year=total.columns).sum(["sex", "age"])
    np.testing.assert_allclose(total, expected, rtol=1e-12)


def test_users_text_stays_text_in_a_sheet(forecast, tmp_path):
    named = copy.copy(forecast)
    named.dataset = forecast.dataset.assign_attrs(source="=1+1", title="https://example.org")
    sheet = openpyxl.load_workbook(named.export(tmp_path / "tfr.xlsx", "tfr"))["about"]
    cells = {key.value: value for key, value in sheet.iter_rows()}
    assert (cells["Data"].value, cells["Data"].data_type) == ("=1+1", "s")
    assert cells["Forecast"].hyperlink is None


def test_nothing_is_lost_or_cut(forecast, tmp_path):
    mine = tmp_path / "mine.csv"
    mine.write_text("mine")
    with pytest.raises(bp.InputError, match="--overwrite"):
        forecast.export(mine, "tfr")
    with pytest.raises(bp.InputError, match="no year"):
        forecast.export(mine, "tfr", years=1, overwrite=True)
    with pytest.raises(bp.InputError, match="do not fit in a sheet"):
        forecast.export(tmp_path / "all.xlsx", "population", by="age", all_draws=True)
    with pytest.raises(bp.InputError, match=r"\.csv, \.parquet, \.xlsx"):
        forecast.export(tmp_path / "tfr.xls", "tfr")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
