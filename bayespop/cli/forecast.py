"""`bayespop forecast`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from bayespop.cli.options import (
    Areas,
    FirstYear,
    Inference,
    LastYear,
    Only,
    Scheduler,
    Seed,
    To,
    Workers,
)

Together = Annotated[
    bool, Option("--together", help="One run, whose regions are the folders, with their sums.")
]


def forecast(
    out: Annotated[Path, Option(metavar="RUN", help="The run folder to write.")],
    data: Annotated[
        list[Path] | None,
        Argument(
            help="A data folder, or several for a run of each in RUN. An earlier run forecasts "
            "again from its fit, without sampling. Without any, the simulated "
            "example:nation. Others are example:regions and example:groups."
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
    together: Together = False,
    areas: Areas = None,
    whole_world: Annotated[
        bool, Option("--whole-world", help="With --together: net migration sums to zero.")
    ] = False,
    only: Only = None,
    first_year: FirstYear = None,
    last_year: LastYear = None,
    to: To = None,
    draws: Annotated[int | None, Option(metavar="N", help="Paths.  [default: 5000]")] = None,
    seed: Seed = None,
    uncertainty: Annotated[
        str | None,
        Option(
            metavar="ARM",
            help="plug-in treats the time-series parameters as known. Or any other arm of "
            "`compare`, such as phi-known.  [default: posterior]",
        ),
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
    from bayespop.cli.terminal import say, show_all, show_table, warn, warnings_shown

    given: dict[str, Any] = {"first_year": first_year, "last_year": last_year, "to": to}
    given |= {"draws": draws, "seed": seed, "uncertainty": uncertainty, "inference": inference}
    given |= {"overwrite": overwrite, "report": not no_report, "progress": not quiet, "only": only}
    first, others = (data[0], data[1:]) if data else (bp.example(), [])
    if nation and (not data or others or scheduler):
        raise bp.InputError("--nation takes one data folder of regions, and no --scheduler.")
    if (areas or whole_world) and not together:
        raise bp.InputError("--areas and --whole-world need --together.")
    if together and (nation or given.pop("only") or not data):
        raise bp.InputError("--together takes countries' folders, and neither --nation nor --only.")
    if together or not (others or scheduler):
        with warnings_shown():
            if together:
                given |= {"areas": areas, "whole_world": whole_world, "scheduler": scheduler}
                result: Any = bp.together(data or [], out, model, workers=workers, **given)
            else:
                result = bp.write_run(first, out, model, nation=nation, **given)
        if not quiet:
            show_all(result.printout(), label_width=16)
            say(f"Written to {out}." + f" Start with {out / 'report.html'}." * (not no_report))
        warn(result.summary().attrs["flags"])
        raise Exit(int(together and bool(result.fit.left_out)))
    runs: Any = (data, out) if others else ({out.resolve().name: first}, out.resolve().parent)
    given |= {"model": model or "default", "scheduler": scheduler, "workers": workers}
    table = bp.forecast_many(*runs, **given)
    if not quiet:
        show_table(table.set_index("run")[["status"]])
    for row in table[table["message"] != ""].itertuples():
        warn([f"{'FAILED: ' * (row.status == 'failed')}{row.message} ({row.run})"])
    if (table["status"] == "failed").any():
        raise Exit(1)
