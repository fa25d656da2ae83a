"""Progress on standard error: bars in a terminal, and plain lines in a file or a pipe."""

import sys
import threading
import time
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    Task,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)

_REFRESHES_PER_SECOND = 4
_FIRST_WAIT, _LONGEST_WAIT = 4.0, 30.0
"""Seconds between plain lines. The wait doubles, so that a long job does not flood its log."""


def progress_bars(show: bool) -> Progress:
    """A context in which tasks are drawn. Each task needs the field `status`."""
    console = Console(stderr=True)
    if console.is_jupyter and not find_spec("ipywidgets"):
        # Rich then draws nothing and warns, and even when disabled it leaves an empty output.
        plain = Console(stderr=True, force_jupyter=False, quiet=True)
        return (_OneLine if show else Progress)(console=plain, disable=True)
    if show and not (console.is_jupyter or console.is_interactive):
        return _Lines(console=console)
    return Progress(
        TextColumn("{task.description:<10}", markup=False),
        BarColumn(bar_width=24),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=console,
        disable=not show,
        redirect_stdout=False,
        refresh_per_second=_REFRESHES_PER_SECOND,
    )


class _OneLine(Progress):
    """All tasks on a line of plain text, which a notebook draws anew after a carriage return."""

    _line, _drawn = "", -1.0

    def update(self, *task: Any, **changes: Any) -> None:
        super().update(*task, **changes)
        self.refresh()

    def advance(self, *task: Any, **amount: Any) -> None:
        super().advance(*task, **amount)
        self.refresh()

    def refresh(self) -> None:
        if time.monotonic() > self._drawn + 1 / _REFRESHES_PER_SECOND:
            self._draw("")

    def stop(self) -> None:
        if self.tasks:
            self._draw("\n")

    def _draw(self, end: str) -> None:
        self._line = _as_text(self.tasks).ljust(len(self._line))
        self._drawn = time.monotonic()
        print(f"\r{self._line}", end=end, file=sys.stderr, flush=True)


class _Lines(Progress):
    """No bars: a line when the first task starts, then now and again, and one at the end.

    A finished task is named once, or the lines of a long study would grow without end.
    """

    def start(self) -> None:
        self._began, self._last, self._ended = time.monotonic(), "", threading.Event()
        self._told = set[tuple[TaskID, str]]()
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        self._ticker.start()

    def add_task(self, *task: Any, **fields: Any) -> TaskID:
        added = super().add_task(*task, **fields)
        if not self._last:
            self._print()
        return added

    def stop(self) -> None:
        self._ended.set()
        self._ticker.join()
        if _as_text(self._untold()) != self._last:
            self._print()

    def _tick(self) -> None:
        wait = _FIRST_WAIT
        while not self._ended.wait(wait):
            self._print()
            wait = min(2 * wait, _LONGEST_WAIT)

    def _untold(self) -> list[Task]:
        return [task for task in self.tasks if (task.id, _as_text([task])) not in self._told]

    def _print(self) -> None:
        tasks = self._untold()
        self._told |= {(task.id, _as_text([task])) for task in tasks if task.finished}
        if text := _as_text(tasks):
            self._last, (minutes, seconds) = text, divmod(int(time.monotonic() - self._began), 60)
            # A log that is closed or full is no reason to lose the work.
            with suppress(OSError):
                print(f"[{minutes}:{seconds:02}] {text}", file=sys.stderr, flush=True)


def _as_text(tasks: list[Task]) -> str:
    parts = (
        (x.description, f"{x.percentage:.0f}%" * bool(x.total), x.fields["status"]) for x in tasks
    )
    return " | ".join(" ".join(filter(None, words)) for words in parts)
