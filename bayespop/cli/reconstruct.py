"""`bayespop reconstruct`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from bayespop.cli.options import Format, Overwrite

app = Typer(no_args_is_help=True, help="Find mortality and fertility from pyramids and totals.")

Pyramid = Annotated[Path, Argument(help="A CSV of sex, age, count and perhaps year, on 1 January.")]
Totals = Annotated[Path, Argument(help="A CSV of year, births, deaths and perhaps population.")]
LifeTables = Annotated[
    Path | None, Option(metavar="FILE", help="Your own family: a CSV of table, sex, age and rate.")
]
MeanAge = Annotated[float | None, Option(metavar="X", help="Of mothers.  [default: 29]")]
SexRatio = Annotated[
    float | None, Option(metavar="X", help="Boys a girl, at birth.  [default: 1.05]")
]
Out = Annotated[Path | None, Option(metavar="FOLDER", help="For the table and the pyramids.")]


@app.command()
def stable(
    pyramid: Annotated[Path | None, Argument(help="A CSV of sex, age and count.")] = None,
    rates: Annotated[
        Path | None,
        Option(metavar="FILE", help="Or fertility: a CSV of age, rate and perhaps person_years."),
    ] = None,
    year: Annotated[int | None, Option("--year", metavar="YEAR", help="Which pyramid.")] = None,
    r: Annotated[
        float | None, Option("--r", metavar="X", help="The growth rate, if known, as in 0.012.")
    ] = None,
    e0: Annotated[float | None, Option(metavar="X", help="Life expectancy, if known.")] = None,
    life_tables: LifeTables = None,
    mean_age: MeanAge = None,
    sex_ratio: SexRatio = None,
    form: Format = "table",
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """The stable population of a pyramid, or of rates."""
    _run("stable", **locals())


@app.command()
def variable_r(
    pyramids: Annotated[Path, Argument(help="A CSV of year, sex, age and count, on 1 January.")],
    first_age: Annotated[int, Option(metavar="AGE", help="Where survival starts.")] = 60,
    migration: Annotated[
        Path | None, Option(metavar="FILE", help="Net migrants: a CSV of year, sex, age and count.")
    ] = None,
    totals: Annotated[
        Path | None, Option(metavar="FILE", help="For --first-age 0: a CSV of year and births.")
    ] = None,
    sex_ratio: SexRatio = None,
    form: Format = "table",
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Survival from pyramids in successive years."""
    _run("variable_r", **locals())


def _projection(method: str, about: str) -> None:
    @app.command(method, help=about)
    def command(
        pyramid: Pyramid,
        totals: Totals,
        life_tables: LifeTables = None,
        mean_age: MeanAge = None,
        sex_ratio: SexRatio = None,
        form: Format = "table",
        out: Out = None,
        overwrite: Overwrite = False,
    ) -> None:
        patterns = {"life_tables": life_tables, "mean_age": mean_age, "sex_ratio": sex_ratio}
        _run(method, form, out, overwrite, pyramid=pyramid, totals=totals, **patterns)


_projection("inverse", "Yearly e0 and TFR, forward from a first pyramid.")
_projection("back", "Yearly e0 and TFR, back from a final pyramid.")


def _run(method: str, form: str, out: Path | None, overwrite: bool, **arguments: Any) -> None:
    import bayespop as bp
    from bayespop.cli.terminal import say, show, warnings_shown

    with warnings_shown():
        result = getattr(bp.reconstruct, method)(**arguments)
    table = result.table
    if out:
        say(f"Written to {result.save(out, overwrite=overwrite)}.", stderr=True)
    if form == "table" and "age" in table:
        table = table[(table["age"] % 10 == 0) | (table["age"] == table["age"].min())]
    show(table, form)
