"""`bayespop report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayespop.cli.options import Overwrite, Run, Title


def report(
    run: Run,
    title: Title = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page to write.  [default: RUN/report.html]")
    ] = None,
    geojson: Annotated[
        Path | None, Option("--map", metavar="FILE", help="The regions' borders, as GeoJSON.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the report of a stored run again."""
    import bayespop as bp
    from bayespop.cli.terminal import say, warn

    forecast = bp.open(run)
    file = out or run / "report.html"
    path = forecast.report(file, title=title, geojson=geojson, overwrite=overwrite or not out)
    say(f"Written to {path}.", stderr=True)
    warn(forecast.flags)
