"""`bayespop derive`."""

from typing import Annotated, Literal

from typer import Argument, Option

from bayespop.cli.options import Overwrite, Quiet, Run, Title


def derive(
    run: Run,
    rates: Annotated[
        str,
        Argument(
            help="A CSV of year, age, and rate or count, perhaps with sex and region. Simulated "
            "ones are example:participation, example:care and example:pupils."
        ),
    ],
    name: Annotated[
        str,
        Option("--name", metavar="NAME", help="The run gets the indicators NAME and NAME_rate."),
    ],
    model: Annotated[
        str, Option(metavar="NAME|FILE", help="default, participation, or a model file of rates.")
    ] = "default",
    kind: Annotated[
        Literal["share", "amount"] | None,
        Option(help="A share stays below 1.  [default: share, if no rate exceeds 1]"),
    ] = None,
    breaks: Annotated[
        str | None, Option(metavar="2000,2006", help="The first years of new definitions.")
    ] = None,
    title: Title = None,
    inference: Annotated[
        Literal["nuts", "laplace"] | None, Option(help="The sampler.  [default: the run's]")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Forecast rates per person, and add workers, households or pupils to a run."""
    import bayespop as bp
    from bayespop.cli.terminal import say, show, warn, warnings_shown

    forecast = bp.open(run)
    with warnings_shown():
        forecast.derive(
            rates,
            name,
            model,
            kind=kind,
            breaks=breaks,
            title=title,
            inference=inference,
            overwrite=overwrite,
            progress=not quiet,
        )
    derived = forecast.derived[name.strip().lower().replace("-", "_")]
    if not quiet:
        say("\n".join(derived.sentences))
        years = [int(forecast.dataset["year"][0]), *forecast.headline_years]
        show(forecast.query(derived.name, years=years, levels=80), "table")
        folder, name = run / "derived" / derived.name, derived.name
        say(f"Written to {folder}. Ask for {name} or {name}_rate.")
        say("`bayespop report` writes the run's report again, with it.")
    warn(dict.fromkeys([*derived.flags, *forecast.flags]))
