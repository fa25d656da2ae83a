"""A model's density as a fast function: on tapes, or else compiled by PyTensor."""

import hashlib
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from bayespop.caches import source_fingerprint, versions
from bayespop.demography.grid import Array, Tensor
from bayespop.errors import CompilingWarning
from bayespop.inference._speed.density import TapedDensity, kept
from bayespop.inference.metric import LogDensity
from bayespop.model.arrays import model_arrays
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.registry import own_model

_JUDGEMENT = {"targets", "paths", "bounds", "hold_width", "window"}
# With fast math, fresh and cached code round differently, and the same seed gives other draws.
_FLAGS = {"numba__fastmath": False}


class Density(Protocol):
    """Functions of the point: all the sampler's coordinates, end to end."""

    @property
    def start(self) -> Array: ...

    @property
    def dims(self) -> dict[str, list[str | None]]:
        """Of each variable that is stored."""

    def function(self) -> LogDensity:
        """For one thread."""

    def variables(self, points: Array) -> dict[str, Array]:
        """The stored variables in their own terms, by point."""


def component_density(component: BayesianComponent) -> Density:
    """That of its own model. PyMC is imported only if no data of these shapes were fitted yet."""

    arrays, build = model_arrays(component), partial(own_model, component)
    form = [
        (name, array.shape, array.tobytes() if array.dtype != float else "")
        for name, array in arrays.items()
    ]
    code = source_fingerprint("demography", "data", "model", "inference"), versions()
    about = (code, component.name, component.settings.model_dump(exclude=_JUDGEMENT), form)
    key = hashlib.sha256(repr(about).encode()).hexdigest()[:32]
    return _taped_or_compiled(lambda: kept(key, lambda: _taped(build())).with_data(arrays), build)


def model_density(model: Any) -> Density:
    return _taped_or_compiled(lambda: _taped(model), lambda: model)


def warn_of_slow_compiling(error: Exception) -> None:
    cause = f"{type(error).__name__}: {error}"
    why = (
        f"bayespop's fast interpreter has no instruction for {error}"
        if type(error).__name__ == "UnsupportedError"
        else f"the installed PyTensor or nutpie is not as bayespop expects ({cause})"
    )
    text = f"The model is compiled by Numba, which takes minutes the first time: {why}."
    warnings.warn(text, CompilingWarning, stacklevel=2)


def _taped_or_compiled(taped: Callable[[], Density], model: Callable[[], Any]) -> Density:
    try:
        return taped()
    except (ImportError, AttributeError, TypeError, NotImplementedError) as error:
        compiled = CompiledDensity(model())
        warn_of_slow_compiling(error)
        return compiled


def _taped(model: Any) -> TapedDensity:
    import pytensor

    from bayespop.inference._speed.recording import record_model

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        return record_model(model, _start(model), _stored(model))


def _stored(model: Any) -> list[Tensor]:
    """The component works out its own quantities from the draws."""
    own = getattr(model, "own_names", ())
    return [*model.free_RVs, *(one for one in model.deterministics if one.name not in own)]


def _start(model: Any) -> dict[Tensor, Array]:
    """Our own variables are centred on zero, whatever the data."""
    own, values = getattr(model, "own_names", ()), model.rvs_to_values
    first = {} if all(v.name in own for v in model.free_RVs) else model.initial_point(0)
    lengths = {dim: len(labels or ()) for dim, labels in model.coords.items()}
    return {
        values[v]: np.zeros([lengths[dim] for dim in model.named_vars_to_dims[v.name]])
        if v.name in own
        else first[values[v].name]
        for v in model.free_RVs
    }


class CompiledDensity:
    """Through the public interfaces of PyMC and nutpie alone."""

    def __init__(self, model: Any) -> None:
        import pytensor

        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            self.model, self._parts, self._stored = model, _start(model), _stored(model)
        self.start = np.concatenate([part.ravel() for part in self._parts.values()])
        self.dims = {v.name: list(model.named_vars_to_dims.get(v.name, ())) for v in self._stored}

    @cached_property
    def for_nutpie(self) -> Any:
        import nutpie
        import pytensor

        with pytensor.config.change_flags(mode="FAST_COMPILE", **_FLAGS):
            return nutpie.compile_pymc_model(self.model, var_names=list(self.dims))

    def function(self) -> LogDensity:
        run = self._compiled([self.model.logp(), self.model.dlogp(self.model.free_RVs)], "NUMBA")
        return lambda point: tuple(run(point))

    def variables(self, points: Array) -> dict[str, Array]:
        run = self._compiled(self.model.replace_rvs_by_values(self._stored), "FAST_COMPILE")
        return dict(zip(self.dims, map(np.array, zip(*map(run, points), strict=True)), strict=True))

    def _compiled(self, results: list[Tensor], mode: str) -> Callable[[Array], Any]:
        import pytensor
        from pymc.pytensorf import compile

        shapes = [part.shape for part in self._parts.values()]
        ends = np.cumsum([part.size for part in self._parts.values()])[:-1]
        with pytensor.config.change_flags(**_FLAGS):
            run = compile(list(self._parts), results, mode=mode, on_unused_input="ignore")
        return lambda point: run(*map(np.reshape, np.split(point, ends), shapes))
