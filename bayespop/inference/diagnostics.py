"""Whether a fit can be trusted as a picture of its posterior, by the model file's thresholds."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.demography.grid import Array
from bayespop.errors import InputError, suggest
from bayespop.inference.mixing import FEWEST_DRAWS, mixing
from bayespop.model.posterior import element_names
from bayespop.model.settings import Settings

_MEASURES = {"r_hat": "R-hat", "ess_bulk": "bulk ESS", "ess_tail": "tail ESS"}
METHODS = {"nuts": "NUTS", "laplace": "short Hamiltonian Monte Carlo in the Laplace metric"}
GROUP = "diagnostics"
"""The group of a fit that keeps its `measures`."""
SUMMARY = [
    *("converged", *_MEASURES, "divergences", "bfmi", "chains", "draws"),
    *("inference", "mc_error", "acceptance"),
]


class Diagnosis(ABC):
    """Judges the numbers in the posterior, except those that the model fixes at zero."""

    inference: str

    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        self.stats, self.settings = fit["sample_stats"].to_dataset(), settings
        table = fit[GROUP].to_dataset() if GROUP in fit else measures(fit["posterior"].to_dataset())
        self.parameters = table.to_dataframe()
        """The mean, the sd and the measures of each number, by its name."""
        self.chains, self.draws = self.stats.sizes["chain"], self.stats.sizes["draw"]

    @property
    @abstractmethod
    def misses(self) -> dict[str, str]:
        """A phrase for each threshold that is missed."""

    @property
    @abstractmethod
    def figures(self) -> dict[str, float]:
        """The worst value of each measure."""

    @property
    def converged(self) -> bool:
        return not self.misses

    @property
    def problems(self) -> str:
        way_out = ", so use --inference nuts" * (self.inference == "laplace" and not self.converged)
        return "; ".join(self.misses.values()) + way_out

    @property
    def status(self) -> str:
        return "converged" if self.converged else "NOT CONVERGED"

    def worst(self, measure: str, n: int = 1) -> pd.Series:
        """The n worst values of a measure. One that could not be computed is the worst of all."""
        column = self.parameters[measure]
        return column.sort_values(ascending=measure.startswith("ess"), na_position="first").head(n)

    def _mixing_misses(self, *limits: float) -> dict[str, str]:
        """Of `_MEASURES`, whose `limits` these are."""
        misses = {}
        for measure, limit in zip(_MEASURES, limits, strict=True):
            name, value = next(self.worst(measure).items())
            if not (value <= limit if measure == "r_hat" else value >= limit):
                shown = f"{value:.4f} (at most" if measure == "r_hat" else f"{value:.0f} (at least"
                misses[measure] = f"{_MEASURES[measure]} of {name} is {shown} {limit:g} is needed)"
        return misses

    def summary(self) -> dict[str, Any]:
        """Measures that this kind of inference lacks are NaN."""
        about = {
            name: getattr(self, name) for name in ("converged", "chains", "draws", "inference")
        }
        return dict.fromkeys(SUMMARY, np.nan) | self.figures | about


class NutsDiagnosis(Diagnosis):
    inference = "nuts"

    @property
    @np.errstate(all="ignore")
    def figures(self) -> dict[str, float]:
        energy = self.stats["energy"].to_numpy()
        bfmi = (np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1, ddof=1)
        worst = {measure: float(self.worst(measure).iloc[0]) for measure in _MEASURES}
        return worst | {
            "divergences": int(self.stats["diverging"].sum()),
            "bfmi": float(bfmi.min()),
        }

    @property
    def misses(self) -> dict[str, str]:
        limits, figures = self.settings.convergence, self.figures
        misses = self._mixing_misses(limits.max_rhat, limits.min_ess_bulk, limits.min_ess_tail)
        if (count := figures["divergences"]) > limits.max_divergences:
            misses["divergences"] = f"{count} draws diverged (at most {limits.max_divergences} may)"
        if not (bfmi := figures["bfmi"]) >= limits.min_bfmi:
            misses["bfmi"] = f"BFMI is {bfmi:.2f} (at least {limits.min_bfmi:g} is needed)"
        return misses


class LaplaceDiagnosis(Diagnosis):
    """Short chains are judged on the numbers that a forecast uses, and by wider limits. Fits that
    release 0.2.0 stored have only the error of each mean, and keep the verdict that it gave."""

    inference = "laplace"

    @property
    def figures(self) -> dict[str, float]:
        measures = [name for name in ("mc_error", *_MEASURES) if name in self.parameters]
        acceptance = float(self.stats["acceptance_rate"].mean("draw").min())
        return {n: float(self.worst(n).iloc[0]) for n in measures} | {"acceptance": acceptance}

    @property
    def misses(self) -> dict[str, str]:
        limits, misses = self.settings.laplace, {}
        if "r_hat" in self.parameters:
            misses = self._mixing_misses(limits.max_rhat, limits.min_ess_bulk, limits.min_ess_tail)
        name, error = next(self.worst("mc_error").items())
        if not (error <= limits.max_error or "ess_bulk" in misses):
            misses["mc_error"] = (
                f"the mean of {name} has an error of {error:.2f} posterior sds (at most "
                f"{limits.max_error:g} may remain)"
            )
        if not (acceptance := self.figures["acceptance"]) >= limits.min_acceptance:
            misses["acceptance"] = (
                f"a chain accepts {acceptance:.0%} of its proposals (at least "
                f"{limits.min_acceptance:.0%} are needed)"
            )
        return misses


def diagnose(fit: xr.DataTree, settings: Settings) -> Diagnosis:
    kind = LaplaceDiagnosis if fit.attrs.get("inference") == "laplace" else NutsDiagnosis
    return kind(fit, settings)


def judged_tree(
    groups: Mapping[str, xr.Dataset],
    stats: Mapping[str, Array],
    settings: Settings,
    inference: str,
    retries: int,
) -> tuple[xr.DataTree, Diagnosis]:
    """A fit with its measures and its verdict. `stats` are by (chain, draw)."""
    posterior = groups["posterior"]
    table = measures(_at_the_jump_off(posterior) if inference == "laplace" else posterior)
    if inference == "laplace":
        moved = table["sd"] > 1e-9 * abs(table["mean"])
        table = table.assign(mc_error=table["ess_bulk"].where(moved) ** -0.5)
    coords = {dim: posterior[dim] for dim in ("chain", "draw")}
    sample_stats = xr.Dataset({name: (tuple(coords), v) for name, v in stats.items()}, coords)
    tree = xr.DataTree.from_dict({**groups, GROUP: table, "sample_stats": sample_stats})
    tree.attrs.update(inference=inference, retries=retries)
    diagnosis = diagnose(tree, settings)
    tree.attrs.update(converged=int(diagnosis.converged), convergence_problems=diagnosis.problems)
    return tree, diagnosis


def _at_the_jump_off(posterior: xr.Dataset) -> xr.Dataset:
    """What a forecast takes from a fit: the parameters, and the states of the last two years."""
    past = [name for name, array in posterior.items() if {"spell", "period"} & set(array.dims)]
    return posterior.drop_vars(past).isel(year=slice(-2, None), missing_dims="ignore")


def diagnostics_table(diagnoses: Mapping[str, Diagnosis], by: str) -> pd.DataFrame:
    """The worst figures by "component", or every number's by "parameter"."""
    if by == "parameter":
        tables = {name: diagnosis.parameters for name, diagnosis in diagnoses.items()}
        return pd.concat(tables, names=["component"]) if tables else pd.DataFrame()
    if by != "component":
        raise InputError(f"by='{by}' is unknown. {suggest(by, ['component', 'parameter'])}")
    rows = {name: diagnosis.summary() for name, diagnosis in diagnoses.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=SUMMARY).rename_axis("component")


def problems_of(diagnoses: Mapping[str, Diagnosis]) -> str:
    return ". ".join(
        f"{name.capitalize()}: {diagnosis.problems}"
        for name, diagnosis in diagnoses.items()
        if diagnosis.misses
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
        part = np.ascontiguousarray(np.moveaxis(values[..., free[at]], -1, 0), float)
        table = np.full((len(part), 2 + len(_MEASURES)), np.nan)
        table[:, 0], table[:, 1] = part.mean(axis=(1, 2)), part.std(axis=(1, 2))
        finite = np.isfinite(part).all(axis=(1, 2))
        if shape[1] >= FEWEST_DRAWS and finite.any():
            table[finite, 2:] = mixing(part[finite])
        return table

    columns = zip(
        ("mean", "sd", *_MEASURES),
        in_chunks(rows, len(free), max(64_000 // values[..., 0].size, 1)).T,
        strict=True,
    )
    return xr.Dataset({name: ("parameter", v) for name, v in columns}, {"parameter": names[free]})
