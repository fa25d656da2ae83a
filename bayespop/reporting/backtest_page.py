"""The page of a back-test, and its plots."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayespop.demography.grid import Array
from bayespop.evaluation.backtest.ages import MEASURES
from bayespop.evaluation.backtest.indicators import MIGRATION
from bayespop.evaluation.backtest.regions import pooled_by_region
from bayespop.evaluation.backtest.summary import HINDSIGHT, OVERALL, pooled, pooled_by_age
from bayespop.reporting.backtest_tables import (
    TITLES,
    age_tables,
    arm_label,
    description,
    pooled_leads,
    region_tables,
    score_tables,
    study_flags,
)
from bayespop.reporting.figures import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, svg_url
from bayespop.reporting.html import render
from bayespop.reporting.style import INK, finish, in_round_units, whole_numbers

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, SKY)


@dataclass(frozen=True)
class _Arm:
    label: str
    colour: str
    dash: str
    scores: xr.Dataset
    first: bool
    """Its model's posterior, or its plug-in where it has no other."""


def render_backtest(dataset: xr.Dataset) -> str:
    leads, baseline = pooled_leads(dataset), dataset.attrs["baseline"]
    breakdowns = {}
    for dim, heading in (("lead", "lead time"), ("data", "population"), ("origin", "origin")):
        table = pooled(dataset, leads, [dim])
        breakdowns[heading] = score_tables(table[table["indicator"] == OVERALL], baseline, dim)
    return render(
        "backtest.html",
        title="Back-test",
        flags=study_flags(dataset),
        description=description(dataset),
        tables=score_tables(pooled(dataset, leads), baseline)
        + region_tables(pooled_by_region(dataset, leads)),
        breakdowns=breakdowns,
        crps=svg_url(by_lead(dataset, "crps")),
        coverage=svg_url(by_lead(dataset, "coverage_80")),
        pit=svg_url(pit_histograms(dataset)),
        by_age=age_tables(pooled_by_age(dataset, leads), baseline),
        heat_map=svg_url(by_age_and_lead(dataset)),
        outcomes={
            name: svg_url(against_outcomes(dataset, name)) for name in dataset["data"].values
        },
        sources=dataset.attrs["sources"],
        versions=dataset.attrs["versions"],
    )


def by_lead(dataset: xr.Dataset, score: str) -> Figure:
    figure, panels = _grid(dataset.sizes["indicator"])
    for ax, indicator in zip(panels, dataset["indicator"].values, strict=True):
        for arm in _arms(dataset):
            mean = arm.scores[score].sel(indicator=indicator).mean(["data", "origin"])
            ax.plot(mean["lead"], mean, arm.dash, color=arm.colour, label=arm.label)
        if score == "crps":
            units = "CRPS, per 1,000 people" if indicator == MIGRATION else "CRPS of the log"
            ax.set_ylim(0, None)
        else:
            units = "share inside the 80% interval"
            ax.axhline(0.8, color=INK, linewidth=0.8)
            ax.set_ylim(0, 1.03)
        whole_numbers(ax.xaxis)
        finish(ax, TITLES[indicator], "years ahead", units, _note(dataset))
    return _with_one_legend(figure)


def pit_histograms(dataset: xr.Dataset) -> Figure:
    arms = list(
        _arms(
            dataset.sel(lead=pooled_leads(dataset)).drop_sel(indicator=MIGRATION, errors="ignore")
        )
    )
    figure, panels = _grid(len(arms))
    for ax, arm in zip(panels, arms, strict=True):
        _histogram(ax, arm.scores["pit"].to_numpy(), arm.colour)
        ax.sharey(panels[0])
        finish(ax, arm.label, "share of draws below the outcome", "% of outcomes", _note(dataset))
    panels[0].autoscale(axis="y")
    return figure


def by_age_and_lead(dataset: xr.Dataset) -> Figure:
    """The first model's coverage by age and lead, and its outcomes' ranks at the pooled leads."""
    own, figure = dataset.isel(model=0), Figure(figsize=(12, 6.4), layout="constrained")
    scored = dataset["crps_by_age"].notnull()
    measures = {name: title for name, title in MEASURES.items() if scored.sel(measure=name).any()}
    measures = measures or MEASURES
    maps, ranks = figure.subplots(2, len(measures), height_ratios=[3, 2], squeeze=False)
    for (measure, title), above, below in zip(measures.items(), maps, ranks, strict=True):
        held = own["coverage_80_by_age"].sel(measure=measure).mean(["data", "origin", "sex"])
        cells = above.imshow(
            100 * held.T,
            cmap="PuOr",
            vmin=60,
            vmax=100,
            origin="lower",
            aspect="auto",
            extent=(0.5, dataset.sizes["lead"] + 0.5, -0.5, dataset.sizes["age"] - 0.5),
            interpolation="none",
        )
        whole_numbers(above.xaxis)
        finish(above, f"{title}: {own['model'].item()}", "years ahead", "age", _note(dataset))
        above.grid(False)
        pit = own["pit_by_age"].sel(measure=measure, lead=pooled_leads(dataset)).to_numpy()
        _histogram(below, pit, BLUE)
        finish(below, title, "share of draws below the outcome", "% of outcomes", _note(dataset))
    figure.colorbar(cells, ax=maps, label="% inside the 80% interval", extend="min")
    return figure


def _histogram(ax: Axes, pit: Array, colour: str) -> None:
    pit = pit[np.isfinite(pit)]
    shares = np.full(len(pit), 100 / max(len(pit), 1))
    ax.hist(pit, 10, range=(0, 1), weights=shares, color=colour, rwidth=0.92)
    ax.axhline(10, color=INK, linewidth=0.8)


def against_outcomes(dataset: xr.Dataset, name: str) -> Figure:
    """Each model's medians, and the 80% intervals of the first model."""
    # Populations of one sex each have other indicators.
    made = dataset["median"].sel(data=name).notnull()
    made = made.any([dim for dim in made.dims if dim != "indicator"])
    dataset = dataset.isel(indicator=made.to_numpy()) if made.any() else dataset
    figure, panels = _grid(dataset.sizes["indicator"])
    arms = [arm for arm in _arms(dataset) if arm.first]
    for ax, indicator in zip(panels, dataset["indicator"].values, strict=True):
        for origin in dataset["origin"].to_numpy():
            years = origin + dataset["lead"]
            for arm in arms:
                one = arm.scores.sel(data=name, indicator=indicator, origin=origin)
                ax.plot(years, one["median"], color=arm.colour, linewidth=1.1, label=arm.label)
                if arm is arms[0]:
                    band = (one["lower_80"], one["upper_80"])
                    ax.fill_between(years, *band, color=arm.colour, alpha=0.15, linewidth=0)
                    ax.plot(years, one["observed"], color=INK, zorder=3, label="observed")
        whole_numbers(ax.xaxis)
        ax.locator_params(axis="x", nbins=4)
        counted = indicator in ("population", "ages_0_19", "ages_80_plus", MIGRATION)
        units = in_round_units(ax.yaxis, "people") if counted else ""
        finish(ax, TITLES[indicator], "year", units, _note(dataset))
    return _with_one_legend(figure)


def _arms(dataset: xr.Dataset) -> Iterator[_Arm]:
    for i, model in enumerate(dataset["model"].values):
        own, first = dataset.sel(model=model), True
        for uncertainty in own["uncertainty"].values:
            scores = own.sel(uncertainty=uncertainty)
            if scores["median"].notnull().any():
                label = arm_label(model, uncertainty, any(own[m].any() for m in HINDSIGHT))
                dash = "-" if uncertainty == "posterior" else "--"
                yield _Arm(label, _COLOURS[i % len(_COLOURS)], dash, scores, first)
                first = False


def _note(dataset: xr.Dataset) -> str:
    flagged = {
        "not converged": (dataset["status"] == "not converged").any(),
        "simulated data": dataset.attrs["simulated"],
    }
    return "; ".join(words for words, holds in flagged.items() if holds)


def _grid(panels: int) -> tuple[Figure, list[Axes]]:
    rows = -(-panels // 4)
    figure = Figure(figsize=(12, 2.9 * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, min(panels, 4), i + 1) for i in range(panels)]


def _with_one_legend(figure: Figure) -> Figure:
    # Matplotlib leaves out a label that starts with "_", unless it is handed over by name.
    lines = {str(line.get_label()): line for line in figure.axes[0].lines}
    lines = {label: line for label, line in lines.items() if not label.startswith("_child")}
    for ax in figure.axes:
        if legend := ax.get_legend():
            legend.remove()
    legend = figure.legend(
        lines.values(), lines, loc="outside lower center", ncols=4, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
