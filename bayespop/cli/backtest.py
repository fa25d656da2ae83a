"""`bayespop backtest`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from bayespop.cli.options import Format, Inference, Quiet, Scheduler, Seed, Workers


def backtest(
    origins: Annotated[
        str, Option(metavar="1995,2005", help="The last years whose events the fits may use.")
    ],
    data: Annotated[
        list[Path] | None, Argument(help="Data folders. Without any, the simulated example.")
    ] = None,
    models: Annotated[
        str, Option(metavar="NAME|FILE,...", help="Named models, or model files.")
    ] = "default,classical,naive",
    leads: Annotated[
        str, Option(metavar="5,10", help="The years ahead that the tables pool, as in 5-20.")
    ] = "5,10,15,20",
    by: Annotated[
        str | None, Option(metavar="lead,data,origin", help="Split the printed scores.")
    ] = None,
    out: Annotated[
        Path, Option(metavar="FOLDER", help="For the results. An earlier study there is resumed.")
    ] = Path("backtest"),
    draws: Annotated[int, Option(metavar="N", help="Paths of each forecast.")] = 1000,
    seed: Seed = None,
    inference: Inference = None,
    pool: Annotated[
        list[Path] | None,
        Option(
            metavar="DATA",
            help="Learn the default's priors at each origin from this folder of data folders. "
            "Repeat it for more.",
        ),
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    form: Format = "table",
    quiet: Quiet = False,
) -> None:
    """Forecast from past years, and score against what happened. Status 1 if a job failed."""
    import bayespop as bp
    from bayespop.api.backtesting import split_dims
    from bayespop.cli.terminal import print_data, say, show_table, warn
    from bayespop.reporting.backtest_tables import (
        age_tables,
        description,
        region_tables,
        score_tables,
        study_flags,
    )

    dims = split_dims(by or ())
    result = bp.backtest(
        data or bp.example(),
        origins,
        models,
        leads=leads,
        draws=draws,
        seed=seed,
        inference=inference,
        pool=pool or None,
        out=out,
        scheduler=scheduler,
        workers=workers,
        progress=not quiet,
    )
    table = result.table(dims)
    if form == "table":
        say(description(result.dataset))
        for labels, part in table.groupby(dims) if dims else [((), table)]:
            if labels:
                say(", ".join(f"{d} {x}" for d, x in zip(dims, labels, strict=True)), "bold")
            for text in score_tables(part, result.dataset.attrs["baseline"]):
                show_table(text)
        for text in age_tables(result.by_age(), result.dataset.attrs["baseline"])[:1]:
            show_table(text)
        for text in region_tables(result.by_region()):
            show_table(text)
    else:
        print_data(table, form)
    say(f"Written to {out}. Start with {out / 'backtest.html'}.", stderr=True)
    warn(study_flags(result.dataset))
    if (result.jobs["status"] == "failed").any():
        raise Exit(1)
