"""The papers' estimator: curves by least squares, and then a time series of the estimates.

Its normally drawn coefficients are laid out as a posterior, so that the same code runs them
forward. The time series are the papers', whatever those of the fit; the years, bounds and
judgement are the fit's.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag

from bayespop.data.events import Events
from bayespop.data.observations import Observations
from bayespop.demography.grid import SEXES, Array
from bayespop.demography.lives import EVERYONE
from bayespop.errors import InputError
from bayespop.inference.classical_curves import HP_LIMITS, fit_gamma, fit_heligman_pollard
from bayespop.inference.classical_var import Regressions, least_squares, var_on_differences
from bayespop.model.component import Component, was_sampled
from bayespop.model.dynamics.e0 import measured_log_e0
from bayespop.model.dynamics.recursion import times
from bayespop.model.fertility import SERIES, GammaFertility
from bayespop.model.model_file import load_settings, override
from bayespop.model.mortality import HeligmanPollard
from bayespop.model.registry import fitted_components
from bayespop.model.settings import Settings
from bayespop.seeds import stream

_FEWEST_YEARS = 20
"""Each sex's mortality VAR has eight regressors, and the shocks of both need a covariance."""
_PAIRS: Array = np.hstack([np.kron(np.eye(len(HP_LIMITS)), [[0.5], [sign]]) for sign in (-1, 1)])
"""From (women's parameters, men's) to the model's pairs of their mean and their difference."""


@dataclass(frozen=True)
class FertilityEstimate:
    years: Array
    levels: Array
    """(year, series), logarithms."""
    var: Regressions


@dataclass(frozen=True)
class TwoStage:
    components: dict[str, Component]
    settings: Settings
    weighted: FertilityEstimate | None
    unweighted: FertilityEstimate | None
    coefficients: pd.DataFrame


class _LimitedMortality(HeligmanPollard):
    """Paths of the curve's parameters keep to the limits that their estimates had.

    In a small population the yearly estimates are mostly noise, and their paths would wander to
    curves that describe no mortality at all.
    """

    def schedule(self, years: Array, sample: Array, state: Array) -> Array:
        limits = np.tile(np.log(list(HP_LIMITS.values())).T, 2)
        by_sex = np.clip(state[..., : len(_PAIRS)] @ np.linalg.inv(_PAIRS).T, *limits)
        return super().schedule(years, sample, by_sex @ _PAIRS.T)


def two_stage(
    fits: Mapping[str, xr.DataTree], observations: Observations, settings: Settings
) -> TwoStage:
    """Fertility and mortality estimated in two stages. Migration stays as it was fitted."""
    own = [fits[name] for name in ("fertility", "mortality") if name in fits]
    if not all(map(was_sampled, own)):
        raise InputError("They need the Bayesian method for fertility and mortality.")
    if observations.lives != EVERYONE or ("mortality" in fits and observations.deaths().closed):
        raise InputError("They need the deaths of both sexes at all ages.")
    settings = _with_the_papers_dynamics(settings)
    rng = stream(settings.keyed(settings.forecast_seed, observations), "two-stage")
    draws = own[0]["posterior"].sizes["chain"] * own[0]["posterior"].sizes["draw"]

    components: dict[str, Component] = {}
    tables, weighted, unweighted = {}, None, None
    if "fertility" in fits:
        fertility = GammaFertility(observations, settings)
        weighted, unweighted = (_estimate_fertility(fertility, how) for how in (True, False))
        arrays = {
            "path": weighted.levels[None],
            "phi": weighted.var.draw(rng, draws),
            "innovation_cov": weighted.var.innovation_cov[None],
        }
        components["fertility"] = fertility.fitted(_as_fit(fertility, arrays, draws))
        tables["fertility, weighted"] = _table(weighted.var, SERIES, SERIES)
        tables["fertility, unweighted"] = _table(unweighted.var, SERIES, SERIES)
    if "mortality" in fits:
        mortality = _LimitedMortality(observations, settings)
        arrays, more = _estimate_mortality(mortality, fits["mortality"], rng, draws)
        components["mortality"] = mortality.fitted(_as_fit(mortality, arrays, draws))
        tables |= more
    others = {name: fit for name, fit in fits.items() if name not in components}
    components |= fitted_components(others, observations, settings)
    coefficients = pd.concat(tables, names=["model"]).reset_index("model")
    return TwoStage(components, settings, weighted, unweighted, coefficients)


def _with_the_papers_dynamics(settings: Settings) -> Settings:
    # Only the form of the series is used, and none of the priors' values.
    still = {"pull": 0.0, "drift": False, "drift_by_level": False, "shock_phi_correlation": 0.0}
    still |= {"pace": False}
    drifting = still | {"drift": {"mean": 0.0, "sd": 1.0}}
    e0_model = load_settings("keilman2001").mortality.model_dump()["e0_model"]
    plain = {
        "coupling": {"zeros": [], "diagonal": False, "log_shock_by_level": False, "turbulence": 0}
        | {"contracting": False, "shock_half_life": False},
        "transitory_shocks": False,
        "jump_off": {"uncertain": False},
    }
    return override(
        settings,
        {
            "fertility": dict.fromkeys(SERIES, still)
            | {"logit": False, "most_rise": False}
            | plain,
            "mortality": {name: {"both": drifting, "ratio": drifting} for name in HP_LIMITS}
            | {"moving": list(HP_LIMITS), "constant_ratios": []}
            | {"e0_model": e0_model, "crises": False}
            | plain,
            "migration": {"departures": False},
            "forecast": {"chance": False, "age_group_sd": 0.0},
        },
    )


def _each_year(events: Events, estimate: Callable[[int], Array], what: str) -> Array:
    """`estimate` of every year with data. The others are interpolated, as in the papers."""
    cells = tuple(range(1, events.count.ndim))
    rows = np.flatnonzero(((events.exposure > 0).mean(cells) > 0.5) & events.count.any(cells))
    if len(rows) < _FEWEST_YEARS:
        raise InputError(
            f"The two-stage estimator needs {_FEWEST_YEARS} years of {what}, and has {len(rows)}."
        )
    values = np.array([estimate(int(row)) for row in rows])
    everywhere = np.arange(len(events.years))
    return np.apply_along_axis(lambda column: np.interp(everywhere, rows, column), 0, values)


def _estimate_fertility(component: GammaFertility, weighted: bool) -> FertilityEstimate:
    births, minimum_age = component.used, component.settings.minimum_age

    def estimate(row: int) -> Array:
        fit = fit_gamma(births.ages, births.count[row], births.exposure[row], minimum_age, weighted)
        return np.vstack([fit.log_parameters, fit.covariance])

    both = _each_year(births, estimate, "births")
    levels, covariance = both[:, 0], both[:, 1:]
    var = var_on_differences(levels, covariance if weighted else None, restrict=weighted)
    return FertilityEstimate(births.years, levels, var)


def _estimate_mortality(
    component: HeligmanPollard, fit: xr.DataTree, rng: np.random.Generator, draws: int
) -> tuple[dict[str, Array], dict[str, pd.DataFrame]]:
    deaths, k = component.used, len(HP_LIMITS)
    typical = {
        name: fit["posterior"][name]
        .median([dim for dim in fit["posterior"][name].dims if dim != "sex"])
        .to_numpy()
        for name in (*HP_LIMITS, "B")
    }
    start = np.array([typical[name] for name in HP_LIMITS]).T

    def estimate(row: int) -> Array:
        curves = zip(deaths.count[row], deaths.exposure[row], typical["B"], start, strict=True)
        return np.array([fit_heligman_pollard(*curve) for curve in curves])

    levels = _each_year(deaths, estimate, "deaths")
    by_sex = [var_on_differences(levels[:, i], restrict=True, intercept=True) for i in (0, 1)]
    phi, constant = np.zeros((draws, 2 * k, 2 * k)), np.zeros((draws, 2 * k))
    for var, own in zip(by_sex, (slice(0, k), slice(k, None)), strict=True):
        drawn = var.draw(rng, draws)
        phi[:, own, own], constant[:, own] = drawn[..., :k], drawn[..., k]
    drift = np.linalg.solve(np.eye(2 * k) - phi, constant[..., None])[..., 0]
    # A parameter that sits on one of its limits in every year has no shocks at all.
    covariance = block_diag(*(var.innovation_cov for var in by_sex)) + 1e-12 * np.eye(2 * k)

    measured = measured_log_e0(deaths).value
    log_e0 = _each_year(deaths, lambda row: measured[row], "deaths")
    lags = np.hstack([log_e0[1:-1], log_e0[:-2]])
    e0 = least_squares(log_e0[2:], lags, np.tile(np.eye(2, dtype=bool), 2))
    e0_phi = e0.draw(rng, draws)

    constants = np.zeros(len(component.curve.constants[0]))
    constants[:2] = np.log(typical["B"]) @ [[0.5, -1], [0.5, 1]]
    tables = {
        f"Heligman-Pollard, {sex}": _table(var, list(HP_LIMITS), [*HP_LIMITS, "intercept"])
        for sex, var in zip(SEXES, by_sex, strict=True)
    }
    tables["ln e0"] = _table(e0, SEXES, [f"{sex}, lag {lag}" for lag in (1, 2) for sex in SEXES])
    return {
        "path": np.hstack([levels.reshape(len(levels), -1) @ _PAIRS.T, log_e0])[None],
        "constants": constants[None],
        "phi": _PAIRS @ phi @ np.linalg.inv(_PAIRS),
        "drift": times(_PAIRS, drift),
        "innovation_cov": (_PAIRS @ covariance @ _PAIRS.T)[None],
        "e0_phi1": np.linalg.diagonal(e0_phi[..., :2]),
        "e0_phi2": np.linalg.diagonal(e0_phi[..., 2:]),
        "e0_innovation_cov": e0.innovation_cov[None],
    }, tables


def _as_fit(
    component: GammaFertility | HeligmanPollard, arrays: Mapping[str, Array], draws: int
) -> xr.DataTree:
    """Each array has one row, or one for each draw."""
    posterior = xr.Dataset(
        {
            name: (
                ("chain", "draw", *(f"{name}_{axis}" for axis in range(1, array.ndim))),
                np.broadcast_to(array, (1, draws, *array.shape[1:])),
            )
            for name, array in arrays.items()
        },
        {"year": component.used.years},
    )
    return xr.DataTree.from_dict(
        {"posterior": posterior, **component.data_groups(component.with_states(arrays))}
    )


def _table(fit: Regressions, equations: tuple | list, regressors: tuple | list) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([equations, regressors], names=["equation", "regressor"])
    values = {"estimate": fit.coefficients.ravel(), "standard_error": fit.standard_errors.ravel()}
    return pd.DataFrame(values, index)[values["standard_error"] > 0].reset_index()
