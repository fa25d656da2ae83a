"""Fully Bayesian population forecasts.

>>> import bayespop as bp
>>> forecast = bp.fit(bp.example()).forecast(to=2060)  # doctest: +SKIP

The names in `__all__` are the public interface. They load on first use, so that the command
line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayespop.errors import (
    CompilingWarning,
    ConvergenceWarning,
    DataWarning,
    FewDrawsWarning,
    InputError,
)

if TYPE_CHECKING:
    from bayespop import plots, reconstruct
    from bayespop.api.backtesting import Backtest, backtest
    from bayespop.api.batch import forecast_many
    from bayespop.api.fetching import fetch
    from bayespop.api.fit import Fit
    from bayespop.api.fitting import fit, prior_predictive, pymc_model, scenarios
    from bayespop.api.folders import DataReport, check
    from bayespop.api.forecast import Forecast
    from bayespop.api.importing import import_files
    from bayespop.api.joint_backtest import backtest_together
    from bayespop.api.opening import open, open_fit
    from bayespop.api.pooling import PooledModel, pool
    from bayespop.api.runs import write_run
    from bayespop.api.together import together
    from bayespop.data.dataset import Data, example, load
    from bayespop.official.growth import growth
    from bayespop.official.past_errors import past_errors
    from bayespop.official.scenarios import Scenarios

__all__ = [
    "Backtest",
    "CompilingWarning",
    "ConvergenceWarning",
    "Data",
    "DataReport",
    "DataWarning",
    "FewDrawsWarning",
    "Fit",
    "Forecast",
    "InputError",
    "PooledModel",
    "Scenarios",
    "backtest",
    "backtest_together",
    "check",
    "example",
    "fetch",
    "fit",
    "forecast_many",
    "growth",
    "import_files",
    "load",
    "open",
    "open_fit",
    "past_errors",
    "plots",
    "pool",
    "prior_predictive",
    "pymc_model",
    "reconstruct",
    "scenarios",
    "together",
    "write_run",
]
_HOMES = {
    "api.backtesting": ("Backtest", "backtest"),
    "api.batch": ("forecast_many",),
    "api.fetching": ("fetch",),
    "api.fit": ("Fit",),
    "api.fitting": ("fit", "prior_predictive", "pymc_model", "scenarios"),
    "api.folders": ("DataReport", "check"),
    "api.forecast": ("Forecast",),
    "api.importing": ("import_files",),
    "api.joint_backtest": ("backtest_together",),
    "api.opening": ("open", "open_fit"),
    "api.pooling": ("PooledModel", "pool"),
    "api.runs": ("write_run",),
    "api.together": ("together",),
    "data.dataset": ("Data", "example", "load"),
    "official.growth": ("growth",),
    "official.past_errors": ("past_errors",),
    "official.scenarios": ("Scenarios",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bayespop")
    if name in ("plots", "reconstruct"):
        return import_module(f"bayespop.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bayespop.{home}"), name)
    raise AttributeError(f"module 'bayespop' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
