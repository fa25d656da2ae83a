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
    from bayespop.cli.terminal import print_data, say, show_all, warn

    forecast, folder = bp.open(run), out or run / "compare"
    quick = "tfr" if "tfr" in forecast.dataset else "e100"
    shown = forecast.draws(quick, years=years or forecast.headline_years)["year"].data.tolist()
    result = forecast.compare(levels=parse_levels(levels), draws=draws, progress=not quiet)
    result.save(folder)
    if form == "table":
        show_all(result.printout(shown))
    else:
        print_data(result.table[result.table["year"].isin(shown)], form)
    say(f"All years: {folder / 'compare.csv'} and {folder / 'compare.png'}", stderr=True)
    derived = [flag for one in forecast.derived.values() for flag in one.flags]
    warn([*result.left_out, *dict.fromkeys([*forecast.flags, *derived])])
