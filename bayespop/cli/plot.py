"""`bayespop plot`."""

import inspect
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from bayespop.cli import options
from bayespop.errors import InputError

_PEOPLE = {"ages", "sex", "years", "cohorts", "per_ages", "per_sex", "weights", "region"}
_PEOPLE |= {"group", "by", "bands", "per", "given", "minus"}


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
    group: options.Group = None,
    by: Annotated[
        str | None,
        Option(
            metavar="region,parent,group,sex", help="A panel for each place, a colour for each sex."
        ),
    ] = None,
    bands: Annotated[
        str | None, Option(metavar="0-5,6-15,16+", help="A panel for each band of ages.")
    ] = None,
    per: Annotated[str | None, Option(metavar="INDICATOR", help="Divide by another one.")] = None,
    conditions: Annotated[
        list[str] | None,
        Option("--given", metavar='"tfr@2040<1.3"', help="Among the draws that meet it."),
    ] = None,
    minus: Annotated[
        Path | None, Option(metavar="OTHER_RUN", help="The difference from it, draw by draw.")
    ] = None,
    others: Annotated[
        list[Path] | None,
        Option(
            "--with", metavar="OTHER_RUN", help="Its fan too, in another colour. May be repeated."
        ),
    ] = None,
    levels: Annotated[
        str | None, Option(metavar="80,95", help="Of the intervals, in per cent.")
    ] = None,
    title: options.Title = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw one plot of a stored forecast, or the fans of several."""
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt
    import numpy as np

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
        "group": group,
        "by": by,
        "bands": bands,
        "per": per,
        "given": conditions or None,
        "minus": minus,
        "title": title,
    }
    if listed and "level" in takes and len(listed) > 1:
        raise InputError(f"The plot '{kind}' shows one level.")
    given |= {"level": listed[0]} if listed and "level" in takes else {"levels": listed}
    given = {name: value for name, value in given.items() if value is not None}
    if unused := sorted(given.keys() - takes):
        raise InputError(f"The plot '{kind}' takes no {', '.join(unused)}.")
    if others and kind != "fan":
        raise InputError(f"The plot '{kind}' shows one run. A fan shows several.")

    runs = [bp.open(folder) for folder in (run, *(others or ()))]
    axes = draw(runs if others else runs[0], **given)
    plt.close(np.ravel(axes)[0].figure)
    bp.plots.save(axes, out, overwrite=overwrite)
    say(f"Written to {out}.", stderr=True)
    warn(list(dict.fromkeys(flag for one in runs for flag in one.flags)))
