"""interface-1.json is what interface.py printed at commit 6a1a10f. It is never made again."""

import json
from pathlib import Path
from runpy import run_path

import pytest

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface-1.json").read_text())


@pytest.fixture(scope="module")
def today():
    return run_path(HERE / "interface.py")["interface"]()


def test_every_released_call_still_works(today):
    for name, then in RELEASED["python"].items():
        now = today["python"][name]
        by_place = [argument for argument in then if not argument.startswith(("*", "..."))]
        assert now[: len(by_place)] == by_place, name
        assert set(then) <= set(now), name
        assert all(new.endswith("=") for new in set(now) - set(then)), name


def test_every_released_flag_is_still_there(today):
    for command, then in RELEASED["commands"].items():
        assert set(then) <= set(today["commands"][command]), command
