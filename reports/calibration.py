"""Simulation-based calibration of the model `fixed-priors`. All data are simulated.

    python reports/calibration.py WORK_FOLDER

Parameters are drawn from the prior and counts from the model, on the example's exposures of 20
years. If the model is fitted rightly, each true value's rank among the posterior draws is uniform.
Writes calibration.csv and calibration.png beside this script. Ranks are kept in the work folder,
and a stopped study goes on from them.
"""

import copy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayespop as bp
from bayespop.inference.fitting import fit_sampled
from bayespop.model.model_file import load_settings
from bayespop.model.posterior import element_names
from bayespop.model.registry import component
from bayespop.progress import progress_bars
from bayespop.reporting.figures import BLUE, png, titled

REPEATS = {"fertility": 100, "migration": 50, "mortality": 50}
MODEL = {
    "base": "fixed-priors",
    "window": {"years": 20},
    "sampler": {"chains": 2, "tune": 200, "draws": 300, "retries": 0},
}
RANKED_DRAWS = 99
NARROWED = 0.7
"""The control: posteriors shrunk to this share of their width must be found out."""


def quantities(made, draws: xr.Dataset) -> pd.DataFrame:
    """By sample: the parameters, the last latent states, and the misfit, which joins them all."""
    arrays = [draws[name] for name in made.dynamics.priors | {"constants": 0} if name in draws]
    columns = {}
    last = [draws[name].isel(year=-1, drop=True) for name in ("path", "passing") if name in draws]
    for array in arrays + last:
        values = array.to_numpy().reshape(array.sizes["chain"] * array.sizes["draw"], -1)
        columns |= dict(zip(element_names(array), values.T, strict=True))
    term = made.path_terms[0]
    rates = term.predict(made.values(draws))
    return pd.DataFrame(columns | {"misfit": [term.likelihood.log_kernel(r).sum() for r in rates]})


def repeats(name: str):
    """The component with simulated counts, and the truth behind them."""
    made = component(name, bp.example().observations, load_settings(MODEL))
    prior = bp.prior_predictive(bp.example(), name, MODEL, draws=3 * REPEATS[name])
    _, exposure = made.inputs, made.observed.exposure
    for i, count in enumerate(prior["prior_predictive"][made.events].to_numpy()[0]):
        # Explosive draws give absurd data. A choice by the data alone keeps ranks uniform.
        totals = count.reshape(len(count), -1).sum(axis=1)
        if np.all(count <= 1000 * exposure + 10) and 0 < totals.max() < 30 * totals.min():
            one = copy.copy(made)
            vars(one).pop("quadratic", None)
            one.observed = replace(made.observed, value=count.astype(float))
            one.used = count * 1.0 if name == "migration" else replace(made.used, count=count * 1.0)
            # The spline's basis stays that of the example's deaths.
            yield i, one, prior["prior"].to_dataset().isel(draw=[i])


def ranks(name: str, path: Path) -> pd.DataFrame:
    done = set(pd.read_csv(path)["repeat"]) if path.exists() else set()
    if len(done) >= REPEATS[name]:
        return pd.read_csv(path)
    for i, made, truth in repeats(name):
        if i in done or len(done) >= REPEATS[name]:
            continue
        settings = load_settings(MODEL)
        with progress_bars(False) as bars:
            tree, diagnosis = fit_sampled([made], settings, i, bars, {})[name]
        posterior = tree["posterior"].to_dataset().isel(draw=slice(None, None, 6))
        draws, true = quantities(made, posterior)[:RANKED_DRAWS], quantities(made, truth).iloc[0]
        narrowed = draws.median() + NARROWED * (draws - draws.median())
        table = pd.DataFrame({"rank": (draws < true).sum(), "control": (narrowed < true).sum()})
        table = table.assign(repeat=i, divergences=diagnosis.figures["divergences"])
        table.rename_axis("quantity").to_csv(path, mode="a", header=not done)
        done.add(i)
        print(name, len(done), flush=True)
    return pd.read_csv(path)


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
    page, grid = titled(heading, "simulated data", (12, 3.5)), np.linspace(0, 1, RANKED_DRAWS + 2)
    for axes, (name, table) in zip(page.subplots(1, 3, sharey=True), tables.items(), strict=True):
        n = table["repeat"].nunique()
        reach = stats.norm.ppf(0.995) * np.sqrt(grid * (1 - grid) / n)
        axes.fill_between(grid, -reach, reach, color="0.88")
        for _, rank in table.groupby("quantity")["rank"]:
            below = np.bincount(rank + 1, minlength=len(grid)).cumsum() / n
            axes.plot(grid, below - grid, color=BLUE, alpha=0.35, linewidth=0.6)
        axes.set(title=f"{name}, {n} fits", xlabel="fractional rank")
    return png(page)


if __name__ == "__main__":
    work = Path(sys.argv[1])
    work.mkdir(parents=True, exist_ok=True)
    tables = {name: ranks(name, work / f"{name}.csv") for name in REPEATS}
    rows = pd.DataFrame({name: summary(table) for name, table in tables.items()}).T
    rows.rename_axis("component").to_csv(Path(__file__).with_suffix(".csv"))
    Path(__file__).with_suffix(".png").write_bytes(figure(tables))
    print(rows.T)
