"""The comparison of arms as readable tables and a figure."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayespop.reporting.figures import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, titled
from bayespop.reporting.summary import NAMED

_DRAWN = {
    "phi uncertain": (GREEN, "-"),
    "phi known": (PURPLE, "-"),
    "plug-in": (BLUE, "-"),
    "sources 1-2": (SKY, ":"),
    "rates plug-in": (BLUE, ":"),
    "population alone": ("grey", "-"),
    "rates alone": ("black", "--"),
    "two-stage, phi drawn": (RED, "--"),
    "two-stage, phi known": (ORANGE, "--"),
}
_ORDER = (
    *("posterior", "phi known", "phi uncertain", "plug-in", "without chance"),
    *("rates plug-in", "population alone", "rates alone"),
    *("source 1", "sources 1-2", "sources 1-3", "sources 1-4"),
    *("two-stage, phi drawn", "two-stage, phi known"),
    *("two-stage weighted, analytic", "two-stage unweighted, analytic"),
)


def text_tables(
    table: pd.DataFrame, narrowing: pd.DataFrame, regions: pd.DataFrame
) -> list[pd.DataFrame]:
    """Widths for each level and indicator; the variance shares; the narrowing; the regions."""
    tables = []
    for (level, indicator), rows in table.groupby(["level", "indicator"], sort=False):
        decimals = NAMED[indicator].decimals if indicator in NAMED else 0
        decimals += decimals > 0
        rows = rows[rows["arm"].isin(_ORDER)]
        cells = [
            f"{row.width:,.{decimals}f}  {_with_error(row.ratio, row.ratio_se)}"
            for row in rows.itertuples()
        ]
        wide = rows.assign(cell=cells).pivot(index="arm", columns="year", values="cell")
        wide = wide.reindex([arm for arm in _ORDER if arm in wide.index]).fillna("")
        tables.append(wide.rename_axis(f"{_title(indicator)}, {level:g}%"))
    for indicator in table["indicator"].unique():
        if len(alone := _shares(table, indicator)):
            cells = [_with_error(r.variance_share, r.variance_share_se) for r in alone.itertuples()]
            wide = alone.assign(cell=cells).pivot(index="arm", columns="year", values="cell")
            rest = 1 - alone.groupby("year")["variance_share"].sum(min_count=1)
            wide.loc["interaction, and the rest"] = [_with_error(value, np.nan) for value in rest]
            whose = "population's variance" if indicator in NAMED else f"variance of {indicator}"
            tables.append(wide.rename_axis(f"Share of the {whose}"))
    if len(narrowing):
        ratios = narrowing.groupby(["component", "kind"], sort=False)["sd_ratio"]
        text = ratios.agg(lambda r: f"{r.median():.2f} ({r.min():.2f}-{r.max():.2f})")
        wide = text.unstack("component", fill_value="", sort=False).rename_axis(columns=None)
        tables.append(wide.rename_axis("Posterior sd over prior sd: median (range)"))
    return [*tables, _regional_table(regions)] if len(regions) else tables


def _regional_table(regions: pd.DataFrame) -> pd.DataFrame:
    """The ratios of the last year and the first level."""
    year, level = regions["year"].max(), regions["level"].iloc[0]
    rows = regions[(regions["year"] == year) & (regions["level"] == level)]
    wide = rows.pivot(index="region", columns="arm", values="ratio").drop(columns="posterior")
    title = f"Regions in {year}, {level:g}%: width over the posterior's"
    return wide.map("{:.2f}".format).rename_axis(index=title, columns=None)


def comparison_figure(table: pd.DataFrame, note: str) -> Figure:
    level = table["level"].iloc[0]
    table = table[table["level"] == level]
    heading = (
        f"Width of the {level:g}% interval over the full posterior's, with two Monte Carlo errors"
    )
    groups, shares = table.groupby("indicator", sort=False), _shares(table)
    count = len(groups) + bool(len(shares))
    figure = titled(heading, note, (12, 1 + 2.5 * (lines := -(-count // 2))))
    panels = [figure.add_subplot(lines, 2, i + 1) for i in range(count)]
    for axes, (indicator, rows) in zip(panels, groups, strict=False):
        axes.axhline(1, color="black", linewidth=1)
        for arm, (colour, style) in _DRAWN.items():
            line = rows[rows["arm"] == arm]
            if line.empty:
                continue
            reach = 2 * line["ratio_se"]
            axes.plot(line["year"], line["ratio"], style, color=colour, label=arm)
            axes.fill_between(
                line["year"],
                line["ratio"] - reach,
                line["ratio"] + reach,
                color=colour,
                alpha=0.2,
                lw=0,
            )
        axes.set_title(_title(indicator), loc="left")
        axes.set(ylabel="ratio of widths", ylim=(0, None))
    drawn = {str(line.get_label()): line for axes in panels for line in axes.lines[1:]}
    figure.legend(drawn.values(), drawn, loc="outside lower center", ncols=6)
    if shares.empty:
        return figure
    last = panels[-1]
    for (arm, rows), colour in zip(
        shares.groupby("arm"), (PURPLE, "grey", "black", SKY), strict=False
    ):
        last.plot(rows["year"], rows["variance_share"], color=colour, label=arm)
    last.set_title("Share of the population's variance", loc="left")
    last.set(ylabel="share", ylim=(0, None))
    last.legend()
    return figure


def _title(indicator: object) -> str:
    return NAMED[indicator].title if indicator in NAMED else str(indicator)


def _shares(table: pd.DataFrame, indicator: str = "population") -> pd.DataFrame:
    """Those of the population, or of a derived indicator."""
    alone = table["arm"].str.endswith(" alone") & (table["indicator"] == indicator)
    alone &= indicator == "population" or indicator not in NAMED
    return table[alone].drop_duplicates(["arm", "year"])


def _with_error(value: float, error: float) -> str:
    if np.isnan(value):
        return "-".center(10)
    return f"{value:.2f}" + (f" ±{error:.2f}" if error > 0 else " " * 6)
