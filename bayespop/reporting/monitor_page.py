"""A monitored forecast in sentences, a figure and a page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from bayespop.reporting.figures import BLUE, GREEN, ORANGE, PURPLE, png, svg_url, titled
from bayespop.reporting.html import render
from bayespop.reporting.rounding import count
from bayespop.reporting.style import INK, SEX_STYLES, finish, in_round_units, whole_numbers
from bayespop.reporting.summary import HEADLINES, Headline, flags, note
from bayespop.reporting.time_plots import shade
from bayespop.results.derived import RATE
from bayespop.results.question import INDICATORS

_CAUSES = {
    "revisions": ("revisions of old data", "0.6"),
    "jump_off": ("the new jump-off", "0.6"),
    "fertility": ("fertility", ORANGE),
    "mortality": ("mortality", PURPLE),
    "migration": ("migration", GREEN),
}
_PIT_EDGES = (0, 0.025, 0.1, 0.9, 0.975, 1)
_PANEL = (5.0, 3.3)


def sentences(result: Any, alpha: float, year: int | None) -> list[str]:
    """From a `Monitoring`. `year` is that of the splits, by default their last."""
    lines, rate = [], f"{100 * alpha:g}%"
    if result.on_track is None:
        lines.append("No verdict: there is no newer observation to test against a spread of paths.")
    elif result.on_track:
        lines.append(
            f"On track: {result.p_value:.0%} of the forecast's own paths stray at least as far as "
            f"the observations have. An alarm is raised at {rate}."
        )
    else:
        share = "under 0.1%" if result.p_value < 0.001 else f"only {result.p_value:.1%}"
        lines.append(
            f"OFF TRACK: {share} of the forecast's own paths stray as far as the observations "
            f"have. A right forecast gets this verdict {rate} of the time."
        )
        lines += [_farthest(row) for row in result.tests.query("p <= @alpha").itertuples()]
    if len(result.table):
        inside = result.table["observed"].between(
            result.table["lower_80"], result.table["upper_80"]
        )
        lines.append(f"{inside.sum()} of {len(inside)} yearly figures lie in their 80% interval.")
    if (row := _in_year(result.miss, year)) is not None and len(result.miss) > 1:
        lines.append(
            f"In {row['year']} the population was {_against(row['miss'])} the median forecast, "
            f"{count(row['median'])}: {_parts(row)}."
        )
    if (row := _in_year(result.change, year)) is not None:
        lines.append(
            f"The newer forecast's median for {row['year']} is {_against(row['change'])} the "
            f"earlier one's, {count(row['earlier'])}: {_parts(row)}."
        )
    return lines + result.notes


def files(result: Any, lines: list[str], attrs: Mapping) -> dict[str, bytes | str]:
    """index.html and monitor.png."""
    panels: list[tuple] = [
        (_fan, rows, name) for name, rows in result.table.groupby("indicator", sort=False)
    ]
    splits = {"miss": "Observed population less the median", "change": "Newer median less earlier"}
    panels += [
        (_split, t, title) for name, title in splits.items() if len(t := getattr(result, name)) > 1
    ]
    if len(result.by_age):
        panels += [(_by_age, rows, sex) for sex, rows in result.by_age.groupby("sex")]
    across = max(min(len(panels), 3), 1)
    down = max(-(-len(panels) // across), 1)
    whole = titled(lines[0].partition(":")[0], note(attrs), (_PANEL[0] * across, _PANEL[1] * down))
    images = []
    for i, (draw, rows, name) in enumerate(panels, 1):
        draw(whole.add_subplot(down, across, i), rows, name)
        draw(ax := Figure(figsize=_PANEL, layout="constrained").subplots(), rows, name)
        images.append({"url": svg_url(ax.figure), "about": ax.get_title("left")})  # type: ignore[arg-type]
    page = render(
        "monitor.html",
        title=f"Monitoring of {attrs['title']}",
        flags=flags(attrs),
        lines=lines,
        images=images,
        latest=_text(result.table.drop_duplicates("indicator", keep="last"), "indicator"),
        regions=_text(
            result.by_region[result.by_region["year"] == result.by_region["year"].max()], "region"
        ),
    )
    return {"index.html": page, "monitor.png": png(whole)}


def _title(indicator: str) -> str:
    return (
        HEADLINES[indicator].title
        if indicator in HEADLINES
        else indicator.capitalize().replace("_", " ")
    )


def _numbers(indicator: str, row: Any, *columns: str) -> list[str]:
    """The observed value, and then the forecast's columns."""
    usual = Headline("", indicator, 4 if indicator.endswith(RATE) else 0)
    form, width = HEADLINES.get(indicator, usual).format, row.upper_80 - row.lower_80
    return [form(row.observed), *(form(getattr(row, name), width) for name in columns)]


def _farthest(row: Any) -> str:
    who = f" ({SEX_STYLES[row.sex][1]} aged {row.age})" if pd.notna(row.sex) else ""
    who += f" ({row.region})" if pd.notna(row.region) else ""
    seen, low, high = _numbers(row.indicator, row, "lower_95", "upper_95")
    return (
        f"{_title(row.indicator)}{who} lay farthest out in {row.year}: {seen}, where the 95% "
        f"interval was {low} to {high}."
    )


def _in_year(table: pd.DataFrame, year: int | None) -> pd.Series | None:
    rows = table if year is None else table[table["year"] <= year]
    return rows.astype(object).iloc[-1] if len(rows) else None


def _against(difference: float) -> str:
    return f"{count(abs(difference))} {'below' if difference < 0 else 'above'}"


def _parts(row: pd.Series) -> str:
    parts = row[[name for name in _CAUSES if name in row]].sort_values(key=abs, ascending=False)
    return ", ".join(
        f"{'+' * (value >= 0.5)}{count(value)} from {_CAUSES[name][0]}"
        for name, value in parts.items()
    )


def _text(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    cells = {}
    for row in rows.itertuples():
        name = getattr(row, key)
        indicator = name if key == "indicator" else "population"
        seen, median, low, high = _numbers(indicator, row, "median", "lower_80", "upper_80")
        label = _title(name) if key == "indicator" else name
        cells[f"{label}, {row.year}"] = seen, median, f"{low} to {high}", f"{row.pit:.0%}"
    columns = ["Observed", "Median", "80% interval", "Paths below"]
    return pd.DataFrame.from_dict(cells, "index", columns=columns).rename_axis("Latest")


def _fan(ax: Axes, rows: pd.DataFrame, name: str) -> None:
    table, marker = rows.set_index("year"), "_" if len(rows) == 1 else ""
    if len(rows) == 1:
        table = pd.concat([table.set_axis(table.index + side) for side in (-0.4, 0.4)])
    ax.plot(table["median"], color=BLUE, linewidth=2, marker=marker, label="median")
    shade(ax, table, [80, 95], BLUE)
    ax.plot(rows["year"], rows["observed"], ".-", color=INK, linewidth=1, label="observed")
    whole_numbers(ax.xaxis)
    units = "per person" if name.endswith(RATE) else "number"
    units = INDICATORS[HEADLINES[name].indicator].units if name in HEADLINES else units
    units = in_round_units(ax.yaxis, units)
    finish(ax, _title(name), "year", units, "")


def _split(ax: Axes, table: pd.DataFrame, title: str) -> None:
    above, below = np.zeros((2, len(table)))
    for name in (name for name in _CAUSES if name in table):
        part, (label, colour) = table[name].to_numpy(), _CAUSES[name]
        ax.bar(
            table["year"], part, bottom=np.where(part < 0, below, above), color=colour, label=label
        )
        above, below = above + part.clip(min=0), below + part.clip(max=0)
    ax.plot(table["year"], above + below, ".-", color=INK, linewidth=1, label="in all")
    whole_numbers(ax.xaxis)
    finish(ax, title, "year", in_round_units(ax.yaxis, "persons"), "")


def _by_age(ax: Axes, rows: pd.DataFrame, sex: str) -> None:
    pit = rows.pivot(index="age", columns="year", values="pit").reindex(rows["age"].unique())
    mesh = ax.imshow(pit, "RdBu_r", BoundaryNorm(_PIT_EDGES, 256), aspect="auto", origin="lower")
    ax.set_yticks(range(0, len(pit), 2), pit.index[::2])
    step = -(-len(pit.columns) // 5)
    ax.set_xticks(range(0, len(pit.columns), step), pit.columns[::step])
    ax.figure.colorbar(mesh, ax=ax, label="share of paths below", format="{x:g}")
    finish(ax, f"Observed {SEX_STYLES[sex][1]} among the paths", "year", "age", "")
    ax.grid(False)
