"""`bayespop growth`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from bayespop.cli import options


def growth(
    totals: Annotated[Path, Argument(help="A CSV of year and population, or a data folder.")],
    method: Annotated[
        Literal["random-walk", "arima", "regression", "volatility", "judgement", "random-line"],
        Option(help="The last two need --target."),
    ] = "random-walk",
    first_year: options.FirstYear = None,
    last_year: Annotated[int | None, Option(metavar="YEAR", help="The last total to use.")] = None,
    to: Annotated[
        int | None, Option(metavar="YEAR", help="The last year.  [default: 30 years on]")
    ] = None,
    levels: options.Levels = "67,80,95",
    target: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The last year's growth rate, in per cent.")
    ] = None,
    target_level: Annotated[
        float, Option(metavar="X", help="The chance that the target holds, in per cent.")
    ] = 67,
    order: Annotated[str, Option(metavar="P,D,Q", help="Of the growth rate's ARIMA.")] = "0,1,1",
    constant: Annotated[bool, Option("--constant", help="Give the ARIMA a constant.")] = False,
    other_starts: Annotated[
        str | None,
        Option(metavar="1900-1950", help="Bound the bias from not starting in one of these."),
    ] = None,
    jump_off_sd: Annotated[
        float, Option(metavar="X", help="The last total's relative error, as in 0.004.")
    ] = 0.0,
    form: options.Format = "table",
) -> None:
    """Forecast a total population from its growth rate alone."""
    import bayespop as bp
    from bayespop.cli.terminal import show, warn

    parsed: dict[str, Any] = {
        "levels": options.parse_levels(levels),
        "target": options.parse_numbers(target, "--target", "two rates, as in 0,0.8")
        if target
        else None,
        "order": options.parse_numbers(order, "--order", "p, d and q, as in 0,1,1"),
    }
    table = bp.growth(
        totals,
        method,
        to=to,
        first_year=first_year,
        last_year=last_year,
        target_level=target_level,
        constant=constant,
        other_starts=other_starts,
        jump_off_sd=jump_off_sd,
        **parsed,
    )
    show(table, form)
    warn(table.attrs["flags"])
    if len(table) > table.attrs["years_of_data"] and not target:
        warn(["Warning: the forecast is longer than the data, which cannot show its errors."])
