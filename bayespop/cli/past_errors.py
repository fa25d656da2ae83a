"""`bayespop past-errors`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayespop.cli import options


def past_errors(
    file: Annotated[Path, Argument(help="A CSV of jump_off, year, predicted and observed.")],
    run: Annotated[
        Path | None, Option(metavar="RUN", help="Add the widths of this run's intervals.")
    ] = None,
    indicator: Annotated[
        str | None, Option(metavar="NAME", help="What was forecast.  [default: the file's]")
    ] = None,
    levels: options.Levels = "67",
    last_year: Annotated[int | None, Option(metavar="YEAR", help="Use no later outcomes.")] = None,
    form: options.Format = "table",
) -> None:
    """Give the errors of old forecasts by years ahead, beside a run's own widths."""
    import bayespop as bp
    from bayespop.cli.terminal import show, warn

    forecast, parsed = bp.open(run) if run else None, options.parse_levels(levels)
    show(
        bp.past_errors(file, forecast, indicator=indicator, levels=parsed, last_year=last_year),
        form,
    )
    warn(forecast.flags if forecast else [])
