"""Progress bars on standard error."""

import sys
import time
from importlib.util import find_spec
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_REFRESHES_PER_SECOND = 4


def progress_bars(show: bool) -> Progress:
    """A context in which tasks are drawn. Each task needs the field `status`."""
    console = Console(stderr=True)
    if console.is_jupyter and not find_spec("ipywidgets"):
        # Rich then draws nothing and warns, and even when disabled it leaves an empty output.
        plain = Console(stderr=True, force_jupyter=False, quiet=True)
        return (_OneLine if show else Progress)(console=plain, disable=True)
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
        tasks = (f"{x.description} {x.percentage:.0f}% {x.fields['status']}" for x in self.tasks)
        self._line = " | ".join(map(str.strip, tasks)).ljust(len(self._line))
        self._drawn = time.monotonic()
        print(f"\r{self._line}", end=end, file=sys.stderr, flush=True)
