"""Whether a fit describes its data, and what the data taught it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.model.base import Component
from bayespop.model.latent.dynamics import spectral_radius
from bayespop.model.latent.likelihood import Counts, draw_counts
from bayespop.model.posterior import element_names, samples
from bayespop.seeds import stream

REPLICATES = 400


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
    not_stationary: float
    """The share of the posterior's phi with an eigenvalue of modulus 1 or more."""
    learning: pd.DataFrame
    """Prior and posterior mean and sd of each sampled number; of its logarithm where positive."""


def replicate(component: Component, fit: xr.DataTree, draws: int, seed: int) -> dict[str, Array]:
    """Data that the fit could have given, with their mean and variance, by (draw, *cells)."""
    rng, likelihood = stream(seed, "replicate", component.events), component.observed
    sampled = component.sampled(fit["posterior"].to_dataset())
    chosen = np.resize(rng.permutation(len(sampled["path"])), draws)
    mean = component.predict({name: values[chosen] for name, values in sampled.items()})
    if isinstance(likelihood, Counts):
        mean, spread = mean * likelihood.exposure, likelihood.overdispersion
        variance = mean + (mean * spread) ** 2
        return {"mean": mean, "variance": variance, "data": draw_counts(rng, mean, spread)}
    variance = np.broadcast_to(likelihood.sd**2, mean.shape)
    return {"mean": mean, "variance": variance, "data": rng.normal(mean, likelihood.sd)}


def check(component: Component, fit: xr.DataTree, seed: int) -> Checks:
    replicas = replicate(component, fit, REPLICATES, seed)
    if isinstance(component.observed, Counts) and isinstance(component.likelihood, Counts):
        observed = np.where(component.observed.exposure > 0, component.observed.count, np.nan)
        used = component.likelihood.exposure > 0
    else:
        observed = component.observed.value  # type: ignore[union-attr]
        used = np.isfinite(component.likelihood.value)  # type: ignore[union-attr]

    def squares(data: Array) -> Array:
        return ((data - replicas["mean"])[:, used] ** 2 / replicas["variance"][:, used]).mean(
            axis=1
        )

    cells = _predictive(component, observed, replicas, component.cells)
    totals = cells
    if "age" in component.cells:
        summed = {name: values.sum(axis=-1) for name, values in replicas.items()}
        total = np.where(np.isnan(observed).all(axis=-1), np.nan, np.nansum(observed, axis=-1))
        totals = _predictive(component, total, summed, component.cells[:-1])
    # Counts may be fractional, and replicates are whole.
    slack = 0.5 * isinstance(component.observed, Counts)
    inside = (observed >= cells["lower"] - slack) & (observed <= cells["upper"] + slack)
    return Checks(
        predictive=cells,
        totals=totals,
        coverage=float(np.asarray(inside)[used].mean()),
        dispersion=float(squares(observed).mean()),
        dispersion_p=float((squares(replicas["data"]) >= squares(observed)).mean()),
        not_stationary=float(
            (spectral_radius(samples(fit["posterior"].to_dataset(), ["phi"])["phi"]) >= 1).mean()
        ),
        learning=_learning(component, fit),
    )


def prior_scale_draws(component: Component, fit: xr.DataTree) -> dict[str, Array]:
    """The draws of each sampled number by its name, on the scale where its prior is normal."""
    draws: dict[str, Array] = {}
    for name, values in samples(fit["posterior"].to_dataset(), component.priors).items():
        columns = (np.log(values) if component.priors[name].positive else values).reshape(
            len(values), -1
        )
        draws.update(zip(element_names(fit["posterior"][name]), columns.T, strict=True))
    return draws


def _learning(component: Component, fit: xr.DataTree) -> pd.DataFrame:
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
    component: Component, observed: Array, replicas: dict[str, Array], dims: tuple[str, ...]
) -> xr.Dataset:
    lower, upper = np.quantile(replicas["data"], [0.025, 0.975], axis=0)
    fitted, variance = replicas["mean"].mean(axis=0), replicas["variance"].mean(axis=0)
    residual = (observed - fitted) / np.sqrt(np.where(variance > 0, variance, np.nan))
    parts = {
        "observed": observed,
        "fitted": fitted,
        "lower": lower,
        "upper": upper,
        "residual": residual,
    }
    return xr.Dataset(
        {name: (dims, values) for name, values in parts.items()},
        {dim: component.coords[dim] for dim in dims},
    )
