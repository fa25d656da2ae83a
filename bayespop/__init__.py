"""Fully Bayesian population forecasts.

>>> import bayespop as bp
>>> forecast = bp.fit(bp.example()).forecast(to=2060)  # doctest: +SKIP

The names in `__all__` are the public interface. They load on first use, so that the command
line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayespop.errors import ConvergenceWarning, DataWarning, InputError

if TYPE_CHECKING:
    from bayespop import plots, reconstruct
    from bayespop.api.backtesting import Backtest, backtest
    from bayespop.api.batch import forecast_many
    from bayespop.api.fit import Fit
    from bayespop.api.fitting import fit, prior_predictive, pymc_model
    from bayespop.api.folders import DataReport, check, fetch, import_files
    from bayespop.api.forecast import Forecast, open
    from bayespop.api.old_forecasts import past_errors
    from bayespop.api.scenarios import Scenarios, scenarios
    from bayespop.api.totals import growth
    from bayespop.inputs.data import Data, example, load

__all__ = [
    "Backtest",
    "ConvergenceWarning",
    "Data",
    "DataReport",
    "DataWarning",
    "Fit",
    "Forecast",
    "InputError",
    "Scenarios",
    "backtest",
    "check",
    "example",
    "fetch",
    "fit",
    "forecast_many",
    "growth",
    "import_files",
    "load",
    "open",
    "past_errors",
    "plots",
    "prior_predictive",
    "pymc_model",
    "reconstruct",
    "scenarios",
]
_HOMES = (
    "inputs.data",
    "api.forecast",
    "api.folders",
    "api.fit",
    "api.fitting",
    "api.batch",
    "api.scenarios",
    "api.totals",
    "api.old_forecasts",
    "api.backtesting",
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bayespop")
    if name in ("plots", "reconstruct"):
        return import_module(f"bayespop.{name}")
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"bayespop.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'bayespop' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
