"""`bayespop query`."""

import inspect
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayespop.cli import options
from bayespop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def _number(help: str) -> Any:
    return Option(metavar="X", help=help)


def query(
    run: options.Run,
    indicator: Annotated[
        str, Argument(help="Such as population, deaths, tfr or life_table. A wrong one lists all.")
    ],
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
        Option(metavar="region,group,sex,age", help="A row for each, and not their sum."),
    ] = None,
    bands: Annotated[
        str | None, Option(metavar="0-5,6-15,16+", help="A row for each band of ages.")
    ] = None,
    per: Annotated[str | None, Option(metavar="INDICATOR", help="Divide by another one.")] = None,
    given: Annotated[
        list[str] | None,
        Option(metavar='"tfr@2040<1.3"', help="Among the draws that meet it. May be repeated."),
    ] = None,
    minus: Annotated[
        Path | None, Option(metavar="OTHER_RUN", help="The difference from it, draw by draw.")
    ] = None,
    observed: Annotated[
        bool, Option("--observed", help="Put the observed years before the forecast.")
    ] = False,
    abridged: Annotated[
        bool, Option("--abridged", help="A life table for the ages 0, 1-4, 5-9 and so on.")
    ] = False,
    interest: Annotated[
        str | None, Option(metavar="3%", help="An annuity's yearly interest rate.")
    ] = None,
    yield_curve: Annotated[
        Path | None, Option(metavar="FILE", help="In place of --interest: a CSV of term and rate.")
    ] = None,
    deferred: Annotated[
        int | None, Option(metavar="YEARS", help="Until an annuity's first payment.")
    ] = None,
    levels: options.Levels = "67,80,95",
    relative: Annotated[bool, Option("--relative", help="Add widths over the median.")] = False,
    simultaneous: Annotated[
        bool, Option("--simultaneous", help="Add bands that hold in all the years at once.")
    ] = False,
    above: Annotated[float | None, _number("Add the chance of a higher value.")] = None,
    below: Annotated[float | None, _number("Add the chance of a lower value.")] = None,
    between: Annotated[
        str | None,
        Option(metavar="LOW,HIGH|FILE", help="Add the chance of a range. A file: year, low, high."),
    ] = None,
    first_above: Annotated[float | None, _number("Add when it is first exceeded.")] = None,
    first_below: Annotated[float | None, _number("Add when the value is first below it.")] = None,
    peak: Annotated[bool, Option("--peak", help="Add when the highest value comes.")] = False,
    cost_too_few: Annotated[
        float | None, _number("Add the number to plan for, at this cost of one too few.")
    ] = None,
    cost_too_many: Annotated[
        float | None, _number("The cost of one too many.  [default: 1]")
    ] = None,
    all_draws: Annotated[
        bool, Option("--all-draws", help="Write every draw to the file of --out.")
    ] = False,
    form: options.Format = "table",
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write .csv, .parquet or .xlsx, and do not print.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Ask a stored forecast about any people and years. Answers are worked out draw by draw."""
    import bayespop as bp
    from bayespop.cli.terminal import print_data, say, show_table, warn

    asked: dict[str, Any] = {"ages": ages, "sex": sex, "years": years, "cohorts": cohorts}
    asked |= {"per_ages": per_ages, "per_sex": per_sex, "weights": weights, "by": by}
    asked |= {"abridged": abridged, "interest": interest, "region": region}
    asked |= {"yield_curve": yield_curve, "deferred": deferred, "group": group, "bands": bands}
    asked |= {"per": per, "given": given or None}
    added: dict[str, Any] = {
        "observed": observed,
        "relative": relative,
        "simultaneous": simultaneous,
        "above": above,
        "below": below,
        "between": _range(between),
        "first_above": first_above,
        "first_below": first_below,
        "peak": peak,
        "cost_too_few": cost_too_few,
        "cost_too_many": cost_too_many,
    }
    if not all_draws:
        asked |= added | {"levels": options.parse_levels(levels)}
    elif out is None or any(value is not None and value is not False for value in added.values()):
        raise InputError("--all-draws needs --out FILE, and takes no option that adds a column.")

    forecast, other = bp.open(run), bp.open(minus) if minus else None
    # An answer's remarks, which are printed below, have that warning too.
    with warnings.catch_warnings(action="ignore", category=bp.FewDrawsWarning):
        if out:
            asked["minus"] = other
            forecast.export(out, indicator, all_draws=all_draws, overwrite=overwrite, **asked)
            say(f"Written to {out}.", stderr=True)
            named = inspect.signature(forecast.draws).parameters.keys() & asked.keys()
            chosen = {key: asked[key] for key in named if key != "years" or not observed}
            attrs = (
                forecast.draws(indicator, **chosen).attrs
                if given or minus or forecast.derived
                else {}
            )
        else:
            attrs = (table := forecast.query(indicator, minus=other, **asked)).attrs
            # A difference has the names of both runs in its own.
            what_if = None if other else forecast.dataset.attrs.get("what_if")
            if form == "table":
                whose = f", in the what-if '{what_if}'" if what_if else ""
                say(f"{attrs['long_name']} ({attrs['units']}){whose}", "bold")
                show_table(_as_text(table) if "median" in table else _life_table_text(table))
            else:
                print_data(table, form)
                if what_if:
                    say(f"This is the what-if '{what_if}'.", stderr=True)
    others = (
        [f"{flag} ({minus})" for flag in other.flags if flag not in forecast.flags] if other else []
    )
    warn(dict.fromkeys([*attrs.get("remarks", "").splitlines(), *forecast.flags, *others]))


def _range(text: str | None) -> tuple[float, ...] | Path | None:
    if text is None:
        return None
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        if Path(text).exists():
            return Path(text)
        raise InputError(
            f"--between is '{text}', which is neither two numbers, as in 5.5e6,6.1e6, nor a file."
        ) from None


def _as_text(table: "pd.DataFrame") -> "pd.DataFrame":
    """Values keep four digits in every row; probabilities and relative widths, three decimals."""
    import numpy as np

    size = table["median"].abs()
    size = size[size > 0].min() if {"age", "region", "group"} & set(table) else size.max()
    decimals = int(np.clip(3 - np.floor(np.log10(size)), 0, 9)) if size > 0 else 0
    text = {}
    for name, column in table.items():
        if name in ("year", "cohort", "region", "group", "sex", "age"):
            text[name] = column.astype(str)
        else:
            places = 3 if str(name).startswith(("p_", "relative_")) else decimals
            places *= name not in ("undefined_draws", "draws")
            text[name] = column.map(f"{{:,.{places}f}}".format)
            if "observed" in table:
                text[name] = text[name].where(column.notna(), "")
    return table.assign(**text).set_index(table.columns[0])


def _life_table_text(table: "pd.DataFrame") -> "pd.DataFrame":
    """The medians, and the widest interval of qx and ex. Files have all the intervals."""
    level = max(float(name.rpartition("_")[2]) for name in table if name.startswith("ex_lower"))
    decimals = {"mx": 6, "qx": 6, "lx": 0, "Lx": 0, "ex": 2}
    text = table.iloc[:, : list(table).index("mx")].astype(str)
    for name, places in decimals.items():
        written = f"{{:,.{places}f}}".format
        text[name] = table[name].map(written)
        if name in ("qx", "ex"):
            low, high = (
                table[f"{name}_{end}_{level:g}"].map(written) for end in ("lower", "upper")
            )
            text[f"{name}, {level:g}%"] = low + "-" + high
    return text.set_index(text.columns[0])
