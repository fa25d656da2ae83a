"""`bayespop report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayespop.cli.options import Overwrite, Run, Title
from bayespop.errors import InputError


def report(
    run: Run,
    title: Title = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="An .html or .xlsx file.  [default: RUN/report.html]"),
    ] = None,
    region: Annotated[
        str | None,
        Option(
            "--region",
            "--group",
            metavar="NAME",
            help="The region, parent, country or group that it is of.  [default: the whole]",
        ),
    ] = None,
    geojson: Annotated[
        Path | None, Option("--map", metavar="FILE", help="The regions' borders, as GeoJSON.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the report of a stored run, as a page or as a workbook."""
    if region is not None and not out:
        raise InputError("The run's own report is of the whole. Name another file with --out.")
    import bayespop as bp
    from bayespop.cli.terminal import say, warn

    forecast = bp.open(run)
    path = forecast.report(
        out or run / "report.html",
        title=title,
        geojson=geojson,
        region=region,
        overwrite=overwrite or not out,
    )
    say(f"Written to {path}.", stderr=True)
    warn(forecast.flags)
