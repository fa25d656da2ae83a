"""Progress bars on standard error."""

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def progress_bars(show: bool) -> Progress:
    """A context in which tasks are drawn. Each task needs the field `status`."""
    return Progress(
        TextColumn("{task.description:<10}", markup=False),
        BarColumn(bar_width=24),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True),
        disable=not show,
        redirect_stdout=False,
        refresh_per_second=4,
    )
