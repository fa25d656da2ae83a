import pytest

import bayespop as bp
from bayespop.model.model_file import load_settings, named_models, to_toml


def test_a_file_needs_only_the_keys_that_it_changes(tmp_path):
    (tmp_path / "mine.toml").write_text("[fertility]\nminimum_age = 14\n")
    mine, default = load_settings(tmp_path / "mine.toml"), load_settings()
    assert (mine.name, mine.fertility.minimum_age) == ("mine", 14)
    assert mine.fertility.tfr == default.fertility.tfr


@pytest.mark.parametrize("name", named_models())
def test_a_resolved_model_reads_back_the_same(name, tmp_path):
    (tmp_path / "resolved.toml").write_text(to_toml(load_settings(name)))
    assert load_settings(tmp_path / "resolved.toml") == load_settings(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sampler]\nchians = 4", "unknown key 'sampler.chians'. Did you mean 'chains'"),
        (
            "[fertility.tfr]\nphi = { mean = 0, sdd = 1 }",
            "'fertility.tfr.phi.sdd'. Did you mean 'sd'",
        ),
        (
            "[mortality.G.both]\ndrift = { men = 0 }",
            "'mortality.G.both.drift.men'. Did you mean 'mean'",
        ),
        ("[sampler]\ndraws = true", "'sampler.draws' is True"),
        ("[fertility.bounds]\ntfr = [4, 1]", "first number must be below"),
        ("[fertility]\nminimum_age = 16", "minimum_age"),
        ("[mortality]\nmoving = ['Z']", "mortality.moving"),
        ("seed = ", "not valid TOML"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(bp.InputError, match=message):
        load_settings(tmp_path / "mine.toml")
