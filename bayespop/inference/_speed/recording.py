"""From a PyMC model to its density on tapes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import rewrite_graph
from pytensor.graph.rewriting.basic import MergeOptimizer

from bayespop.demography.grid import Array, Tensor
from bayespop.inference._speed.density import TapedDensity
from bayespop.inference._speed.lowering import UnsupportedError, record

_REWRITES = ("canonicalize", "stabilize", "local_check_parameter_to_ninf_switch")


def record_model(model: Any, start: Mapping[Tensor, Array], stored: list[Tensor]) -> TapedDensity:
    """`start` has the first value of each of the sampler's variables, and `stored` are drawn."""
    for value in start:
        if not (isinstance(value.type, pt.TensorType) and value.dtype == "float64"):
            raise UnsupportedError(f"the variable {value}, which is not a real array")
    arguments = {value: array.shape for value, array in start.items()}
    arrays = {v: v.get_value() for v in model.data_vars if v.dtype == "float64"}
    data = {variable: array.shape for variable, array in arrays.items()}

    # Merged first: twins that are rewritten apart would both be worked out.
    merged = rewrite_graph(model.logp(), include=(), custom_rewrite=MergeOptimizer())
    logp = rewrite_graph(merged, include=_REWRITES)
    density, _ = record(arguments, data, [logp, *pt.grad(logp, list(start))])
    natural, shapes = record(arguments, data, model.replace_rvs_by_values(stored))
    names = [variable.name for variable in stored]
    return TapedDensity(
        density,
        natural,
        np.concatenate([array.ravel() for array in start.values()]),
        dict(zip(names, map(list, shapes), strict=True)),
        {name: list(model.named_vars_to_dims.get(name, ())) for name in names},
        [variable.name for variable in data],
    ).with_data({variable.name: array for variable, array in arrays.items()})
