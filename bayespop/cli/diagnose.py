"""`bayespop diagnose`."""

from pathlib import Path
from typing import Annotated, Any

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
    import pandas as pd

    import bayespop as bp
    from bayespop.cli.terminal import print_data, say, show_all, warn

    matplotlib.use("agg")
    fit = bp.open_fit(run)
    # A folder of fits alone has no forecast to open.
    forecast = bp.open(run) if (run / "derived").is_dir() else None
    derived = forecast.derived if forecast else {}
    results: dict[str, Any] = {}
    try:
        results[""] = fit.diagnose()
    except bp.InputError as error:
        if not derived:
            raise
        say(str(error), stderr=True)
    results |= {name: forecast.diagnose_derived(name) for name in derived if forecast}
    folders = [
        one.save((out or run / "diagnose") / name)
        for name, one in results.items()
        if not no_plots and hasattr(one, "save")
    ]
    if form == "table":
        show_all([part for one in results.values() for part in one.printout()])
    else:
        print_data(pd.concat([one.table for one in results.values()], ignore_index=True), form)
    for folder in folders:
        say(f"Plots: {folder / 'index.html'}", stderr=True)
    warn(dict.fromkeys([*fit.flags, *(flag for one in derived.values() for flag in one.flags)]))
    if not (fit.converged and all(one.converged for one in results.values())):
        raise Exit(1)
