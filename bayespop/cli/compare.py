"""`bayespop compare`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayespop.cli.options import Format, Levels, Quiet, Run, parse_levels


def compare(
    run: Run,
    levels: Levels = "80",
    years: Annotated[
        str | None,
        Option(metavar="2030,2050", help="To print.  [default: 5, 10, 25 years on, and the last]"),
    ] = None,
    draws: Annotated[int | None, Option(metavar="N", help="Paths.  [default: the run's]")] = None,
    form: Format = "table",
    out: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="For all years' table and figure.  [default: RUN/compare]"),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Set the posterior's intervals beside plug-in ones, and show each source of uncertainty."""
    import bayespop as bp
    from bayespop.cli.terminal import print_data, say, show_table, warn
    from bayespop.data.selection import select
    from bayespop.reporting.comparison import text_tables
    from bayespop.reporting.summary import flags, usual_years

    forecast = bp.open(run)
    available = forecast.dataset["year"].to_numpy()
    shown = select(years or usual_years(available), available, "year")
    result = forecast.compare(levels=parse_levels(levels), draws=draws, progress=not quiet)
    table = result.table[result.table["year"].isin(shown)]
    if form == "table":
        say("Each cell: the interval's width, its ratio to the posterior's, ± Monte Carlo error.")
        for text in text_tables(table, result.narrowing, result.regions):
            show_table(text)
    else:
        print_data(table, form)
    folder = out or run / "compare"
    result.save(folder)
    say(f"All years: {folder / 'compare.csv'} and {folder / 'compare.png'}", stderr=True)
    warn([*result.left_out, *flags(forecast.dataset.attrs)])
