"""`bayespop backtest`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from bayespop.cli.forecast import Together
from bayespop.cli.options import Areas, Format, Inference, Only, Quiet, Scheduler, Seed, Workers

_MODELS = "default,classical,naive"


def backtest(
    origins: Annotated[
        str, Option(metavar="1995,2005", help="The last years whose events the fits may use.")
    ],
    data: Annotated[
        list[Path] | None, Argument(help="Data folders. Without any, the simulated example.")
    ] = None,
    models: Annotated[
        str, Option(metavar="NAME|FILE,...", help="Named models, or model files.")
    ] = _MODELS,
    together: Together = False,
    areas: Areas = None,
    only: Only = None,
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
    from bayespop.cli.terminal import print_data, say, show_all, warn

    dims = bp.Backtest.splits(by or ())
    if areas and not together:
        raise bp.InputError("--areas needs --together.")
    if together:
        if only or not data or "," in (model := "default" if models == _MODELS else models):
            raise bp.InputError("--together takes countries' folders, one model, and no --only.")
        given: dict[str, Any] = {"areas": areas, "leads": leads, "draws": draws, "seed": seed}
        given |= {"inference": inference, "pool": pool or None, "scheduler": scheduler}
        joint = bp.backtest_together(
            data, origins, out, model, workers=workers, progress=not quiet, **given
        )
        show_all(joint.printout(dims)) if form == "table" else print_data(joint.table(dims), form)
        say(f"Written to {out}.", stderr=True)
        warn(joint.flags)
        raise Exit(int(any(flag.startswith("LEFT OUT") for flag in joint.flags)))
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
        only=only,
        progress=not quiet,
    )
    show_all(result.printout(dims)) if form == "table" else print_data(result.table(dims), form)
    say(f"Written to {out}. Start with {out / 'backtest.html'}.", stderr=True)
    warn(result.flags)
    if (result.jobs["status"] == "failed").any():
        raise Exit(1)
