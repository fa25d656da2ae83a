"""Making a PyMC model ready for nutpie: as tapes, or else with Numba."""

import ctypes
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import nutpie
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.initial_point import make_initial_point_fn
from pytensor.graph import clone_replace, rewrite_graph

from bayespop.demography.grid import Array, Tensor
from bayespop.inference._speed.lowering import UnsupportedError, record
from bayespop.inference._speed.recorder import Tape

_REWRITES = ("canonicalize", "stabilize", "local_check_parameter_to_ninf_switch")


def compile_model(model: Any) -> Any:
    """A model with an operation that tapes lack, such as a user may add, is left to Numba."""
    # The mode applies to what is worked out once. With fast math, freshly compiled and cached code
    # round differently, and the same seed gives other draws.
    with pytensor.config.change_flags(mode="FAST_COMPILE", numba__fastmath=False):
        try:
            return TapedModel(model).for_nutpie()
        except UnsupportedError:
            return nutpie.compile_pymc_model(model)


def _log_density(model: Any) -> Tensor:
    """`model.fused` may hold, by name, a quicker form of an observed variable's summed logp."""
    fused = getattr(model, "fused", {})
    plain = [term for term in (*model.basic_RVs, *model.potentials) if term.name not in fused]
    return sum(model.replace_rvs_by_values(list(fused.values())), model.logp(plain))


class TapedModel:
    """Functions of the point: all the sampler's coordinates, end to end."""

    def __init__(self, model: Any) -> None:
        for value in model.value_vars:
            if not (isinstance(value.type, pt.TensorType) and value.dtype == "float64"):
                raise UnsupportedError(value)
        self.model = model
        start = make_initial_point_fn(model=model, return_transformed=True)(0)
        values = [model.rvs_to_values[variable] for variable in model.free_RVs]
        self.start = np.concatenate([start[value.name].ravel() for value in values])
        point = pt.vector("point", shape=self.start.shape)
        ends = np.cumsum([0, *(start[value.name].size for value in values)])
        parts = {
            value: point[first:last].reshape(start[value.name].shape)
            for value, (first, last) in zip(values, pairwise(ends), strict=True)
        }

        def tape_of(results: list[Tensor]) -> Tape:
            return record(point, clone_replace(results, parts, rebuild_strict=False))

        logp = rewrite_graph(_log_density(model), include=_REWRITES)
        self.density = tape_of([logp, *pt.grad(logp, values)])
        """The log density, and then its gradient."""

        stored = [*model.free_RVs, *model.deterministics]
        self.variables = tape_of(model.replace_rvs_by_values(stored))
        """The free and deterministic variables in their own terms."""
        self.shapes = dict(zip((v.name for v in stored), self.variables.shapes, strict=True))

    def for_nutpie(self) -> Any:
        dims = self.model.named_vars_to_dims
        labelled = {name: dims[name] for name in self.shapes if name in dims and all(dims[name])}
        # Once here, so that the chains do not all wait on the compiler.
        self.density.function()(self.start)
        return from_pyfunc(
            ndim=len(self.start),
            make_logp_fn=self._density_function,
            make_expand_fn=self._variables_function,
            make_initial_point_fn=self._initial_point,
            expanded_names=list(self.shapes),
            expanded_shapes=list(self.shapes.values()),
            expanded_dtypes=[np.dtype(float)] * len(self.shapes),
            dims=labelled,
            coords={
                dim: np.arange(size)
                for name in labelled
                for dim, size in zip(labelled[name], self.shapes[name], strict=True)
            },
        )

    def _initial_point(self, seed: int) -> Array:
        return self.start + np.random.default_rng(seed).uniform(-1, 1, len(self.start))

    def _density_function(self) -> Callable[[Array], tuple[float, Array]]:
        # Called once in each chain's thread. Without a lasting hold on that thread's state, Python
        # makes and frees one at every step, which takes as long as a small model's gradient.
        ctypes.pythonapi.PyGILState_Ensure()
        run = self.density.function()

        def density(point: Array) -> tuple[float, Array]:
            both = run(point)
            return both[0], both[1:]

        return density

    def _variables_function(self, *seeds_and_chain: int) -> Callable[[Array], dict[str, Array]]:
        run = self.variables.function()
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes.values())])
        places = list(zip(self.shapes.items(), pairwise(ends.tolist()), strict=True))

        def variables(point: Array) -> dict[str, Array]:
            flat = run(point)
            return {name: flat[a:b].reshape(shape) for (name, shape), (a, b) in places}

        return variables
