"""A figure that is missing must not pass for zero in a sum. All figures are made up."""

from itertools import product

import openpyxl
import pandas as pd
import pytest

import bayespop as bp


def imported(tmp_path, kind, gap, options=None, **dimensions):
    """10 in every cell but `gap`. Gives the tidy table and the account of it."""
    rows = [(*cell, ".." if cell == gap else 10) for cell in product(*dimensions.values())]
    pd.DataFrame(rows, columns=[*dimensions, "value"]).to_csv(tmp_path / "in.csv", index=False)
    report = bp.import_files(tmp_path / "in.csv", tmp_path / "out", kind, **(options or {}))
    return pd.read_csv(tmp_path / "out" / f"{kind}.csv").dropna(), repr(report)


@pytest.mark.parametrize(
    ("kind", "gap", "options", "dimensions", "whole", "cells"),
    [
        ("births", ("2020Q3", 30), {}, {"year": [f"2020Q{q}" for q in "1234"]}, 40, 34),
        ("births", (2020, "male", 30), {}, {"year": [2020], "sex": ["female", "male"]}, 20, 34),
        (
            "population",
            (2019, "male", 30),
            {"date": "1-july"},
            {"year": [2019, 2020], "sex": ["female", "male"]},
            10,
            69,
        ),
    ],
)
def test_a_sum_that_lacks_a_piece_is_unobserved(
    tmp_path, kind, gap, options, dimensions, whole, cells
):
    table, notes = imported(tmp_path, kind, gap, options, **dimensions, age=range(15, 50))
    assert table["count"].tolist() == [whole] * cells
    assert "Left 1 cells unobserved" in notes


def test_a_region_without_a_figure_is_summed_with_a_warning(tmp_path):
    dimensions = {"region": ["North", "South"], "year": [2020], "age": range(15, 50)}
    gap = ("North", 2020, 30)
    table, notes = imported(tmp_path, "births", gap, {"sum": ["region"]}, **dimensions)
    assert table["count"].sum() == 690
    assert "Warning: 1 sums have a part without a figure" in notes


def test_a_total_over_ages_with_a_gap_warns(tmp_path):
    dimensions = {"year": [2020], "sex": ["female", "male"], "age": range(15, 50)}
    table, notes = imported(tmp_path, "births_by_sex", (2020, "male", 30), **dimensions)
    assert table["count"].tolist() == [350, 340]
    assert "Warning: Some totals are sums over ages that lack a figure" in notes


def test_a_stray_cell_far_from_the_table_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "year", 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(bp.InputError, match="column XFD and row 1,048,576"):
        bp.import_files(tmp_path / "stray.xlsx", tmp_path / "out", "births")
