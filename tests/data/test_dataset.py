import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.data.dataset import write_data
from bayespop.data.events import Window
from bayespop.demography.grid import GROSS, NET
from bayespop.model.model_file import load_settings

WINDOW = Window(years=50)


def assert_same_tables(one, other):
    assert one.tables.keys() == other.tables.keys()
    for kind, table in one.tables.items():
        pd.testing.assert_frame_equal(
            table.reset_index(drop=True), other.tables[kind], check_exact=True
        )


def test_written_data_read_back_exactly(example, tmp_path):
    births = example.tables["births"].assign(count=lambda table: table["count"] / 3)
    data = bp.load({**example.tables, "births": births})
    write_data(data, tmp_path / "copy")
    assert_same_tables(data, bp.load(tmp_path / "copy"))


@pytest.mark.parametrize(
    ("encoding", "separator", "newline"),
    [("utf-8-sig", ",", "\r\n"), ("utf-16", "\t", "\r\n"), ("cp1252", ";", "\r")],
)
def test_files_as_spreadsheets_save_them(example, folder, encoding, separator, newline):
    table = pd.read_csv(folder / "deaths.csv").sample(frac=1, random_state=0).assign(note="Tromsø")
    text = table.rename(columns=str.title).to_csv(
        index=False, sep=separator, lineterminator=newline
    )
    (folder / "deaths.csv").write_bytes((text + newline).encode(encoding))
    assert_same_tables(example, bp.load(folder))


def test_rates_stand_for_counts(example):
    count, exposure = example.observations.count_and_exposure("births")
    rates = (count / exposure).to_dataframe("rate").reset_index()
    births = bp.load({**example.tables, "births": rates}).observations.births(WINDOW, (15, 49))
    np.testing.assert_allclose(births.count, count)


def test_exposure_is_the_mean_of_two_populations(example):
    people = example.observations.population.to_numpy()
    np.testing.assert_allclose(
        example.observations.deaths(WINDOW).exposure, (people[1:] + people[:-1]) / 2
    )


def test_a_missing_year_is_unobserved_and_not_zero(example):
    deaths = example.tables["deaths"].query("year != 2000")
    events = bp.load({**example.tables, "deaths": deaths}).observations.deaths(WINDOW)
    assert events.years[events.exposure.sum(axis=(1, 2)) == 0].tolist() == [2000]


def test_births_outside_the_ages_count_at_their_ends(example):
    narrow = example.observations.births(WINDOW, (18, 44))
    assert narrow.count.sum() == example.tables["births"]["count"].sum()


def test_last_year_equals_deleting_the_later_rows(example, folder):
    for path in (folder / f"{kind}.csv" for kind in example.tables):
        table = pd.read_csv(path)
        kept = table[table["year"] <= 2005 + (path.stem == "population")]
        kept.to_csv(path, index=False) if len(kept) else path.unlink()
    assert_same_tables(example.through(2005), bp.load(folder))
    assert example.through(2005).jump_off == 2006


def test_gross_flows_are_used_where_they_exist_and_else_the_residual(example):
    settings = load_settings()
    bare = bp.load({kind: example.tables[kind] for kind in ("population", "deaths", "births")})
    assert settings.migrants(example.observations).flows == GROSS
    assert settings.migrants(bare.observations).flows == NET
    with pytest.raises(bp.InputError, match="asks for gross migration"):
        load_settings({"migration": {"flows": "gross"}}).migrants(bare.observations)


def test_about_may_hold_the_recipe_of_an_import(example, folder):
    about = folder / "about.toml"
    about.write_text('name = "Here"\n[import.deaths]\nencoding = "cp1250"\n')
    data = bp.load(folder)
    assert (data.name, data.digest) == ("Here", example.digest)
    about.write_text('import = "yes"\n')
    with pytest.raises(bp.InputError, match="must be a table"):
        bp.load(folder)
