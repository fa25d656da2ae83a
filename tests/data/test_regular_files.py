"""The fast way to a file's cells gives what the careful one gives."""

import pandas as pd
import pytest

import bayespop as bp
from bayespop.data.tables import read_table

HEADER, ROWS = "region,year,sex,count", ["A,2020,f,1.5", "A,2020,m,", "B,2020,f,3", "B,2020,m,4"]


def outcome(path):
    try:
        return read_table(path, "births_by_sex")
    except bp.InputError as error:
        return pd.DataFrame([str(error)])


@pytest.mark.parametrize(
    "lines",
    [
        [HEADER, *ROWS],
        [HEADER, *ROWS, "", ""],
        [HEADER, *ROWS, "Source: an office,,,"],
        ["Births,,,", HEADER, *ROWS],
        [HEADER, *ROWS[:2], HEADER, ",,,", *ROWS[2:]],
        [HEADER, *ROWS, "#C,2020,f,5"],
        [HEADER, *ROWS, ' "C ", 2020, f , 5', "NA,2020,f,NA"],
        [HEADER, *ROWS, "C,2020,f"],
        [HEADER, *ROWS, "C,2020,f", "C,2020,m,5,5"],
        [HEADER, "C,2020,m,5,5", *ROWS, "C,2020,f"],
        [HEADER, *ROWS, "C,2020,f", '"D, E",2020,m,5'],
        [f"{line}," for line in [HEADER, *ROWS]] + ["C,2020,m,5,5"],
        [HEADER, *ROWS, "C,2020,f,many"],
        [HEADER, *ROWS, '"C,2020,f,5'],
        [HEADER, *(row.replace("2020", "2020-2024") for row in ROWS)],
        [line.replace(",", ";").replace(".", ",") for line in [HEADER, *ROWS]],
        [HEADER],
        [],
    ],
)
def test_both_ways_agree(lines, tmp_path, monkeypatch):
    (path := tmp_path / "table.csv").write_text("\n".join(lines))
    fast = outcome(path)
    monkeypatch.setattr("bayespop.data.tables.regular_columns", lambda *_: None)
    pd.testing.assert_frame_equal(fast, outcome(path))


def test_a_regular_folder_is_never_read_row_by_row(monkeypatch):
    monkeypatch.setattr("bayespop.data.tables.read_columns", None)
    assert len(bp.example(regions=True).regions.labels) == 6
