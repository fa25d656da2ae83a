"""The `bayespop` command, and its exit statuses."""

import gc
import io
import os
import re
import signal
import sys
from typing import Annotated

import typer

import bayespop
from bayespop.cli import reconstruct
from bayespop.cli.backtest import backtest
from bayespop.cli.compare import compare
from bayespop.cli.derive import derive
from bayespop.cli.diagnose import diagnose
from bayespop.cli.folders import check, fetch, import_files
from bayespop.cli.forecast import forecast
from bayespop.cli.growth import growth
from bayespop.cli.monitor import monitor
from bayespop.cli.past_errors import past_errors
from bayespop.cli.plot import plot
from bayespop.cli.pool import pool
from bayespop.cli.query import query
from bayespop.cli.report import report
from bayespop.cli.scenarios import scenarios
from bayespop.errors import LaterError, cause_of

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS = (
    *(forecast, query, plot, report, derive, diagnose, compare, monitor, backtest, pool),
    *(import_files, fetch, check),
    *(scenarios, past_errors, growth),
)
for command in _COMMANDS:
    # The first sentence whole: left to itself, the list of commands cuts it short.
    sentence = re.split(r"(?<=\.)\s", command.__doc__ or "")[0]
    app.command("import" if command is import_files else None, short_help=sentence)(command)
app.add_typer(reconstruct.app, name="reconstruct")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bayespop {bayespop.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fully Bayesian population forecasts by age and sex."""


def run(arguments: list[str]) -> int:
    """Run a command. The status is 2 for a user's mistake or a file that cannot be written."""
    try:
        app(arguments, prog_name="bayespop")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (bayespop.InputError, LaterError, MemoryError) as error:
        print(f"Error: {cause_of(error)}", file=sys.stderr)
    except OSError as error:
        print(f"Error: {cause_of(error)} Nothing was written or replaced.", file=sys.stderr)
    return 2


def main() -> None:
    # Compilers swallow KeyboardInterrupt in their callbacks, so Ctrl-C ends the process at once.
    # That is safe: whatever writes a folder holds the signal until it has cleaned up.
    signal.signal(signal.SIGINT, _stop)
    # The libraries hold a million objects, which Python would search for cycles again and again.
    gc.set_threshold(100_000)
    # Where output is redirected, Windows writes a code page that lacks most of the world's letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def _stop(number: int, frame: object) -> None:
    show_cursor = b"\x1b[?25h" if os.isatty(2) else b""
    os.write(2, show_cursor + b"\nInterrupted.\n")
    os._exit(128 + number)
