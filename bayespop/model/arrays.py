"""Every number that a component's PyMC model takes from the data, by name."""

import numpy as np

from bayespop.demography.grid import Array
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.likelihood import Counts


def model_arrays(component: BayesianComponent) -> dict[str, Array]:
    """The model's graph depends on the data through the shapes of these, and the whole numbers."""
    quadratic = component.quadratic._asdict()
    arrays = component.inputs | {f"path_{name}": value for name, value in quadratic.items()}
    arrays |= {f"{name}_mean": one.mean for name, one in component.priors.items() if one.from_data}
    if component.transitory:
        arrays["period_of_year"] = component.transitory.in_years.argmax(axis=1)
    if len(component.crisis_years):
        arrays["crisis_rows"] = component.crisis_years - component.labels["year"][0]
    for term in (*component.path_terms, *component.other_terms):
        likelihood, name = term.likelihood, term.name
        if term.cell_map:
            arrays |= {f"{name}_{part}": value for part, value in term.cell_map._asdict().items()}
        if isinstance(likelihood, Counts):
            arrays["count"], arrays["exposure"] = likelihood.value, likelihood.exposure
            arrays["log_likelihood_constant"] = likelihood.log_constant
            continue
        value, sd = np.broadcast_arrays(likelihood.value, likelihood.sd)
        if not likelihood.seen.all():
            arrays[f"{name}_seen"] = np.flatnonzero(likelihood.seen)
            value, sd = value[likelihood.seen], sd[likelihood.seen]
        arrays |= {f"{name}_value": value.copy(), f"{name}_sd": sd.copy()}
    return arrays
