"""Simulation-based calibration of the default model, under both samplers. All data are simulated.

    python reports/calibration.py WORK_FOLDER

Parameters are drawn from the prior and counts from the model, on the example's exposures of 20
years. If the model is fitted rightly, each true value's rank among the posterior draws is uniform.
Writes calibration.csv and calibration.png beside this script. Ranks are kept in the work folder,
and a stopped study goes on from them.
"""

import copy
import sys
from dataclasses import replace
from functools import partial
from itertools import islice, product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from studies import folder_for, kept

import bayespop as bp
from bayespop.inference.fitting import fit_sampled
from bayespop.model.model_file import load_settings
from bayespop.model.posterior import element_names
from bayespop.model.registry import component
from bayespop.progress import progress_bars
from bayespop.reporting.figures import BLUE, png, titled

REPEATS = {"mortality": 40, "fertility": 80, "net migration": 80, "gross migration": 40}
SAMPLERS = ("nuts", "laplace")
MODEL = {
    "window": {"years": 20},
    "sampler": {"chains": 2, "tune": 150, "draws": 200, "retries": 0},
    "laplace": {"draws": 200},
}
RANKED_DRAWS = 99
NARROWED = 0.7
"""The control: posteriors shrunk to this share of their width must be found out."""


def quantities(made, draws: xr.Dataset) -> pd.DataFrame:
    """By sample: the parameters, the last latent states, and the misfit, which joins them all."""
    arrays = [draws[name] for name in made.dynamics.priors | {"constants": 0} if name in draws]
    columns = {}
    last = [
        draws[name].isel(year=-1, drop=True)
        for name in (made.path_name, "passing")
        if name in draws
    ]
    last += [draws["turbulence"].isel(spell=-1, drop=True)] if "turbulence" in draws else []
    for array in arrays + last:
        values = array.to_numpy().reshape(array.sizes["chain"] * array.sizes["draw"], -1)
        columns |= dict(zip(element_names(array), values.T, strict=True))
    term = made.path_terms[0]
    rates = term.predict(made.values(draws))
    return pd.DataFrame(columns | {"misfit": [term.likelihood.log_kernel(r).sum() for r in rates]})


def repeats(case: str, model: dict):
    """The component with simulated counts, and the truth behind them."""
    made = component(name := case.split()[-1], bp.example().observations, load_settings(model))
    prior = bp.prior_predictive(bp.example(), name, model, draws=3 * REPEATS[case])
    _, term = made.inputs, made.path_terms[0]
    for i, value in enumerate(prior["prior_predictive"][term.name].to_numpy()[0].astype(float)):
        one = copy.copy(made)
        vars(one).pop("quadratic", None)
        one.observed = replace(made.observed, value=value)
        if case == "net migration":
            one.used = value * made.population[:, None] / 1000
        else:
            # Wild draws give absurd data. A choice by the data alone keeps ranks uniform.
            totals = value.reshape(len(value), -1).sum(axis=1)
            is_possible = np.all(value <= 1000 * made.observed.exposure + 10)
            if not (is_possible and 0 < totals.max() < 30 * totals.min()):
                continue
            # The spline's basis stays that of the example's deaths.
            one.used = value if name == "migration" else replace(made.used, count=value)
        yield i, one, prior["prior"].to_dataset().isel(draw=[i])


def ranks(case: str, inference: str) -> pd.DataFrame:
    flows = "net" if case == "net migration" else "auto"
    model, tables = MODEL | {"inference": inference, "migration": {"flows": flows}}, []
    for i, made, truth in islice(repeats(case, model), REPEATS[case]):
        with progress_bars(False) as bars:
            tree, diagnosis = fit_sampled([made], load_settings(model), i, bars, {})[made.name]
        posterior = tree["posterior"].to_dataset().isel(draw=slice(None, None, 4))
        draws, true = quantities(made, posterior)[:RANKED_DRAWS], quantities(made, truth).iloc[0]
        narrowed = draws.median() + NARROWED * (draws - draws.median())
        table = pd.DataFrame({"rank": (draws < true).sum(), "control": (narrowed < true).sum()})
        tables.append(table.assign(repeat=i, divergences=diagnosis.figures.get("divergences", 0)))
    return pd.concat(tables).rename_axis("quantity").reset_index()


def p_value(ranks: pd.Series) -> float:
    """Of uniformity, by a chi-squared test in ten bins."""
    return stats.chisquare(np.bincount(ranks // 10, minlength=10)).pvalue


def inside(ranks: pd.Series, level: int) -> float:
    return round(100 * (abs(ranks - RANKED_DRAWS / 2) < level / 2).mean(), 1)


def summary(table: pd.DataFrame) -> dict:
    p = table.groupby("quantity")["rank"].agg(p_value)
    control = table.groupby("quantity")["control"].agg(p_value)
    return {
        "repeats": table["repeat"].nunique(),
        "prior_draws_used": table["repeat"].max() + 1,
        "fits_with_divergences": table.query("divergences > 0")["repeat"].nunique(),
        "quantities": len(p),
        **{f"inside_{level}": inside(table["rank"], level) for level in (50, 80, 90)},
        "p_below_5_percent": (p < 0.05).sum(),
        "worst": p.idxmin(),
        "worst_p_bonferroni": round(min(1, p.min() * len(p)), 3),
        "control_inside_80": inside(table["control"], 80),
        "control_p_below_5_percent": (control < 0.05).sum(),
        "note": "simulated data",
    }


def figure(tables: dict[str, pd.DataFrame]) -> bytes:
    heading = "Ranks of the true values: distribution less the uniform, with a pointwise 99% band"
    page, grid = titled(heading, "simulated data", (14, 6)), np.linspace(0, 1, RANKED_DRAWS + 2)
    for axes, (name, table) in zip(
        page.subplots(2, 4, sharey=True).T.flat, tables.items(), strict=True
    ):
        n = table["repeat"].nunique()
        reach = stats.norm.ppf(0.995) * np.sqrt(grid * (1 - grid) / n)
        axes.fill_between(grid, -reach, reach, color="0.88")
        for _, rank in table.groupby("quantity")["rank"]:
            below = np.bincount(rank + 1, minlength=len(grid)).cumsum() / n
            axes.plot(grid, below - grid, color=BLUE, alpha=0.35, linewidth=0.6)
        axes.set(title=f"{name}, {n} fits", xlabel="fractional rank")
    return png(page)


if __name__ == "__main__":
    jobs = {f"{case}, {by}": partial(ranks, case, by) for case, by in product(REPEATS, SAMPLERS)}
    found = kept(jobs, folder_for(Path(sys.argv[1]), "default") / "calibration")
    tables = dict(list(found.groupby("name", sort=False)))
    rows = pd.DataFrame({name: summary(table) for name, table in tables.items()}).T
    rows.rename_axis("component").to_csv(Path(__file__).with_suffix(".csv"))
    Path(__file__).with_suffix(".png").write_bytes(figure(tables))
    print(rows.T)
