"""`bayespop forecast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

from bayespop.cli.options import Scheduler, Seed, Workers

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
            help="A named model, or a model file; for an earlier run, a file of new targets or "
            "bounds.  [default: default]",
        ),
    ] = None,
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
    no_report: Annotated[
        bool, Option("--no-report", help="Leave report.html to `bayespop report`, to save time.")
    ] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Annotated[bool, Option("--quiet", help="Show warnings and errors alone.")] = False,
) -> None:
    """Fit the models, project the population and write a run folder."""
    import bayespop as bp
    from bayespop.api.fit import forecast_settings
    from bayespop.cli.terminal import warn
    from bayespop.forecasting.store import beside, check_destination
    from bayespop.forecasting.stored import MANIFEST
    from bayespop.inputs.model_file import load_settings, with_judgement

    if earlier := [folder for folder in data or () if (folder / MANIFEST).is_file()]:
        if len(data or ()) > 1 or scheduler or (first_year, last_year) != (None, None):
            raise bp.InputError(
                f"{earlier[0]} is a run, which is forecast again from its own fit: alone, and "
                f"without --first-year, --last-year or --scheduler. To fit again, name "
                f"{earlier[0] / 'data'}."
            )
        scratch, stored = beside(check_destination(out, overwrite)), bp.open(earlier[0])
        with stored.dataset:
            fit = stored.fit
        settings = with_judgement(fit._settings, model or {})
        changes = {"draws": draws, "seed": seed, "uncertainty": uncertainty}
        settings = forecast_settings(fit.data, settings, to, **changes)
    else:
        from bayespop.api.batch import Request, write_runs
        from bayespop.api.fitting import fit_resolved
        from bayespop.api.sources import loaded, named_sources
        from bayespop.evaluation.cluster import Cluster
        from bayespop.inputs.check import require_sound

        settings = load_settings("default" if model is None else model)
        request = Request(
            settings, first_year, last_year, to, draws, seed, uncertainty, not no_report
        )
        sources, cluster = named_sources(data or bp.example()), Cluster(scheduler, workers)
        if len(sources) > 1 or scheduler:
            runs = {out / name if len(sources) > 1 else out: one for name, one in sources.items()}
            _show_runs(write_runs(runs, request, overwrite, cluster, not quiet), quiet)
            return
        scratch = beside(check_destination(out, overwrite))
        used, settings = request.resolved(loaded(*sources.values()), scratch)
        warn(f"Warning: {doubt}" for doubt in require_sound(used))
        fit = fit_resolved(used, settings, {}, progress=not quiet)

    result = fit._forecast(settings, not quiet, scratch)
    result._save(out, overwrite, not no_report, *earlier)
    _show_run(result, out, quiet, not no_report)


def _show_run(result: "Forecast", out: Path, quiet: bool, report: bool) -> None:
    from bayespop.cli.terminal import say, show_table, warn
    from bayespop.reporting.assumptions import assumptions, describe
    from bayespop.reporting.summary import convergence_table, flags, headline_table

    if not quiet:
        say(f"Forecast of {result.fit.data.label}", "bold")
        say(describe(result.dataset))
        show_table(headline_table(result.summary(), narrow=True), label_width=16)
        if len(diagnostics := result.fit.diagnostics()):
            show_table(convergence_table(diagnostics))
        say("\n".join(assumptions(result.dataset, result.fit._trees)))
        say(f"Written to {out}." + f" Start with {out / 'report.html'}." * report)
    warn(flags(result.dataset.attrs))


def _show_runs(table: "pd.DataFrame", quiet: bool) -> None:
    from bayespop.cli.terminal import show_table, warn

    if not quiet:
        show_table(table.set_index("run")[["status"]])
    for row in table[table["message"] != ""].itertuples():
        warn([f"{'FAILED: ' * (row.status == 'failed')}{row.message} ({row.run})"])
    if (table["status"] == "failed").any():
        raise Exit(1)
