"""`bayespop forecast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from bayespop.cli.options import FirstYear, Inference, LastYear, Scheduler, Seed, To, Workers

if TYPE_CHECKING:
    import pandas as pd

    from bayespop.api.forecast import Forecast


def forecast(
    out: Annotated[Path, Option(metavar="RUN", help="The run folder to write.")],
    data: Annotated[
        list[Path] | None,
        Argument(
            help="A data folder, or several for a run of each in RUN. An earlier run forecasts "
            "again from its fit, without sampling. Without any, the simulated example."
        ),
    ] = None,
    model: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="A named model, or a model file; for an earlier run, a file of new judgement or "
            "assumptions.  [default: default]",
        ),
    ] = None,
    nation: Annotated[
        Path | None,
        Option(metavar="RUN", help="Divide this run's draws among the regions of DATA."),
    ] = None,
    first_year: FirstYear = None,
    last_year: LastYear = None,
    to: To = None,
    draws: Annotated[int | None, Option(metavar="N", help="Paths.  [default: 5000]")] = None,
    seed: Seed = None,
    uncertainty: Annotated[
        Literal["posterior", "plug-in"] | None,
        Option(help="plug-in treats the time-series parameters as known.  [default: posterior]"),
    ] = None,
    inference: Inference = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier run.")] = False,
    no_report: Annotated[
        bool, Option("--no-report", help="Leave report.html to `bayespop report`, to save time.")
    ] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Annotated[bool, Option("--quiet", help="Show warnings and errors alone.")] = False,
) -> None:
    """Fit the models, project the population and write a run folder."""
    import bayespop as bp
    from bayespop.api.runs import Request, write_run, write_run_again
    from bayespop.cli.terminal import warnings_shown
    from bayespop.results.stored import is_run

    request = Request(
        model, first_year, last_year, to, draws, seed, uncertainty, inference, not no_report
    )
    if nation:
        if len(data or ()) != 1 or scheduler or inference or first_year or last_year:
            raise bp.InputError(
                "--nation takes one data folder of regions, and the years and inference of its "
                "run: leave out --first-year, --last-year, --inference and --scheduler."
            )
        result = write_run_again(nation, out, request, overwrite, not quiet, *data or ())
    elif earlier := [folder for folder in data or () if is_run(folder)]:
        if len(data or ()) > 1 or scheduler or inference or (first_year, last_year) != (None, None):
            raise bp.InputError(
                f"{earlier[0]} is a run, which is forecast again from its own fit: alone, and "
                f"without --first-year, --last-year, --inference or --scheduler. To fit again, "
                f"name {earlier[0] / 'data'}."
            )
        result = write_run_again(earlier[0], out, request, overwrite, not quiet)
    elif len(data or ()) > 1 or scheduler:
        from bayespop.api.batch import write_runs
        from bayespop.api.sources import named_sources
        from bayespop.evaluation.cluster import Cluster

        sources, cluster = named_sources(data or bp.example()), Cluster(scheduler, workers)
        runs = {out / name if len(sources) > 1 else out: one for name, one in sources.items()}
        _show_runs(write_runs(runs, request, overwrite, cluster, not quiet), quiet)
        return
    else:
        with warnings_shown():
            result = write_run(
                data[0] if data else bp.example(), out, request, overwrite, not quiet
            )
    _show_run(result, out, quiet, not no_report)


def _show_run(result: "Forecast", out: Path, quiet: bool, report: bool) -> None:
    from bayespop.cli.terminal import say, show_table, warn
    from bayespop.reporting.assumptions import assumptions, describe
    from bayespop.reporting.summary import convergence_table, flags, headline_table
    from bayespop.results.statistics import left_out

    if not quiet:
        say(f"Forecast of {result.fit.data.label}", "bold")
        say(describe(result.dataset))
        show_table(
            headline_table(result.summary(), result.dataset.attrs, narrow=True), label_width=16
        )
        if len(diagnostics := result.fit.diagnostics()):
            show_table(convergence_table(diagnostics))
        say("\n".join(assumptions(result.dataset, result.fit.trees)))
        say(f"Written to {out}." + f" Start with {out / 'report.html'}." * report)
    warn(flags(result.dataset.attrs) + left_out(result.summary()))


def _show_runs(table: "pd.DataFrame", quiet: bool) -> None:
    from bayespop.cli.terminal import show_table, warn

    if not quiet:
        show_table(table.set_index("run")[["status"]])
    for row in table[table["message"] != ""].itertuples():
        warn([f"{'FAILED: ' * (row.status == 'failed')}{row.message} ({row.run})"])
    if (table["status"] == "failed").any():
        raise Exit(1)
