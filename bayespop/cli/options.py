"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from bayespop.errors import InputError

Run = Annotated[Path, Argument(help="A run folder.")]
Format = Annotated[
    Literal["table", "csv", "json"],
    Option("--format", help="With csv or json, standard output holds data alone."),
]
Levels = Annotated[str, Option(metavar="80,95", help="Of the intervals, in per cent.")]
Ages = Annotated[str | None, Option(metavar="6-12", help="Ages, as in 6-12, 67+ or 0-19,67+.")]
Sex = Annotated[str | None, Option(metavar="female|male", help="One sex.  [default: both]")]
Years = Annotated[str | None, Option(metavar="2030,2050", help="Years, or a span as in 2030-2050.")]
Cohorts = Annotated[str | None, Option(metavar="1990-1999", help="Years of birth.")]
PerAges = Annotated[
    str | None, Option(metavar="20-66", help="Divide by these ages; 0+ for a share.")
]
PerSex = Annotated[str | None, Option(metavar="female|male|both", help="Divide by this sex.")]
Weights = Annotated[
    Path | None, Option(metavar="FILE", help="A CSV of age, weight and perhaps sex, year, region.")
]
Region = Annotated[
    str | None, Option(metavar="NAME,...", help="Regions or their parents, by code or name.")
]
Group = Annotated[str | None, Option(metavar="NAME,...", help="Population groups, by name.")]
Areas = Annotated[
    Path | None,
    Option(metavar="FILE", help="A CSV of region, name and parent; a region is a folder's name."),
]
Title = Annotated[str | None, Option(metavar="TEXT", help="A title of your own.")]
FirstYear = Annotated[int | None, Option(metavar="YEAR", help="The first year to fit.")]
LastYear = Annotated[
    int | None,
    Option(metavar="YEAR", help="Use no later events, and start from the next year's population."),
]
To = Annotated[int | None, Option(metavar="YEAR", help="The last year.  [default: 50 years on]")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
Seed = Annotated[
    int | None, Option(metavar="S", help="Of all random numbers.  [default: the model's]")
]
Inference = Annotated[
    Literal["nuts", "laplace"] | None,
    Option(
        help="laplace runs short Hamiltonian Monte Carlo in the Laplace metric, in seconds.  "
        "[default: the model's, nuts]"
    ),
]
Only = Annotated[
    Literal["mortality", "fertility"] | None,
    Option(help="One component alone, with no projection. The data need hold no other."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Of a Dask cluster.  [default: start a local one]")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local workers.  [default: one a core, memory allowing]")
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


def parse_numbers(text: str, option: str, wanted: str) -> list[float]:
    try:
        return [float(part.strip().removesuffix("%")) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} is '{text}'. Write {wanted}.") from None


def parse_levels(text: str) -> list[float]:
    return parse_numbers(text, "--levels", "percentages, as in 80,95")
