"""The figures of `bayespop diagnose`."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from bayespop.evaluation.checks import Checks
from bayespop.inference.diagnostics import Diagnosis
from bayespop.model.posterior import element_names
from bayespop.reporting.figures import BLUE, ORANGE, png, titled

_WORST = 3
_MOST_PRIORS = 20


def diagnostic_plots(
    name: str, fit: xr.DataTree, diagnosis: Diagnosis, checks: Checks, draws: dict, note: str
) -> Iterator[tuple[str, bytes]]:
    """PNG images by kind. `draws` are those of `checks.learning`."""
    title = name.capitalize()
    yield from chain_plots(title, fit, diagnosis, note)
    yield "prior-posterior", png(prior_and_posterior(title, checks.learning, draws, note))
    yield "predictive", png(_predictive(title, checks, note))
    yield "residuals", png(_residuals(title, checks.predictive["residual"], note))


def chain_plots(
    title: str, fit: xr.DataTree, diagnosis: Diagnosis, note: str
) -> Iterator[tuple[str, bytes]]:
    import arviz as az
    import matplotlib.pyplot as plt

    is_nuts = diagnosis.inference == "nuts"
    counts = {"r_hat": _WORST, "ess_bulk": 2 * _WORST}
    counts = counts if "r_hat" in diagnosis.parameters else {"mc_error": 2 * _WORST}
    worst = [name for by, count in counts.items() for name in diagnosis.worst(by, count).index]
    worst = list(dict.fromkeys(worst))[: 2 * _WORST]
    columns = {}
    for array in fit["posterior"].to_dataset().values():
        flat = array.to_numpy().reshape(*array.shape[:2], -1)
        for i, label in enumerate(element_names(array)):
            if label in worst:
                columns[label] = (("chain", "draw"), flat[..., i])
    stats_ = fit["sample_stats"].to_dataset()
    tree = xr.DataTree.from_dict(
        {"posterior": xr.Dataset(columns, stats_.coords), "sample_stats": stats_}
    )
    grid = {"col_wrap": 3, "figure_kwargs": {"figsize": (13, 6), "layout": "constrained"}}
    wide = {"figure_kwargs": {"figsize": (10, 4), "layout": "constrained"}}
    plots: dict[str, tuple] = {
        "rank": ("ranks of the worst parameters", az.plot_rank, grid),
        "trace": ("traces of the worst parameters", az.plot_trace, grid),
    }
    if is_nuts:
        plots["ess"] = "ESS of the worst parameters", az.plot_ess_evolution, grid
        plots["energy"] = "energy", az.plot_energy, wide
    for kind, (about, plot, options) in plots.items():
        before = set(plt.get_fignums())
        # Chains that are stuck, or very short, are beyond ArviZ; the verdict still stands.
        try:
            with warnings.catch_warnings(action="ignore"), plt.rc_context({"font.size": 8}):
                figure = plot(tree, backend="matplotlib", **options).viz["figure"].item()
        except (ValueError, IndexError, ZeroDivisionError) as error:
            figure = Figure(figsize=(8, 1))
            figure.text(0, 0.3, f"ArviZ cannot draw these chains: {error}", parse_math=False)
        for axes in figure.axes:
            axes.title.set_fontsize(9)
        figure.suptitle(f"{title}: {about}" + (f" ({note})" if note else ""))
        image = png(figure)
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
        yield kind, image


def prior_and_posterior(title: str, learning: pd.DataFrame, draws: dict, note: str) -> Figure:
    ratio = learning["sd"] / learning["prior_sd"]
    # The Kullback-Leibler divergence of two normal laws picks those that the data moved most.
    moved = (ratio**2 + learning["shift"] ** 2) / 2 - np.log(ratio.clip(lower=1e-9))
    dynamics = moved[~moved.index.str.startswith(("constants[spline", "log_shape"))]
    shown = learning[learning.index.isin(dynamics.nlargest(_MOST_PRIORS).index)]
    rows = -(-len(shown) // 4)
    figure = titled(f"{title}: prior (line) and posterior (bars)", note, (13, 1.9 * rows + 0.5))
    for i, (name, row) in enumerate(shown.iterrows()):
        axes = figure.add_subplot(rows, 4, i + 1)
        grid = row["prior_mean"] + row["prior_sd"] * np.linspace(-3, 3, 100)
        axes.hist(draws[name], bins=30, density=True, color=BLUE)
        axes.plot(grid, stats.norm.pdf(grid, row["prior_mean"], row["prior_sd"]), color=ORANGE)
        axes.set_title(f"ln {name}" if row["logarithm"] else name, fontsize=9)
        axes.set_yticks([])
        axes.locator_params(axis="x", nbins=4)
    return figure


def _groups(array: xr.Dataset | xr.DataArray) -> list:
    """One part for each sex or flow, with its label."""
    dim = next((dim for dim in ("sex", "flow") if dim in array.dims), None)
    if dim is None:
        return [("", array)]
    return [(f", {label}", array.sel({dim: label})) for label in array[dim].to_numpy()]


def _predictive(title: str, checks: Checks, note: str) -> Figure:
    panels = [(f"By year{label}", part, "year") for label, part in _groups(checks.totals)]
    if "age" in checks.predictive.dims:
        last = checks.predictive.dropna("year", how="all", subset=["observed"]).isel(year=-1)
        panels += [(f"In {int(last['year'])}{label}", part, "age") for label, part in _groups(last)]
    rows = -(-len(panels) // 2)
    heading = f"{title}: observed (dots), fitted, and the 95% predictive interval"
    figure = titled(heading, note, (12, 3.5 * rows))
    for i, (heading, part, dim) in enumerate(panels):
        axes = figure.add_subplot(rows, min(len(panels), 2), i + 1)
        axes.fill_between(part[dim], part["lower"], part["upper"], color=BLUE, alpha=0.3, lw=0)
        axes.plot(part[dim], part["fitted"], color=BLUE)
        axes.plot(part[dim], part["observed"], "k.", markersize=4)
        axes.set(title=heading, xlabel=dim, ylabel="per 1,000" if "net" in heading else "events")
    return figure


def _residuals(title: str, residual: xr.DataArray, note: str) -> Figure:
    parts = _groups(residual)
    figure = titled(f"{title}: Pearson residuals, observed less fitted", note, (12, 4.5))
    reach = max(3.0, float(abs(residual).quantile(0.98)))
    for i, (label, part) in enumerate(parts):
        axes = figure.add_subplot(1, len(parts), i + 1)
        axes.set(title=label.lstrip(", "), xlabel="year")
        if "age" in part.dims:
            mesh = axes.pcolormesh(
                part["year"], part["age"], part.T, cmap="RdBu_r", vmin=-reach, vmax=reach
            )
            axes.set_ylabel("age")
            figure.colorbar(mesh, ax=axes, label="standard deviations", extend="both")
        else:
            axes.bar(part["year"], part, color=BLUE)
            axes.set_ylabel("standard deviations")
    return figure
