"""Whether a fit has converged, by ArviZ's diagnostics and the model file's thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.components.posterior import element_names
from bayespop.inputs.settings import Convergence

_MEASURES = {"r_hat": "R-hat", "ess_bulk": "bulk ESS", "ess_tail": "tail ESS"}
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
    import arviz as az

    posterior, stats = fit["posterior"].to_dataset(), fit["sample_stats"].to_dataset()
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    names = np.array([name for array in posterior.values() for name in element_names(array)])
    values = np.concatenate(
        [array.to_numpy().reshape(chains, draws, -1) for array in posterior.values()], axis=-1
    )
    free = (values != 0).any(axis=(0, 1))
    names, values = names[free], values[..., free]
    axes = {"chain_axis": 0, "draw_axis": 1}
    # A chain that never moved gives 0 / 0, which counts as a miss.
    with np.errstate(all="ignore"):
        table = {
            "mean": values.mean(axis=(0, 1)),
            "sd": values.std(axis=(0, 1)),
            "r_hat": az.rhat(values, method="rank", **axes),
            "ess_bulk": az.ess(values, method="bulk", **axes),
            "ess_tail": az.ess(values, method="tail", prob=(0.05, 0.95), **axes),
        }
        bfmi = az.bfmi(stats["energy"].to_numpy(), **axes)
    return Diagnosis(
        parameters=pd.DataFrame(table, index=pd.Index(names, name="parameter")),
        divergences=int(stats["diverging"].sum()),
        bfmi=float(np.min(bfmi)),
        chains=chains,
        draws=draws,
        thresholds=thresholds,
    )
