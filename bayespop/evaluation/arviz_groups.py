"""The groups that ArviZ needs beside a posterior. They are large, and no run stores them."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayespop.chunks import chunks
from bayespop.demography.grid import Array
from bayespop.inference.extended import prior_draws
from bayespop.inference.nuts import ARVIZ_STATS
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.dynamics.by_level import TURBULENCE
from bayespop.model.posterior import samples, with_variables
from bayespop.seeds import stream

_DRAWS = ("chain", "draw")


def for_arviz(component: BayesianComponent, fit: xr.DataTree, draws: int, seed: int) -> xr.DataTree:
    """A copy of the fit with all of them. `draws` are those of the prior."""
    term, rng = component.path_terms[0], stream(seed, "arviz", component.name)
    groups = {str(name): node.to_dataset() for name, node in fit.children.items()}
    posterior, stats = groups["posterior"], groups["sample_stats"]
    prior = prior_draws(component, draws, seed, observed=False)["prior"]

    def by_cell(sampled: xr.Dataset, of_rates: Callable[[Array], Array]) -> xr.Dataset:
        values, shape = component.values(sampled), [sampled.sizes[dim] for dim in _DRAWS]
        found = np.empty((np.prod(shape), term.likelihood.seen.sum()), np.float32)
        for at in chunks(len(found)):
            some = {n: v if n in component.inputs else v[at] for n, v in values.items()}
            with np.errstate(all="ignore"):
                found[at] = of_rates(term.predict(some))[:, term.likelihood.seen]
        return _labelled(component, found.reshape(*shape, -1)).assign_coords(
            {dim: sampled[dim] for dim in _DRAWS}
        )

    def replicated(rates: Array) -> Array:
        return term.likelihood.draw(rng, rates)

    # The main observations alone, as the likelihood weighs them, since ArviZ pairs them by name.
    others = groups["observed_data"].drop_vars(term.name, errors="ignore")
    groups |= {
        "prior": prior,
        "prior_predictive": by_cell(prior, replicated),
        "posterior_predictive": by_cell(posterior, replicated),
        "log_likelihood": by_cell(posterior, term.likelihood.log_density),
        "log_prior": _log_prior(component, posterior),
        "observed_data": _labelled(component, term.likelihood.value[term.likelihood.seen]),
        "constant_data": groups["constant_data"].merge(others),
        "sample_stats": stats.assign({n: stats[o] for n, o in ARVIZ_STATS.items() if o in stats}),
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = dict(fit.attrs)
    return tree


def _labelled(component: BayesianComponent, values: Array) -> xr.Dataset:
    """From (..., observed cell). Where some are not observed, the others lie along `cell`."""
    term, leading = component.path_terms[0], _DRAWS[: values.ndim - 1]
    seen, labels = term.likelihood.seen, {dim: component.labels[dim] for dim in component.cells}
    if seen.all():
        cells = values.reshape(*values.shape[:-1], *seen.shape)
        return xr.Dataset({term.name: ((*leading, *labels), cells)}, labels)
    places = zip(labels.items(), np.nonzero(seen), strict=True)
    coords = {f"cell_{dim}": ("cell", np.asarray(own)[at]) for (dim, own), at in places}
    along = xr.Dataset({term.name: ((*leading, "cell"), values)}, coords)
    return along.assign_coords(cell=np.arange(seen.sum()))


def _log_prior(component: BayesianComponent, posterior: xr.Dataset) -> xr.Dataset:
    """Of the parameters. The states' own laws are the model, and no prior to be scaled."""
    priors, latent = component.priors, (*component.states, TURBULENCE)
    values, found = samples(posterior, priors), {}
    for name, prior in priors.items():
        if name not in latent:
            found[name] = prior.dims, prior.log_density(values[name], priors, values)
    return with_variables(posterior, found)[list(found)]
