"""`bayespop import`, `fetch` and `check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from bayespop.cli.options import Format, Only, Quiet
from bayespop.errors import InputError

if TYPE_CHECKING:
    from bayespop import DataReport

Out = Annotated[Path, Option(metavar="DATA", help="The data folder.")]
Select = Annotated[
    list[str] | None, Option(metavar="region=Oslo", help="Keep these labels of a dimension.")
]


def import_files(
    files: Annotated[
        list[Path], Argument(help="Tables, archives, or folders of HMD, HFD or bayesPop files.")
    ],
    out: Out,
    kind: Annotated[
        str | None,
        Option(
            "--as",
            metavar="KIND",
            help="population, deaths, births, births_by_sex, immigration, emigration or "
            "migration_totals, or vital_totals. HMD, HFD and bayesPop files need none.",
        ),
    ] = None,
    select: Select = None,
    summed: Annotated[
        list[str] | None, Option("--sum", metavar="region", help="Add up a dimension.")
    ] = None,
    regions: Annotated[
        str | None, Option(metavar="county", help="Keep this dimension, as the regions.")
    ] = None,
    rename: Annotated[
        list[str] | None,
        Option(metavar="1=male", help="Say what a label or a column means, or LABEL=omit."),
    ] = None,
    date: Annotated[
        str | None,
        Option(
            metavar="DAY",
            help="The day on which the population was counted: 1-january, 1-july, 31-december or "
            "another.",
        ),
    ] = None,
    age_basis: Annotated[
        Literal["completed", "reached"] | None,
        Option(help="The file's ages: at the event, or at the year's end."),
    ] = None,
    scale: Annotated[
        float | None, Option(metavar="1000", help="Multiply the figures by this.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None,
    ignore_totals: Annotated[
        bool, Option("--ignore-totals", help="Go on where the figures miss the file's own totals.")
    ] = False,
    cells: Annotated[
        str | None, Option(metavar="B5:K120", help="Where the table lies, with its header.")
    ] = None,
    header: Annotated[
        str | None,
        Option(metavar="year,sex", help="What each row of the header holds, or omit, or none."),
    ] = None,
    columns: Annotated[
        str | None,
        Option(
            metavar="age,omit,male,female",
            help="What each column is: year, sex, age, omit, a name, value, or a sex, age or year.",
        ),
    ] = None,
    encoding: Annotated[str | None, Option(metavar="cp1250", help="Of a text file.")] = None,
    population_date: Annotated[
        Literal["1-january", "1-july"] | None,
        Option(help="The day of the folder's populations, on which its years start."),
    ] = None,
    recipe: Annotated[
        str | None,
        Option(metavar="DATA|none", help="Use the options that a folder records, or use none."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's table.")] = False,
) -> None:
    """Turn downloaded tables into the tidy files of a data folder."""
    import bayespop as bp

    report = bp.import_files(
        files,
        out,
        kind and kind.lower().replace("-", "_"),
        select=_pairs("--select", select),
        sum=summed or (),
        regions=regions,
        rename=_pairs("--rename", rename),
        date=date,
        age_basis=age_basis,
        scale=scale,
        decimal=decimal,
        ignore_totals=ignore_totals,
        cells=cells,
        header=header,
        columns=columns,
        encoding=encoding,
        population_date=population_date,
        recipe=recipe,
        overwrite=overwrite,
    )
    _show(report, f"Written to {', '.join(str(out / f'{k}.csv') for k in report.coverage.index)}.")


def fetch(
    source: Annotated[str, Argument(help="wpp (the UN), eurostat or ssb.")],
    country: Annotated[
        list[str],
        Argument(
            help="For wpp a name, an ISO code or a UN code. Several, or all, get a folder each. "
            "Otherwise a code such as NO."
        ),
    ],
    out: Annotated[
        Path, Option(metavar="DATA", help="The data folder, or the folder of several countries.")
    ],
    select: Select = None,
    files: Annotated[
        list[Path] | None,
        Option("--file", metavar="PATH", help="For wpp: a bulk file that you have, or a folder."),
    ] = None,
    regions: Annotated[
        bool, Option("--regions", help="Also get Eurostat's NUTS 2 regions, or Norway's counties.")
    ] = False,
    members: Annotated[
        bool, Option("--members", help="For wpp: an area stands for its countries, a folder each.")
    ] = False,
    url: Annotated[
        str | None, Option(metavar="URL", help="In place of the service's own address.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's tables.")] = False,
    quiet: Quiet = False,
) -> None:
    """Build a data folder from the UN's estimates, or a statistical office's service."""
    import bayespop as bp

    report = bp.fetch(
        source,
        country[0] if len(country) == 1 else country,
        out,
        select=_pairs("--select", select),
        files=files or (),
        regions=regions,
        members=members,
        url=url,
        overwrite=overwrite,
        progress=not quiet,
    )
    _show(report, f"Written to {out}.")


def check(
    data: Annotated[
        Path | None,
        Argument(
            help="A data folder, or a file of rates for derive. Without it, the simulated example."
        ),
    ] = None,
    only: Only = None,
    form: Format = "table",
) -> None:
    """Say what a data folder covers, and whether its files can be true together."""
    import bayespop as bp

    report = bp.check(data or bp.example(), only=only)
    _show(report, "" if report.errors or report.warnings else "No problems found.", form)


def _pairs(option: str, texts: list[str] | None) -> dict:
    pairs: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} is '{text}'. Write it as NAME=VALUE.")
        pairs[name] = f"{pairs[name]},{value}" if name in pairs else value
    return pairs


def _show(report: "DataReport", last_line: str, form: str = "table") -> None:
    from bayespop.cli.terminal import print_data, say, show_table, warn

    if form == "table":
        for note in report.notes:
            say(note)
        show_table(report.coverage)
        say(last_line)
    else:
        print_data(report.coverage.reset_index(), form)
    warn(f"Warning: {text}" for text in report.warnings)
    if report.errors:
        raise InputError("\n".join(report.errors))
