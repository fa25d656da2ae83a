"""`bayespop forecast`."""

import warnings
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option


def forecast(
    out: Annotated[Path, Option(metavar="RUN", help="The run folder to write.")],
    data: Annotated[
        Path | None, Argument(help="A data folder. Without it, the simulated example is used.")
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
    seed: Annotated[int | None, Option(metavar="S", help="[default: the model's]")] = None,
    uncertainty: Annotated[
        Literal["posterior", "plug-in"] | None,
        Option(help="plug-in treats the time-series parameters as known.  [default: posterior]"),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier run.")] = False,
    quiet: Annotated[bool, Option("--quiet", help="Show warnings and errors alone.")] = False,
) -> None:
    """Fit the models, project the population and write a run folder."""
    import bayespop as bp
    from bayespop.api.fit import forecast_settings
    from bayespop.api.fitting import resolve
    from bayespop.cli.terminal import say, show_table, warn
    from bayespop.forecasting.forecast import start_of
    from bayespop.forecasting.store import check_destination
    from bayespop.reporting.assumptions import assumptions, describe
    from bayespop.reporting.summary import convergence_table, flags, headline_table

    # Whatever can be refused is refused before the minutes of sampling.
    check_destination(out, overwrite)
    given = bp.example() if data is None else bp.load(data)
    used, settings = resolve(given, model, seed=seed, first_year=first_year, last_year=last_year)
    settings = forecast_settings(used, settings, to, draws=draws, uncertainty=uncertainty)
    start_of(used, settings)

    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        fit = bp.fit(used, settings, progress=not quiet)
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
