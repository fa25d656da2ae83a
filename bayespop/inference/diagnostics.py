"""Whether a fit has converged, by ArviZ's diagnostics and the model file's thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.demography.grid import Array
from bayespop.inference.mixing import FEWEST_DRAWS, mixing
from bayespop.model.posterior import element_names
from bayespop.model.settings import Convergence

_MEASURES = {"r_hat": "R-hat", "ess_bulk": "bulk ESS", "ess_tail": "tail ESS"}
GROUP = "diagnostics"
"""The group of a fit that keeps its `measures`."""
SUMMARY = ["converged", *_MEASURES, "divergences", "bfmi", "chains", "draws"]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    parameters: pd.DataFrame
    """mean, sd, r_hat, ess_bulk and ess_tail of each number in the posterior, by its name."""
    divergences: int
    bfmi: float
    """That of the worst chain."""
    chains: int
    draws: int
    thresholds: Convergence

    def worst(self, measure: str, n: int = 1) -> pd.Series:
        """The n worst values of a measure. One that could not be computed is the worst of all."""
        column = self.parameters[measure]
        return column.sort_values(ascending=measure != "r_hat", na_position="first").head(n)

    @property
    def misses(self) -> dict[str, str]:
        """A phrase for each threshold that is missed."""
        limits = self.thresholds
        misses = {}
        for measure, limit in zip(
            _MEASURES, (limits.max_rhat, limits.min_ess_bulk, limits.min_ess_tail), strict=True
        ):
            name, value = next(self.worst(measure).items())
            if not (value <= limit if measure == "r_hat" else value >= limit):
                shown = f"{value:.4f} (at most" if measure == "r_hat" else f"{value:.0f} (at least"
                misses[measure] = f"{_MEASURES[measure]} of {name} is {shown} {limit:g} is needed)"
        if self.divergences > limits.max_divergences:
            misses["divergences"] = (
                f"{self.divergences} draws diverged (at most {limits.max_divergences} may)"
            )
        if not self.bfmi >= limits.min_bfmi:
            misses["bfmi"] = f"BFMI is {self.bfmi:.2f} (at least {limits.min_bfmi:g} is needed)"
        return misses

    @property
    def converged(self) -> bool:
        return not self.misses

    def summary(self) -> dict[str, bool | int | float]:
        return {
            "converged": self.converged,
            **{measure: float(self.worst(measure).iloc[0]) for measure in _MEASURES},
            "divergences": self.divergences,
            "bfmi": self.bfmi,
            "chains": self.chains,
            "draws": self.draws,
        }


def parameter_table(diagnoses: Mapping[str, Diagnosis]) -> pd.DataFrame:
    """Every number's diagnostics, by component and name."""
    tables = {name: diagnosis.parameters for name, diagnosis in diagnoses.items()}
    return pd.concat(tables, names=["component"]) if tables else pd.DataFrame()


def diagnose(fit: xr.DataTree, thresholds: Convergence) -> Diagnosis:
    """Judge every number in the posterior, except those that the model fixes at zero."""
    stats = fit["sample_stats"].to_dataset()
    table = fit[GROUP].to_dataset() if GROUP in fit else measures(fit["posterior"].to_dataset())
    energy = stats["energy"].to_numpy()
    with np.errstate(all="ignore"):
        bfmi = (np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1, ddof=1)
    return Diagnosis(
        parameters=table.to_dataframe(),
        divergences=int(stats["diverging"].sum()),
        bfmi=float(np.min(bfmi)),
        chains=stats.sizes["chain"],
        draws=stats.sizes["draw"],
        thresholds=thresholds,
    )


def measures(posterior: xr.Dataset) -> xr.Dataset:
    """The columns of `Diagnosis.parameters`. NaN, which is a miss, where one cannot be computed."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    names = np.array([name for array in posterior.values() for name in element_names(array)])
    values = np.concatenate(
        [array.to_numpy().reshape(*shape, -1) for array in posterior.values()], -1
    )
    free = np.flatnonzero((values != 0).any(axis=(0, 1)))

    # A chain that never moved gives 0 / 0.
    @np.errstate(all="ignore")
    def rows(at: slice) -> Array:
        part = np.ascontiguousarray(np.moveaxis(values[..., free[at]], -1, 0))
        table = np.full((len(part), 2 + len(_MEASURES)), np.nan)
        table[:, 0], table[:, 1] = part.mean(axis=(1, 2)), part.std(axis=(1, 2))
        finite = np.isfinite(part).all(axis=(1, 2))
        if shape[1] >= FEWEST_DRAWS and finite.any():
            table[finite, 2:] = mixing(part[finite])
        return table

    columns = zip(("mean", "sd", *_MEASURES), in_chunks(rows, len(free), 16).T, strict=True)
    return xr.Dataset({name: ("parameter", v) for name, v in columns}, {"parameter": names[free]})
