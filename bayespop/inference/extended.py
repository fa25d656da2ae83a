"""What only the PyMC model itself can tell of a fit, as when a user has extended it."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayespop.errors import InputError
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.registry import own_model
from bayespop.seeds import stream

REPLICATES = 400
_PLAIN = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def require_match(model: Any, component: BayesianComponent) -> None:
    """The forecast continues the model's variables as the component's own."""
    name, free = component.name, {v.name for v in getattr(model, "free_RVs", ())}
    mend = "Make it with bayespop.pymc_model, from the same data, model and years as the fit."
    if missing := sorted({component.path_name, *component.states[1:], *component.priors} - free):
        raise InputError(f"The PyMC model of {name} has no free variable '{missing[0]}'. {mend}")
    for dim, labels in component.coords.items():
        if not np.array_equal(model.coords.get(dim, ()), labels):
            raise InputError(f"The PyMC model of {name} has another '{dim}' than the fit. {mend}")


def record(tree: xr.DataTree, model: Any, component: BayesianComponent, seed: int) -> None:
    """Say what was added, and keep the model's own observations and replicates of them."""
    import pymc as pm

    added = [name for name in model.named_vars if name not in getattr(model, "own_names", ())]
    tree.attrs["extended"] = ", ".join(added) or "no new variable"
    if (main := _main_observations(model, component)) is None:
        return
    posterior = tree["posterior"].to_dataset()[[v.name for v in model.free_RVs]].astype(float)
    step = -(-posterior.sizes["chain"] * posterior.sizes["draw"] // REPLICATES)
    with warnings.catch_warnings():
        # Neither matters, as every free variable is meant to come from the posterior.
        warnings.filterwarnings("ignore", "The effect of Potentials|.*were implicitly frozen")
        drawn = pm.sample_posterior_predictive(
            posterior.isel(draw=slice(None, None, step)),
            model,
            var_names=[main.name],
            random_seed=stream(seed, "replicate", component.name),
            **_PLAIN,
        )
    replicates = drawn["posterior_predictive"][main.name].to_numpy()
    observed, seen = (
        drawn["observed_data"][main.name].to_numpy(),
        component.path_terms[0].likelihood.seen,
    )
    both = np.full((len(replicates[0]) * len(replicates) + 1, *seen.shape), np.nan, "float32")
    flat = np.vstack([observed.reshape(1, -1), replicates.reshape(len(both) - 1, -1)])
    both[:, seen] = flat[:, seen.ravel()] if observed.size == seen.size else flat
    arrays = {
        "observed": (component.cells, both[0]),
        "replicated": (("chain", "draw", *component.cells), both[None, 1:]),
    }
    tree["replicates"] = xr.Dataset(arrays, {dim: component.labels[dim] for dim in component.cells})


def prior_draws(
    component: BayesianComponent, draws: int, seed: int, observed: bool = True
) -> dict[str, xr.Dataset]:
    """`prior`, and with `observed` also `prior_predictive` and `observed_data`."""
    own = own_model(component)
    import pymc as pm

    with np.errstate(all="ignore"):
        tree = pm.sample_prior_predictive(
            draws,
            model=own,
            var_names=[one.name for one in (own.basic_RVs if observed else own.free_RVs)],
            random_seed=stream(seed, "prior", component.name),
            compile_kwargs=_PLAIN["compile_kwargs"],
        )
        groups = {"prior": component.with_derived(tree["prior"].to_dataset())}
    names = ("prior_predictive", "observed_data") if observed else ()
    return groups | {name: tree[name].to_dataset() for name in names}


def add_log_likelihood(tree: xr.DataTree, model: Any, component: BayesianComponent) -> None:
    """Of the main observations, without the cells that have none, and of any that were added."""
    model = own_model(component) if model is None else model
    import pymc as pm

    main, own = _main_observations(model, component), getattr(model, "own_names", ())
    names = [v.name for v in model.observed_RVs if v is main or v.name not in own]
    posterior = tree["posterior"].to_dataset()[[v.name for v in model.free_RVs]].astype(float)
    group = pm.compute_log_likelihood(
        xr.DataTree.from_dict({"posterior": posterior}),
        var_names=names,
        model=model,
        extend_inferencedata=False,
        **_PLAIN,
    )
    seen = component.path_terms[0].likelihood.seen
    if main is not None and not seen.all() and group[main.name].shape[2:] == seen.shape:
        cells = group[main.name].to_numpy()[:, :, seen]
        group = group.drop_vars(main.name).assign({main.name: (("chain", "draw", "cell"), cells)})
    tree["log_likelihood"] = group.drop_attrs()


def _main_observations(model: Any, component: BayesianComponent) -> Any:
    """The last observed variable with a value for each cell: a user's comes after our own."""
    seen = component.path_terms[0].likelihood.seen
    sizes = {
        v: np.size(model.rvs_to_values[v].eval(mode="FAST_COMPILE")) for v in model.observed_RVs
    }
    others = {term.name for term in (*component.path_terms[1:], *component.other_terms)}
    found = [v for v, n in sizes.items() if n in (seen.size, seen.sum()) and v.name not in others]
    return found[-1] if found else None
