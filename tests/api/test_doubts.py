"""What the checks doubt stays with the run."""

from dataclasses import replace
from datetime import date

import pytest

import bayespop as bp
from bayespop.data.check import verdict

NAME = "<b>Vale</b>"


def doubled(table, where):
    return table.assign(count=table["count"].mask(table.eval(where), 2 * table["count"]))


def doubts_in(result):
    return [flag for flag in result.flags if flag.startswith("DOUBTFUL DATA: ")]


def test_doubts_are_stored_with_a_run_and_not_sought_again(example, tmp_path, monkeypatch):
    tables = dict(example.tables)
    tables["births"] = doubled(tables["births"], "year == 2010")
    tables["population"] = doubled(tables["population"], "age % 5 == 0 and 20 < age < 80")
    data, run = bp.load(tables, confirmed="births 2010"), tmp_path / "run"
    with pytest.warns(bp.DataWarning):
        bp.write_run(data, run, "classical", to=2030, draws=20, progress=False)
    expected = bp.check(data).warnings
    assert all(words in " ".join(expected) for words in ("Confirmed as real", "age heaping"))

    monkeypatch.setattr(verdict, "_all_findings", lambda _: pytest.fail("checked again"))
    opened = bp.open(run)
    again = opened.fit.forecast(2028, 20, progress=False)
    for result in (opened, opened.fit, again):
        assert doubts_in(result) == [f"DOUBTFUL DATA: {text}" for text in expected]
    assert opened.dataset.attrs["doubts_of_data"].splitlines() == expected
    assert set(opened.summary()["note"]) == {"doubtful data"}
    assert (run / "report.html").read_text("utf-8").count("DOUBTFUL DATA: ") == len(expected)


def test_sound_data_leave_no_flag(example):
    assert doubts_in(bp.fit(example, "classical", progress=False)) == []


def test_a_projection_is_never_fitted_in_silence(example):
    ahead = date.today().year + 10 - example.jump_off
    data = bp.load({kind: t.assign(year=t["year"] + ahead) for kind, t in example.tables.items()})
    with pytest.warns(bp.DataWarning, match="someone's projection"):
        fit = bp.fit(data, "classical", progress=False)
    assert "--last-year" in doubts_in(fit.forecast(draws=20, progress=False))[0]


@pytest.fixture(scope="module")
def regions():
    given = bp.example(regions=True).regional.tables
    first = given["population"]["region"].iloc[0]
    kinds = ("population", "deaths", "births")
    return {kind: given[kind].replace({"region": {first: NAME}}) for kind in kinds}


def test_a_regions_name_is_text_in_the_report(regions, tmp_path):
    births = doubled(regions["births"], f"region == '{NAME}' and year == 2015")
    data = bp.load({**regions, "births": births}, confirmed="births")
    model = {"base": "classical", "regions": {"method": "none"}}
    with pytest.warns(bp.DataWarning):
        bp.write_run(data, tmp_path / "run", model, to=2030, draws=20, progress=False)
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "in &lt;b&gt;Vale&lt;/b&gt; in 2015" in page
    assert NAME not in page


def test_doubts_of_regions_reach_a_nation_that_was_fitted_before(regions):
    nation = bp.fit(replace(bp.load(regions), regional=None), "classical", progress=False)
    births = doubled(regions["births"], f"region == '{NAME}' and year == 2015")
    data, before = bp.load({**regions, "births": births}, confirmed="births"), nation.flags
    both = nation.with_regions(data, model={"regions": {"method": "none"}}, progress=False)
    assert f"in {NAME} in 2015" in " ".join(doubts_in(both))
    assert nation.flags == before


def test_regions_are_checked_before_they_are_fitted_to_a_nation(regions):
    nation = bp.fit(replace(bp.load(regions), regional=None), "classical", progress=False)
    births = regions["births"]
    births = births.assign(count=births["count"].mask(births["year"] == 2015, 0))
    with pytest.raises(bp.InputError, match=r"births\.csv has 0 for mothers .* in 2015"):
        nation.with_regions(bp.load({**regions, "births": births}), progress=False)
