"""Whether a fit describes its data, and what the data taught it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.evaluation.sensitivity import at_a_limit, prior_sensitivity
from bayespop.inference.extended import REPLICATES
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.dynamics.recursion import spectral_radius
from bayespop.model.likelihood import Counts
from bayespop.model.posterior import element_names, samples
from bayespop.model.rates.hierarchy import RateHierarchy
from bayespop.seeds import stream


@dataclass(frozen=True)
class Checks:
    predictive: xr.Dataset
    """By cell: observed, fitted, the 95% predictive interval and the Pearson residual."""
    totals: xr.Dataset
    """The same for each year's sum over ages."""
    coverage: float
    """The share of the fitted cells inside their interval."""
    dispersion: float
    """The mean squared Pearson residual: near 1 where the model holds."""
    dispersion_p: float
    """The share of replicated data sets whose dispersion is larger."""
    misfit: float
    """The relative error of the typical event's cell, beyond what the model allows for."""
    not_stationary: float
    """The share of the posterior's phi with an eigenvalue of modulus 1 or more."""
    learning: pd.DataFrame
    """Prior and posterior mean and sd of each sampled number; of its logarithm where positive."""
    sensitivity: pd.DataFrame
    """As `prior_sensitivity` gives it."""
    at_a_limit: dict[str, str]


def replicate(
    component: BayesianComponent, fit: xr.DataTree, draws: int, seed: int
) -> dict[str, Array]:
    """Data that the fit could have given, with their mean and variance, by (draw, *cells)."""
    if "replicates" in fit:
        # An extended model's own, as its likelihood may be any.
        data = samples(fit["replicates"], ["replicated"])["replicated"]
        mean, variance = (np.broadcast_to(m, data.shape) for m in (data.mean(0), data.var(0)))
        return {"mean": mean, "variance": np.maximum(variance, 1 / len(data)), "data": data}
    rng, posterior = stream(seed, "replicate", component.events), fit["posterior"].to_dataset()
    chosen = np.resize(rng.permutation(posterior.sizes["chain"] * posterior.sizes["draw"]), draws)
    rate = component.path_terms[0].predict(component.values(posterior, chosen))
    mean, variance = component.observed.moments(rate)
    return {"mean": mean, "variance": variance, "data": component.observed.draw(rng, rate)}


def check(component: BayesianComponent, fit: xr.DataTree, seed: int) -> Checks:
    replicas, used = (
        replicate(component, fit, REPLICATES, seed),
        component.path_terms[0].likelihood.seen,
    )
    observed = np.where(component.observed.seen, component.observed.value, np.nan)
    if "replicates" in fit:
        observed = fit["replicates"]["observed"].to_numpy()
    mean, variance = replicas["mean"][:, used], replicas["variance"][:, used]
    own, replicated = (
        ((data[..., used] - mean) ** 2 / variance).mean(axis=1)
        for data in (observed, replicas["data"])
    )
    cells = totals = _predictive(component, observed, replicas, component.cells)
    if "age" in component.cells:
        summed = {name: np.nansum(values, axis=-1) for name, values in replicas.items()}
        total = np.where(np.isnan(observed).all(axis=-1), np.nan, np.nansum(observed, axis=-1))
        totals = _predictive(component, total, summed, component.cells[:-1])
    # Counts may be fractional, and replicates are whole.
    slack = 0.5 * isinstance(component.observed, Counts)
    inside = (observed >= cells["lower"] - slack) & (observed <= cells["upper"] + slack)
    size = np.abs(mean) + 1e-9
    excess = (((observed[used] - mean) ** 2 - variance) / size).sum() / size.sum()
    return Checks(
        predictive=cells,
        totals=totals,
        coverage=float(np.asarray(inside)[used].mean()),
        dispersion=float(own.mean()),
        dispersion_p=float((replicated >= own).mean()),
        misfit=float(np.sqrt(max(excess, 0))),
        not_stationary=float(
            (spectral_radius(samples(fit["posterior"], ["phi"])["phi"]) >= 1).mean()
        ),
        learning=learning(component, fit),
        sensitivity=prior_sensitivity(component, fit, seed),
        at_a_limit=at_a_limit(component, fit),
    )


def prior_scale_draws(
    component: BayesianComponent | RateHierarchy, fit: xr.DataTree
) -> dict[str, Array]:
    """The draws of each sampled number by its name, on the scale where its prior is normal."""
    draws: dict[str, Array] = {}
    for name, values in samples(fit["posterior"], component.priors).items():
        columns = np.log(values) if component.priors[name].positive else values
        names = element_names(fit["posterior"][name])
        draws.update(zip(names, columns.reshape(len(values), -1).T, strict=True))
    return draws


def learning(component: BayesianComponent | RateHierarchy, fit: xr.DataTree) -> pd.DataFrame:
    draws, priors = pd.DataFrame(prior_scale_draws(component, fit)), component.priors.values()
    table = pd.DataFrame(
        {
            "prior_mean": np.concatenate([prior.mean.ravel() for prior in priors]),
            "prior_sd": np.concatenate([prior.sd.ravel() for prior in priors]),
            "mean": draws.mean(),
            "sd": draws.std(),
            "logarithm": np.concatenate([np.full(p.mean.size, p.positive) for p in priors]),
        }
    )
    return table.assign(shift=(table["mean"] - table["prior_mean"]) / table["prior_sd"])


def _predictive(
    component: BayesianComponent, observed: Array, replicas: dict[str, Array], dims: tuple[str, ...]
) -> xr.Dataset:
    lower, upper = np.quantile(replicas["data"], [0.025, 0.975], axis=0)
    fitted, variance = replicas["mean"].mean(axis=0), replicas["variance"].mean(axis=0)
    residual = (observed - fitted) / np.sqrt(np.where(variance > 0, variance, np.nan))
    names, parts = (
        ("observed", "fitted", "lower", "upper", "residual"),
        (observed, fitted, lower, upper, residual),
    )
    return xr.Dataset(
        {name: (dims, values) for name, values in zip(names, parts, strict=True)},
        {dim: component.coords[dim] for dim in dims},
    )
