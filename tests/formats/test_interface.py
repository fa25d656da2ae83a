"""What interface.py printed at commits 6a1a10f (1) and 64d42a7 (2). Never make them again."""

import json
from pathlib import Path
from runpy import run_path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(params=[1, 2])
def released(request):
    return json.loads((HERE / f"interface-{request.param}.json").read_text())


@pytest.fixture(scope="module")
def today():
    return run_path(HERE / "interface.py")["interface"]()


def test_every_released_call_still_works(released, today):
    for name, then in released["python"].items():
        now = today["python"][name]
        by_place = [argument for argument in then if not argument.startswith(("*", "..."))]
        assert now[: len(by_place)] == by_place, name
        assert set(then) <= set(now), name
        assert all(new.endswith("=") for new in set(now) - set(then)), name


def test_every_released_flag_is_still_there(released, today):
    for command, then in released["commands"].items():
        assert set(then) <= set(today["commands"][command]), command
