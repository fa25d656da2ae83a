"""`bayespop diagnose`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from bayespop.cli.options import Format, Run


def diagnose(
    run: Run,
    form: Format = "table",
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="For the plots.  [default: RUN/diagnose]")
    ] = None,
    no_plots: Annotated[bool, Option("--no-plots", help="Draw no plots.")] = False,
) -> None:
    """Judge convergence and fit. The exit status is 1 when a fit has not converged."""
    import matplotlib

    import bayespop as bp
    from bayespop.cli.terminal import print_data, say, show_all, warn

    matplotlib.use("agg")
    fit = bp.open_fit(run)
    result = fit.diagnose()
    folder = None if no_plots else result.save(out or run / "diagnose")
    show_all(result.printout()) if form == "table" else print_data(result.table, form)
    if folder:
        say(f"Plots: {folder / 'index.html'}", stderr=True)
    warn(fit.flags)
    if not result.converged:
        raise Exit(1)
