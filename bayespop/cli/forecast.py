"""`bayespop forecast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from bayespop.cli.options import Scheduler, Seed, Workers

if TYPE_CHECKING:
    import pandas as pd


def forecast(
    out: Annotated[Path, Option(metavar="RUN", help="The run folder to write.")],
    data: Annotated[
        list[Path] | None,
        Argument(
            help="A data folder, or several for a run of each in RUN. "
            "Without any, the simulated example."
        ),
    ] = None,
    model: Annotated[
        str, Option(metavar="NAME|FILE", help="A named model, or a model file.")
    ] = "default",
    first_year: Annotated[int | None, Option(metavar="YEAR", help="The first year to fit.")] = None,
    last_year: Annotated[
        int | None,
        Option(metavar="YEAR", help="Use no later events, and start from the next 1 January."),
    ] = None,
    to: Annotated[
        int | None, Option(metavar="YEAR", help="The last year.  [default: 50 years on]")
    ] = None,
    draws: Annotated[int | None, Option(metavar="N", help="Paths.  [default: 5000]")] = None,
    seed: Seed = None,
    uncertainty: Annotated[
        Literal["posterior", "plug-in"] | None,
        Option(help="plug-in treats the time-series parameters as known.  [default: posterior]"),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier run.")] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Annotated[bool, Option("--quiet", help="Show warnings and errors alone.")] = False,
) -> None:
    """Fit the models, project the population and write a run folder."""
    import bayespop as bp
    from bayespop.api.batch import Request, write_runs
    from bayespop.api.fitting import fit_resolved
    from bayespop.api.sources import loaded, named_sources
    from bayespop.cli.terminal import say, show_table, warn
    from bayespop.evaluation.cluster import Cluster
    from bayespop.forecasting.store import check_destination
    from bayespop.inputs.check import require_sound
    from bayespop.inputs.model_file import load_settings
    from bayespop.reporting.assumptions import assumptions, describe
    from bayespop.reporting.summary import convergence_table, flags, headline_table

    request = Request(load_settings(model), first_year, last_year, to, draws, seed, uncertainty)
    sources, cluster = named_sources(data or bp.example()), Cluster(scheduler, workers)
    if len(sources) > 1 or scheduler:
        runs = {out / name if len(sources) > 1 else out: one for name, one in sources.items()}
        _show_runs(write_runs(runs, request, overwrite, cluster, not quiet), quiet)
        return

    check_destination(out, overwrite)
    used, settings = request.resolved(loaded(*sources.values()))
    warn(f"Warning: {doubt}" for doubt in require_sound(used))
    fit = fit_resolved(used, settings, {}, progress=not quiet)
    result = fit.forecast(progress=not quiet)
    result.save(out, overwrite=overwrite)

    if not quiet:
        say(f"Forecast of {used.label}", "bold")
        say(describe(result.dataset))
        show_table(headline_table(result.summary(), narrow=True), label_width=16)
        if len(diagnostics := fit.diagnostics()):
            show_table(convergence_table(diagnostics))
        say("\n".join(assumptions(result.dataset, fit._trees)))
        say(f"Written to {out}. Start with {out / 'report.html'}.")
    warn(flags(result.dataset.attrs))


def _show_runs(table: "pd.DataFrame", quiet: bool) -> None:
    from bayespop.cli.terminal import show_table, warn

    if not quiet:
        show_table(table.set_index("run")[["status"]])
    for row in table[table["message"] != ""].itertuples():
        warn([f"{'FAILED: ' * (row.status == 'failed')}{row.message} ({row.run})"])
    if (table["status"] == "failed").any():
        raise Exit(1)
