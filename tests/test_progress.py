"""Progress where standard error is a file or a pipe."""

import queue
import re
import sys
import threading
from types import SimpleNamespace

import pytest

from bayespop import progress
from bayespop.inference.retries import say_why


@pytest.fixture(autouse=True)
def no_forced_terminal(monkeypatch):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)


def texts(errors):
    lines = [line for line in errors.splitlines() if not line.startswith("SIMULATED")]
    return [re.fullmatch(r"\[\d+:\d\d] (.*)", line)[1] for line in lines]


def test_the_first_task_shows_at_once_and_its_steps_add_no_lines(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_WAIT", 3600)
    with progress.progress_bars(True) as bars:
        task = bars.add_task("births", total=None, status="[waiting]")
        assert texts(capsys.readouterr().err) == ["births [waiting]"]
        bars.add_task("deaths", total=4, status="")
        for done in range(1001):
            bars.update(task, total=1000, completed=done, status="done")
    output, errors = capsys.readouterr()
    assert (output, texts(errors)) == ("", ["births 100% done | deaths 0%"])


def test_a_long_step_is_reported_at_growing_intervals(capsys, monkeypatch):
    waits, answers = queue.Queue(), queue.Queue()
    clock = SimpleNamespace(
        wait=lambda seconds: waits.put(seconds) or answers.get(), set=lambda: answers.put(True)
    )
    threads = SimpleNamespace(Event=lambda: clock, Thread=threading.Thread)
    monkeypatch.setattr(progress, "threading", threads)
    with progress.progress_bars(True) as bars:
        bars.add_task("models", total=None, status="building")
        for _ in range(4):
            answers.put(False)
        assert [waits.get() for _ in range(5)] == [4, 8, 16, 30, 30]
    assert texts(capsys.readouterr().err) == ["models building"] * 5


def test_a_finished_task_is_named_once(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_WAIT", 3600)
    with progress.progress_bars(True) as bars:
        first = bars.add_task("1985", total=1, status="")
        second = bars.add_task("1995", total=2, status="")
        for task in (first, second, second):
            bars.advance(task)
            bars._print()
    expected = ["1985 0%", "1985 100% | 1995 0%", "1995 50%", "1995 100%"]
    assert texts(capsys.readouterr().err) == expected


def test_the_reason_for_sampling_on_is_printed(capsys):
    settings = SimpleNamespace(sampler=SimpleNamespace(retries=3))
    diagnosis = SimpleNamespace(settings=settings, misses={"r_hat": "R-hat"}, inference="nuts")
    with progress.progress_bars(True) as bars:
        say_why(bars, bars.add_task("births", status=""), "births", diagnosis, 1)
    assert "The fit of births needs more draws: R-hat." in capsys.readouterr().err


def test_a_closed_log_does_not_stop_the_work(monkeypatch):
    def write(_):
        tried.append(True)
        raise BrokenPipeError

    tried = []
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=write, isatty=lambda: False))
    with progress.progress_bars(True) as bars:
        bars.advance(bars.add_task("births", total=1, status=""))
    assert (len(tried), bars.finished) == (2, True)


@pytest.mark.parametrize("quiet", [False, True])
def test_a_command_reports_unless_it_is_quiet(command, tmp_path, quiet):
    options = ["--model", "classical", "--to", 2030, "--draws", 100, "--no-report"]
    status, _, errors = command(
        "forecast", *options, "--out", tmp_path / "run", *["--quiet"] * quiet
    )
    lines = [] if quiet else ["forecast 0% simulating", "forecast 100% 100 paths"]
    assert (status, texts(errors)[:1] + texts(errors)[-1:]) == (0, lines)
