"""`bayespop monitor`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from bayespop.cli.options import Format, Run


def monitor(
    run: Run,
    data: Annotated[Path, Argument(help="A data folder with newer years, or a newer run.")],
    year: Annotated[
        int | None,
        Option("--year", metavar="YEAR", help="Whose population is split.  [default: the last]"),
    ] = None,
    alpha: Annotated[
        float,
        Option(
            metavar="0.05", help="The chance of a false alarm.  [default: 0.05]", show_default=False
        ),
    ] = 0.05,
    table: Annotated[
        Literal["indicators", "age", "region", "tests", "miss", "change"],
        Option(help="The table to print. All are written."),
    ] = "indicators",
    rates: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILE", help="Newer rates of a derived indicator. May be repeated."),
    ] = None,
    form: Format = "table",
    out: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="For the page, figure and tables.  [default: RUN/monitor]"),
    ] = None,
) -> None:
    """Say whether a forecast is on track, and why it missed or changed."""
    import bayespop as bp
    from bayespop.cli.terminal import as_text, print_data, say, show_table

    for text in (text for text in rates or () if not all(text.partition("="))):
        raise bp.InputError(f"--rates is '{text}'. Write it as NAME=FILE.")
    files = dict(text.split("=", 1) for text in rates or ())
    result = bp.open(run).monitor(data, year=year, alpha=alpha, rates=files)
    folder = out or run / "monitor"
    result.save(folder)
    names = {"indicators": "table", "age": "by_age", "region": "by_region"}
    rows = getattr(result, names.get(table, table))
    if form != "table":
        print_data(rows, form)
    elif len(rows):
        hidden = ["note", "mean", "lower_95", "upper_95"]
        show_table(as_text(rows.drop(columns=hidden, errors="ignore"), by_row=True))
    say(repr(result), stderr=form != "table")
    say(f"Written to {folder}. Start with {folder / 'index.html'}.", stderr=True)
