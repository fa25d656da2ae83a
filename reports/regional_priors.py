"""Learn the priors of models/regions.toml from the six sets of regions.

    python reports/regional_priors.py DATA WORK

Each set is fitted under vague priors. A parameter's values in the sets are then taken as normal
around a common mean, which gives the prior of a new set. regional_priors.csv has each set's
posterior, and how far the exact likelihood would move it.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from regional_sets import REGIONS, units
from studies import HERE, write

import bayespop as bp
from bayespop.data.dataset import tied
from bayespop.inference.fitting import fit_regions
from bayespop.model.model_file import load_settings, readable_toml
from bayespop.model.regions.hierarchy import KEYS_OF_PRIORS, RegionalHierarchy
from bayespop.progress import progress_bars

REFERENCE_SIZE = 50_000
"""Between the sets of municipalities and those of counties."""


def vague(level: float, shock: float, noise_log_sd: float) -> dict:
    return {
        "reference_size": REFERENCE_SIZE,
        "level": {"median": level, "log_sd": 1.0},
        "level_half_life": {"median": 40.0, "log_sd": 1.0},
        "level_loading": {"median": 0.4, "log_sd": 0.8},
        "shock": {"median": shock, "log_sd": 1.0},
        "logit_phi": {"mean": 1.0, "sd": 1.2},
        "noise": {"median": 1.0, "log_sd": noise_log_sd},
        "size_elasticity": {"mean": 0.15, "sd": 0.25},
        "volatility": {"median": 0.3, "log_sd": 0.6},
    }


VAGUE = {
    "fertility": vague(0.07, 0.01, 0.3),
    "mortality": vague(0.07, 0.01, 0.3),
    "migration": vague(3.0, 2.0, 0.6) | {"size_slope": {"mean": 0.0, "sd": 2.0}},
}


def posterior_of(data: Path, name: str) -> pd.DataFrame:
    """The mean and the sd of each parameter, or of its logarithm where it is positive."""
    one = units(data, name)
    regions = (tied(one, bp.load(data / "countries" / name)) if name == "NOR" else one).regions
    settings = load_settings({"inference": "laplace", "regions": VAGUE})
    with progress_bars(False) as bars:
        tree, diagnosis = fit_regions(regions, settings, settings.seed, bars)
    posterior, hierarchy = (
        tree["posterior"].to_dataset(),
        RegionalHierarchy(regions, settings.regions),
    )
    kept, shifts = hierarchy.against_exact(posterior.thin(draw=posterior.sizes["draw"] // 100))
    rows, has_data = [], np.isfinite(hierarchy.series).any(axis=(1, 2))
    for (variable, prior), shift in zip(
        hierarchy.priors.items(), shifts.reshape(-1, 3), strict=True
    ):
        values = np.log(posterior[variable]) if prior.positive else posterior[variable]
        for i, component in enumerate(VAGUE):
            if has_data[i] and (key := KEYS_OF_PRIORS[variable]) in VAGUE[component]:
                own = values.sel(component=component)
                rows.append((component, key, float(own.mean()), float(own.std()), shift[i]))
    table = pd.DataFrame(rows, columns=["component", "key", "mean", "sd", "exact_shift"])
    return table.assign(set=name, exact_ess=kept, converged=diagnosis.converged)


def learnt(posteriors: pd.DataFrame) -> dict:
    """The three sections of [regions].

    Each posterior is divided by the vague prior, as normal densities. The common mean has that
    prior, and the sd between the sets a half-normal one of half its sd. Both are on a grid.
    """
    found = {component: dict(keys) for component, keys in VAGUE.items()}
    for (component, key), sets in posteriors.groupby(["component", "key"]):
        (centre, mean), (spread, sd) = VAGUE[component][key].items()
        mean = np.log(mean) if centre == "median" else mean
        own, precision = sets["mean"].to_numpy(), sets["sd"].to_numpy() ** -2
        extra = np.maximum(precision - sd**-2, 0.05 * sd**-2)
        estimate = mean + (own - mean) * precision / extra
        mu, tau = np.meshgrid(mean + sd * np.linspace(-4, 4, 321), sd * np.linspace(0.005, 2, 200))
        variance = tau[..., None] ** 2 + 1 / extra
        log = ((estimate - mu[..., None]) ** 2 / variance + np.log(variance)).sum(axis=-1)
        log += ((mu - mean) / sd) ** 2 + (2 * tau / sd) ** 2
        weights = np.exp((log.min() - log) / 2)
        middle = np.average(mu, weights=weights)
        width = np.average((mu - middle) ** 2 + tau**2, weights=weights) ** 0.5
        values = np.exp(middle) if centre == "median" else middle, width
        found[component][key] = {
            k: float(f"{v:.3g}") for k, v in zip((centre, spread), values, strict=True)
        }
    return found


def posteriors(data: Path, work: Path) -> pd.DataFrame:
    (folder := work / "posteriors").mkdir(parents=True, exist_ok=True)
    for name in REGIONS:
        if not (folder / f"{name}.csv").exists():
            posterior_of(data, name).to_csv(folder / f"{name}.csv", index=False)
    return pd.concat(pd.read_csv(folder / f"{name}.csv") for name in REGIONS)


if __name__ == "__main__":
    write(table := posteriors(*map(Path, sys.argv[1:3])), "regional_priors", index=False)
    print(table.groupby("set")[["converged", "exact_ess", "exact_shift"]].max())
    file = HERE.parent / "models" / "regions.toml"
    fixed = "".join(file.read_text().partition("# Learnt.\n")[:2])
    file.write_text(fixed + readable_toml({"regions": learnt(table)}))
