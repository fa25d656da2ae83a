import numpy as np
import pytest

from bayespop.errors import InputError
from bayespop.results.query_files import read_range, read_weights


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_weights_by_age_group(file, encoding):
    table = file("Age;Weight\r\n1;-2\r\n5\N{EN DASH}9;0.5\r\n99+;3\r\n", encoding)
    (weights,) = read_weights(table, np.array([2030]))[""]
    expected = np.full(101, np.nan)
    expected[1], expected[5:10], expected[99:] = -2, 0.5, 3
    np.testing.assert_array_equal(weights, [expected, expected])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,cost\n1,2", "column 'weight' is missing"),
        ("age,weight\n", "has no rows"),
        ("age,weight\n0-9,1\n9,2", "line 3: age 9 already has a weight"),
        ("age,weight\n09.mai,1", "line 2: age '09.mai'"),
        ("age,weight\n105,1", "within 0 to 100"),
        ("age,weight\n1,", "line 2: weight is empty"),
        ("age,weight,sex\n1,1,x", "sex 'x'"),
        ("age,weight,group\n1,1,female\n1,2,male", "already has a weight"),
    ],
)
def test_weights_that_cannot_be_read(file, text, message):
    with pytest.raises(InputError, match=message):
        read_weights(file(text), np.array([2030]))


@pytest.mark.parametrize(
    ("rows", "message"), [("2030,1,2\n2030,1,3", "given twice"), ("2030,2,1", "low is above high")]
)
def test_ranges_that_cannot_be_read(file, rows, message):
    with pytest.raises(InputError, match=message):
        read_range(file(f"year,low,high\n{rows}"))


def test_weights_change_linearly_between_their_years(file):
    table = file("year,age,weight\n2030,0+,1\n2040,0+,2")
    weights = read_weights(table, np.array([2030, 2033, 2040]))[""]
    np.testing.assert_allclose(weights[:, 1, 50], [1, 1.3, 2])
    with pytest.raises(InputError, match="2041 is asked for"):
        read_weights(table, np.array([2041]))


def test_a_range_by_region_is_refused(file):
    with pytest.raises(InputError, match="column region"):
        read_range(file("region,year,low,high\nNorth,2030,1,2"))
