"""Compiling PyMC models for nutpie, once for all data of one shape."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import nutpie
import pytensor
from pytensor.graph.basic import equal_computations


@dataclass(frozen=True, eq=False)
class _Compiled:
    model: Any
    code: Any


_recent: deque[_Compiled] = deque(maxlen=8)


def compile_model(model: Any) -> Any:
    # With fast math, freshly compiled and cached code round differently, and the same seed gives
    # other draws. The mode applies to the starting points alone, which are worked out once.
    with pytensor.config.change_flags(mode="FAST_COMPILE", numba__fastmath=False):
        return nutpie.compile_pymc_model(model)


def compile_or_reuse(model: Any) -> Any:
    """Reuse the code of a recent model that differs in its `pm.Data` alone.

    The model is kept, and a later call may change its data. The coordinates of the draws may be
    the earlier model's.
    """
    for earlier in _recent:
        if same_but_for_data(model, earlier.model):
            # The starting points read the model, and the compiled code its own copy.
            for variable in model.data_vars:
                earlier.model[variable.name].set_value(variable.get_value())
            # The least recently used is the first to go.
            _recent.remove(earlier)
            _recent.append(earlier)
            used = earlier.code.shared_var_keys
            return earlier.code.with_data(**{v.name: v.get_value() for v in used})
    _recent.append(_Compiled(model, compile_model(model)))
    return _recent[-1].code


def same_but_for_data(model: Any, other: Any) -> bool:
    mine, theirs = ([*m.value_vars, *m.data_vars, *m.dim_lengths.values()] for m in (model, other))
    return (
        [(v.name, v.type) for v in mine] == [(v.name, v.type) for v in theirs]
        and all(
            model.dim_lengths[d].get_value() == other.dim_lengths[d].get_value()
            for d in model.coords
        )
        and equal_computations([model.logp()], [other.logp()], mine, theirs)
    )
