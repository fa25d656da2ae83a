"""`bayespop pool`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayespop.cli.options import Areas, Inference, Overwrite, Quiet, Scheduler, Seed, Workers
from bayespop.shell import command_line


def pool(
    data: Annotated[list[Path], Argument(help="Data folders, or folders that hold them.")],
    out: Annotated[Path, Option(metavar="MODEL.toml", help="The model file to write.")],
    areas: Areas = None,
    last_year: Annotated[int | None, Option(metavar="YEAR", help="Use no later events.")] = None,
    inference: Inference = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Learn priors from many populations, and write them as a model file."""
    import bayespop as bp
    from bayespop.cli.terminal import say, show_all, warn, warnings_shown

    with warnings_shown():
        model = bp.pool(
            data,
            areas=areas,
            last_year=last_year,
            inference=inference,
            seed=seed,
            out=out,
            overwrite=overwrite,
            scheduler=scheduler,
            workers=workers,
            progress=not quiet,
        )
    if not quiet:
        show_all(model.printout())
        model_file = command_line([out])
        say(f"Written to {out}. Use it by: bayespop forecast DATA --model {model_file} --out RUN")
    if not model.converged:
        warn([f"NOT CONVERGED: do not rely on these priors. {model.problems}."])
