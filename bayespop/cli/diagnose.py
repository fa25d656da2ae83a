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
    # A folder of fits alone has no forecast to open.
    derived = list(bp.open(run).derived.values()) if (run / "derived").is_dir() else []
    converged = all(one.converged for one in derived)
    if not derived or len(fit.diagnostics()):
        result = fit.diagnose()
        folder = None if no_plots else result.save(out or run / "diagnose")
        show_all(result.printout()) if form == "table" else print_data(result.table, form)
        if folder:
            say(f"Plots: {folder / 'index.html'}", stderr=True)
        converged &= result.converged
    for one in derived:
        table, verdict = one.diagnostics(), "converged" if one.converged else "NOT converged"
        say(
            f"The rates of {one.name} have {verdict}: R-hat is at most "
            f"{table['r_hat'].max():.3f}, and bulk ESS at least {table['ess_bulk'].min():.0f}.",
            stderr=form != "table",
        )
    warn([*fit.flags, *(flag for one in derived for flag in one.flags)])
    if not converged:
        raise Exit(1)
