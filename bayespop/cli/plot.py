"""`bayespop plot`."""

import inspect
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from bayespop.cli import options
from bayespop.errors import InputError

_PEOPLE = {"ages", "sex", "years", "cohorts", "per_ages", "per_sex", "weights", "region"}


def plot(
    run: options.Run,
    kind: Annotated[
        Literal["fan", "pyramid", "age-curve", "relative-width", "cohort-fertility", "plug-in"],
        Argument(help="What to draw."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    subject: Annotated[
        str | None, Argument(help="The indicator of a fan or plug-in; an age curve's component.")
    ] = None,
    ages: options.Ages = None,
    sex: options.Sex = None,
    years: options.Years = None,
    cohorts: options.Cohorts = None,
    per_ages: options.PerAges = None,
    per_sex: options.PerSex = None,
    weights: options.Weights = None,
    region: options.Region = None,
    levels: Annotated[
        str | None, Option(metavar="80,95", help="Of the intervals, in per cent.")
    ] = None,
    title: options.Title = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw one plot of a stored forecast."""
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    import bayespop as bp
    from bayespop.cli.terminal import say, warn

    draw = getattr(bp.plots, kind.replace("-", "_"))
    takes = set(inspect.signature(draw).parameters) | (_PEOPLE if kind == "fan" else set())
    listed = options.parse_levels(levels) if levels else None
    given: dict[str, Any] = {
        "component" if "component" in takes else "indicator": subject,
        "year" if "year" in takes else "years": years,
        "ages": ages,
        "sex": sex,
        "cohorts": cohorts,
        "per_ages": per_ages,
        "per_sex": per_sex,
        "weights": weights,
        "region": region,
        "title": title,
    }
    if listed and "level" in takes and len(listed) > 1:
        raise InputError(f"The plot '{kind}' shows one level.")
    given |= {"level": listed[0]} if listed and "level" in takes else {"levels": listed}
    given = {name: value for name, value in given.items() if value is not None}
    if unused := sorted(given.keys() - takes):
        raise InputError(f"The plot '{kind}' takes no {', '.join(unused)}.")

    forecast = bp.open(run)
    axes = draw(forecast, **given)
    plt.close(axes.figure)
    bp.plots.save(axes, out, overwrite=overwrite)
    say(f"Written to {out}.", stderr=True)
    warn(forecast.flags)
